import test from 'ava';
import { FileTree } from '../../src/main/file-trees/file-tree.ts';
import { Calls } from '../../src/protocol/link/calls.ts';
import { FileTrees } from '../../src/services/file-trees/file-trees.ts';
import { Catalog } from '../../src/coordinator/tables/catalog.ts';
import { ShardkeepError } from '../../src/protocol/errors.ts';
import { recordKey } from '../../src/protocol/records/record-key.ts';
import { TableOp } from '../../src/protocol/tables/operations.ts';
import { slowTest } from '../support/run-size.ts';
import { readTree, textsOf } from '../support/tree-model.ts';
import { stateOf } from './scenes.ts';
import { readVolume } from './tree-actor.ts';
import { adopt, CHANGES, HOME, observe, plant, treeWorld } from './tree-scenes.ts';

const NEVER = new AbortController().signal;

/** What a store has inside it. It must be the only one to use trees in its process. */
function internals({ process: { engine } }) {
  const catalog = new Catalog(engine);
  const trees = new FileTrees(engine, catalog);
  return {
    catalog,
    trees,
    open: async (name = 'tree', { directory } = {}) => new FileTree(await trees.open(name, directory, NEVER)),
  };
}

function readOnly({ process: { engine } }) {
  engine.options = { ...engine.options, readOnly: true };
  engine.calls = new Calls(engine.path, engine.options);
}

async function loseRow({ process: { engine } }, table, key) {
  const operations = [{ type: TableOp.Delete, table, key }];
  await engine.coordinator.commit(engine.shards.map((shard) => ({ shard, operations, bytes: 0 })));
}

async function crashAfterRename(world, act) {
  world.process.crashesAt = ({ kind }) => kind === 'syncDirectory';
  await world.survive(act(await adopt(world)));
  await world.kill();
  await world.reopen();
  await world.process.events.quiet();
}

slowTest('a commit of the index that fails leaves the tree usable and true to the disk', async (t) => {
  for (const [title, { act }] of Object.entries(CHANGES)) {
    const reference = await treeWorld(1);
    const before = await observe(reference);
    await act(await adopt(reference));
    const after = await observe(reference);
    for (const [failing, code] of [
      [0, 'NO_SPACE'],
      [1, 'NO_SPACE'],
      [0, 'OUTCOME_UNKNOWN'],
      [1, 'OUTCOME_UNKNOWN'],
    ]) {
      const world = await treeWorld(1);
      const tree = await adopt(world);
      const { coordinator } = world.process.engine;
      const commit = coordinator.commit.bind(coordinator);
      let count = 0;
      coordinator.commit = async (...parameters) => {
        if (count++ < failing) return commit(...parameters);
        if (code === 'OUTCOME_UNKNOWN') await commit(...parameters);
        throw new ShardkeepError(code, 'simulated');
      };
      const error = await t.throwsAsync(act(tree), undefined, title);
      const whileFailing = await readTree(tree);
      coordinator.commit = commit;
      const found = await observe(world);
      const happened = failing > 0 && !title.includes('stream');
      t.deepEqual(
        [error.code, found, whileFailing],
        [happened ? 'OUTCOME_UNKNOWN' : code, happened ? after : before, found.items],
        title,
      );
      await t.notThrowsAsync(tree.create('later.txt'));
    }
  }
});

test('a read-only store heals in memory, and writes nothing', async (t) => {
  for (const [act, directory, path] of [
    [(tree) => tree.rename('a', 'c'), HOME, 'c/x.txt'],
    [(tree) => tree.migrate('/user/near'), '/user/near/tree', 'a/x.txt'],
  ]) {
    const world = await treeWorld(1);
    const tree = await adopt(world);
    world.process.crashesAt = ({ kind, path }) => kind === 'done' && /\/(c|near\/tree)$/.test(path);
    await world.survive(act(tree));
    await world.kill();
    await world.reopen();
    await world.process.events.quiet();
    readOnly(world);
    const { length } = world.process.steps;
    const healed = await world.store.fileTree('tree');
    t.deepEqual([healed.directory, await healed.relativePath('x.txt')], [directory, path]);
    t.is(String(await healed.read('x.txt')), 'first');
    for (const change of Object.values(CHANGES))
      await t.throwsAsync(change.act(healed), { code: 'READ_ONLY' });
    await t.throwsAsync(world.store.fileTree('other'), { code: 'NOT_FOUND' });
    t.deepEqual(world.process.steps.slice(length), []);
  }
});

test('verify reports items that are missing or of another kind, and changes nothing', async (t) => {
  const world = await treeWorld(1);
  await adopt(world);
  await crashAfterRename(world, (tree) => tree.rename('b', 'c'));
  const { trees } = internals(world);
  t.deepEqual(await trees.verify(NEVER), []);
  plant(world.volume, {
    [`${HOME}/a/sub`]: 'a file now',
    [`${HOME}/a/x.txt`]: 'edited',
    [`${HOME}/new.txt`]: '',
  });
  const { length } = world.process.steps;
  const problems = await trees.verify(NEVER);
  t.deepEqual(
    problems.map(({ file, key }) => [file, key]),
    [
      [`${HOME}/a/sub/y.txt`, 'tree/y.txt#0'],
      [`${HOME}/a/sub`, 'tree/sub#0'],
    ],
  );
  t.regex(problems[1].message, /a folder here, and the disk has a file/);
  t.deepEqual(await trees.verify(NEVER), problems);
  t.deepEqual(world.process.steps.slice(length), []);
});

test('a backup waits for changes in flight, holds up new ones, and copies the trees inside the store', async (t) => {
  const world = await treeWorld(1);
  const { trees, open } = internals(world);
  await open('outside', { directory: '/user/near' });
  const tree = await open('inside');
  await tree.import(`${HOME}/a`);
  const inFlight = stateOf(tree.write('x.txt', 'in flight'));
  const hold = await trees.holdForBackup(NEVER);
  const waiting = [tree.write('x.txt', 'later'), open('new')];
  const states = waiting.map(stateOf);
  t.is(String(await (await open('inside')).read('x.txt')), 'in flight');
  await world.store.flush();
  let copiedBytes = 0;
  await hold.copyTo({ path: '/user/far/backup' }, (bytes) => (copiedBytes += bytes));
  await world.process.events.quiet();
  t.deepEqual(
    [inFlight, ...states].map(({ status }) => status),
    ['resolved', 'pending', 'pending'],
  );
  t.deepEqual([hold.totalBytes, copiedBytes], [15, 15]);
  const expected = textsOf(await readTree(tree));

  const controller = new AbortController();
  const abandoned = trees.holdForBackup(controller.signal);
  controller.abort(new Error('enough'));
  await t.throwsAsync(abandoned, { message: /enough/ });
  hold.release();
  await Promise.all([...waiting, tree.create('after')]);
  await world.losePower(0);
  t.deepEqual(
    readVolume(world.volume, tree.directory.replace(world.store.path, '/user/far/backup')),
    expected,
  );
  t.deepEqual(world.volume.list('/user/far/backup'), ['trees']);
});

test('after a repair, a handle puts its index right from the disk and keeps its ids', async (t) => {
  const world = await treeWorld(1);
  const { catalog, trees, open } = internals(world);
  const tree = await open('tree', { directory: HOME });
  await tree.create({ name: 'x.txt', index: 5 }, 'sub');
  const before = await readTree(tree);
  for (const damage of [() => loseRow(world, 1, recordKey(1)), () => catalog.save('tree', undefined)]) {
    await damage();
    trees.invalidate();
    t.deepEqual(await readTree(tree), before);
  }
  await world.losePower();
  t.deepEqual(await readTree(await (await world.reopen()).fileTree('tree')), before);
});

test('an index that lost a row while the store was closed is put right from the disk', async (t) => {
  for (const number of [1, 5]) {
    const world = await treeWorld(1);
    const before = await observe(world);
    await loseRow(world, 1, recordKey(number));
    await world.losePower();
    await world.reopen();
    t.deepEqual(await observe(world), before);
  }
});

test('opening an old copy of a store leaves the directory as it has since become', async (t) => {
  for (const title of ['deleting a folder', 'a move over a folder', 'an export by move', 'a write']) {
    const world = await treeWorld(1);
    const tree = await adopt(world);
    world.process.crashesAt = ({ path }) => path.startsWith('/user');
    await world.survive(CHANGES[title].act(tree));
    await world.kill();
    plant(world.volume, { [`${HOME}/a/x.txt`]: 'newer', [`${HOME}/a/added.txt`]: 'newer' });
    const files = readVolume(world.volume, '/user');
    await world.reopen();
    t.deepEqual((await observe(world)).disk, files, title);
  }
});
