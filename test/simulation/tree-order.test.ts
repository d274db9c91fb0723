import test from 'ava';
import { stalledSource } from '../support/trees.ts';
import { stateOf } from './scenes.ts';
import { adopt, HOME, observe, treeWorld } from './tree-scenes.ts';

const stream = (tree, item, text = 'new') => tree.writeStream(item, [Buffer.from(text)]);

const SEQUENCES = {
  'a move behind a stream, and deleting the old folder': [
    (tree) => stream(tree, 'y.txt'),
    (tree) => tree.move('y.txt', 'b'),
    (tree) => tree.delete('sub', { force: true }),
  ],
  'a write behind a stream, an export of its folder, and writes in that folder': [
    (tree) => stream(tree, 'y.txt'),
    (tree) => tree.write('y.txt', 'queued'),
    (tree) => tree.export('a', '/user/out'),
    (tree) => tree.write('x.txt', 'too late for the export'),
  ],
  'a queued export, and a stream into its folder': [
    (tree) => stream(tree, 'z.txt'),
    (tree) => tree.write('z.txt', 'queued'),
    (tree) => tree.export('a', '/user/out'),
    (tree) => stream(tree, 'x.txt'),
  ],
  'an import, and changes to what it brings': [
    (tree) => tree.import('/user/near/new'),
    (tree) => tree.create('q.txt', 'inner'),
    (tree) => tree.write({ name: 'x.txt', index: 2 }, 'changed'),
    (tree) => tree.import('/user/far/a/kept.txt', 'inner'),
    (tree) => stream(tree, 'kept.txt'),
  ],
  'a queued import, and a change to what it brings': [
    (tree) => stream(tree, 'y.txt'),
    (tree) => tree.rename('y.txt', 'w.txt'),
    (tree) => tree.import('/user/near/new'),
    (tree) => tree.create('q.txt', 'inner'),
  ],
};

for (const [title, calls] of Object.entries(SEQUENCES)) {
  test(`${title} apply in call order`, async (t) => {
    const [awaited, atOnce] = [await treeWorld(1), await treeWorld(1)];
    const [first, second] = [await adopt(awaited), await adopt(atOnce)];
    for (const call of calls) await call(first);
    await Promise.all(calls.map((call) => call(second)));
    t.deepEqual(await observe(atOnce), await observe(awaited));
  });
}

test('a write that is queued behind a stream holds up no other write', async (t) => {
  const tree = await adopt(await treeWorld(1));
  const { source, finish } = stalledSource();
  const held = Promise.all([tree.writeStream('y.txt', source), tree.write('y.txt', 'last')]);
  const state = stateOf(held);
  await Promise.all([tree.write('x.txt', 'other'), tree.create('q.txt'), stream(tree, 'z.txt')]);
  t.is(state.status, 'pending');
  finish();
  await held;
  t.is(String(await tree.read('y.txt')), 'last');
});

test('an import holds up no write to a file that was there', async (t) => {
  const world = await treeWorld(1);
  const tree = await adopt(world);
  const { treeSteps } = world.process.jobs;
  let resume, onCopying;
  const resumed = new Promise((resolve) => (resume = resolve));
  const copying = new Promise((resolve) => (onCopying = resolve));
  world.process.jobs.treeSteps = async (steps) => {
    if (steps.some(({ name }) => name === 'copySome')) await (onCopying(), resumed);
    return treeSteps(steps);
  };
  const importing = tree.import('/user/near/new');
  await copying;
  await tree.write('x.txt', 'meanwhile');
  t.falsy(world.volume.find(`${HOME}/new`));
  resume();
  await importing;
});

test('a stream fed by a log, a change behind it, a backup and a pruning all end', async (t) => {
  const world = await treeWorld(1);
  const tree = await adopt(world);
  const log = await world.store.log('events', { maxFileSize: 1 });
  log.enableOverwrite();
  await log.append('old');
  async function* untilEnd() {
    for await (const { data } of log.entries({ follow: true })) {
      if (String(data) === 'end') return;
      yield data;
    }
  }
  const states = [];
  for (const start of [
    () => tree.writeStream('y.txt', untilEnd()),
    () => tree.write('y.txt', 'queued'),
    () => world.store.backup('/data/app/backup'),
    () => tree.write('x.txt', 'new'),
    () => log.dropIndex(0),
    () => log.append('end'),
    () => world.store.flush(),
  ]) {
    states.push(stateOf(start()));
    await world.process.events.quiet();
  }
  t.deepEqual(
    states.map(({ status }) => status),
    states.map(() => 'resolved'),
  );
});
