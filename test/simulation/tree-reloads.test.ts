import test from 'ava';
import { isWalSync } from './scenes.ts';
import { adopt, plant, treeWorld } from './tree-scenes.ts';

/** Fails the sync of a change's intent. Returns the action that resumes the shard. */
async function failSync(world, change) {
  world.process.failsAt = (step) => (isWalSync(step) ? 'EIO' : undefined);
  await change().catch(() => undefined);
  world.process.failsAt = () => undefined;
  return world.failures[0].action;
}

test('an intent that a resumption commits does not later move the tree to a directory that is not its own', async (t) => {
  const world = await treeWorld(1);
  plant(world.volume, { '/user/near/tree/a/x.txt': 'not of the tree' });
  const tree = await adopt(world);
  const action = await failSync(world, () => tree.migrate('/user/near', { overwrite: true }));
  t.is(String(await tree.read('x.txt')), 'first');
  await world.store.uncorrupt(action);
  await tree.migrate('/user/other');
  await world.store.close();
  await world.reopen();
  const reopened = await adopt(world);
  t.deepEqual([reopened.directory, String(await reopened.read('x.txt'))], ['/user/other/tree', 'first']);
});

test('a migration that a read has settled in memory is stored, even if the old place has gone', async (t) => {
  const world = await treeWorld(1);
  const { store, volume } = world;
  const tree = await adopt(world);
  // The refused write is the tree's new directory.
  const isMoved = () => volume.find('/user/near/tree') !== undefined;
  world.process.failsAt = ({ kind, path }) =>
    kind === 'write' && path.includes('/wal-') && isMoved() ? 'EIO' : undefined;
  await t.throwsAsync(tree.migrate('/user/near'), { code: 'OUTCOME_UNKNOWN' });
  t.is(String(await tree.read('x.txt')), 'first');
  world.process.failsAt = () => undefined;
  const user = volume.find('/user');
  user.change({ unlink: 'home' });
  user.persist(user.pending);
  for (const { action } of world.failures) await store.uncorrupt(action);
  await tree.write('x.txt', 'new');
  await store.close();
  await world.reopen();
  const reopened = await adopt(world);
  t.is(reopened.directory, '/user/near/tree');
  t.is(String(await reopened.read('x.txt')), 'new');
});
