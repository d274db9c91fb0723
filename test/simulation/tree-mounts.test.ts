import test from 'ava';
import { adopt, drop, HOME, observe, openTree, plant, treeWorld } from './tree-scenes.ts';
import { DirectoryNode } from './volume.ts';

const at = (kind, start) => (step) => step.kind === kind && step.path.startsWith(start);
const migrate = (into, options) => (tree) => tree.migrate(into, options);
const exportOver = (mode) => (tree) => tree.export('a', '/user/far', { mode, overwrite: true });

/** A change, the step at which it crashes, and the directory that is then away. */
const CRASHES = {
  'a migration that has left its source': [
    migrate('/user/far'),
    at('done', '/user/home/.shardkeep-'),
    '/user/far',
  ],
  'a migration that is copying': [migrate('/user/far'), at('create', '/user/far/'), '/user/far'],
  'a migration that never began': [
    migrate('/user/other', { overwrite: true }),
    at('rename', '/user/other/'),
    '/user/home',
  ],
  'an export that has set a folder aside': [exportOver('copy'), at('rename', '/user/far/a'), '/user/far'],
  'an export that has left its source': [exportOver('move'), at('done', `${HOME}/.shardkeep-`), '/user/far'],
  'an export that has kept its source': [exportOver('move'), at('done', '/user/far/a'), HOME],
  'a write that has not replaced its file': [(tree) => tree.write('y.txt', 'new'), at('rename', HOME), HOME],
  'a stream that has not ended': [
    (tree) => tree.writeStream('y.txt', [Buffer.from('new')]),
    at('write', HOME),
    HOME,
  ],
  'a move that has set a folder aside': [
    (tree) => tree.move('a', 'b', { overwrite: true }),
    at('rename', `${HOME}/b/a`),
    HOME,
  ],
};

async function crashed(act, crashesAt, open = adopt) {
  const world = await treeWorld(1);
  plant(world.volume, { '/user/other/tree/a/sub/y.txt': 'stale' });
  const tree = await open(world);
  world.process.crashesAt = crashesAt;
  await world.survive(act(tree));
  if (!world.process.dead) throw new Error('There was no crash.');
  await world.kill();
  return world;
}

/** Returns the function that mounts it again. */
function unmount({ volume }, path, leavesMountPoint) {
  const [node, name] = [volume.get(path), path.split('/').at(-1)];
  const parent = volume.get(path.slice(0, -name.length - 1));
  parent.change(leavesMountPoint ? { link: name, node: new DirectoryNode() } : { unlink: name });
  return () => parent.change({ link: name, node });
}

function renewInodes(node) {
  delete node.inode;
  if (node instanceof DirectoryNode) for (const child of node.cached.values()) renewInodes(child);
}

async function healed(world) {
  await world.reopen();
  return observe(world);
}

for (const [title, [act, crashesAt, away]] of Object.entries(CRASHES)) {
  test(`${title} ends the same after an opening while a disk is not mounted`, async (t) => {
    const expected = await healed(await crashed(act, crashesAt));
    for (const leavesMountPoint of [false, true]) {
      const world = await crashed(act, crashesAt);
      const mount = unmount(world, away, leavesMountPoint);
      await world.reopen();
      await openTree(world);
      await world.store.close();
      mount();
      t.deepEqual(await healed(world), expected);
    }
  });
}

test('a crash is healed in directories that were restored from a copy', async (t) => {
  for (const [act, crashesAt] of [
    CRASHES['a migration that has left its source'],
    CRASHES['an export that has set a folder aside'],
    [migrate('/user/near'), at('done', '/user/near/tree')],
  ]) {
    const world = await crashed(act, crashesAt);
    renewInodes(world.volume.get('/user'));
    t.deepEqual(await healed(world), await healed(await crashed(act, crashesAt)));
  }
});

test('a tree that stayed works without the other disk, and is not drawn to the copy there', async (t) => {
  const world = await crashed(migrate('/user/far'), at('done', '/user/far/tree'));
  const mount = unmount(world, '/user/far', true);
  await world.reopen();
  const tree = await openTree(world);
  await tree.write('y.txt', 'newer');
  await tree.migrate('/user/near');
  await world.store.close();
  mount();
  await world.reopen();
  t.is(String(await (await openTree(world)).read('y.txt')), 'newer');
});

test('the next change puts back what was set aside on a disk that has returned', async (t) => {
  const [act, crashesAt, away] = CRASHES['an export that has set a folder aside'];
  const world = await crashed(act, crashesAt);
  const mount = unmount(world, away, true);
  await world.reopen();
  const tree = await openTree(world);
  await tree.write('y.txt', 'while away');
  mount();
  await tree.write('y.txt', 'back');
  t.deepEqual(world.volume.list(away), ['a']);
});

test('a tree that left the store refuses changes until its disk is back, and can be dropped', async (t) => {
  const open = async (world) => {
    const tree = await world.store.fileTree('inside');
    await tree.import(`${HOME}/a`);
    return tree;
  };
  const trashed = ({ kind, path }) => kind === 'done' && path.includes('/trees/.shardkeep-');
  for (const returns of [true, false]) {
    const world = await crashed(migrate('/user/far'), trashed, open);
    const mount = unmount(world, '/user/far', true);
    const tree = await (await world.reopen()).fileTree('inside');
    await t.throwsAsync(tree.create('q.txt'), { code: 'NOT_FOUND', message: /\/user\/far/ });
    if (returns) {
      mount();
      t.is(String(await tree.read('y.txt')), 'second');
    } else {
      await drop(tree);
      t.deepEqual(await world.store.list(), []);
    }
  }
});

test('no tree is made, and nothing exported, over one whose migration was cut short', async (t) => {
  const world = await crashed(migrate('/user/near'), at('done', '/user/near/tree'));
  const store = await world.reopen();
  await t.throwsAsync(store.fileTree('other', { directory: '/user/near' }), { code: 'INVALID_ARGUMENT' });
  const inside = await store.fileTree('inside');
  await inside.create('tree');
  await t.throwsAsync(inside.export('tree', '/user/near', { overwrite: true }), { code: 'INVALID_ARGUMENT' });
  t.is((await openTree(world)).directory, '/user/near/tree');
});
