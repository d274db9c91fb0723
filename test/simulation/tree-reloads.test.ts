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

test('a stream whose file was removed does not replace another that takes its id after a reload', async (t) => {
  const world = await treeWorld(1);
  const tree = await adopt(world);
  await tree.import('/user/near/a', 'sub');
  async function* source() {
    yield Buffer.from('streamed');
    await tree.delete(await tree.parent('kept.txt'), { force: true });
    await world.store.uncorrupt(await failSync(world, () => tree.write('x.txt', 'refused')));
    await tree.import('/user/far/a', 'mounted');
  }
  const [streaming] = await Promise.allSettled([tree.writeStream('kept.txt', source())]);
  t.is(String(await tree.read('kept.txt')), 'far');
  t.like(streaming, { status: 'rejected', reason: { code: 'CONFLICT' } });
});
