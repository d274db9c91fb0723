import test from 'ava';
import { I_KNOW_WHAT_I_AM_DOING } from '../../src/index.ts';
import { stillWorld } from './scenes.ts';
import { STORE_PATH } from './simulated-process.ts';

for (const failing of ['rename', 'remove']) {
  test(`a destroy whose ${failing} failed can be repeated`, async (t) => {
    const world = await stillWorld();
    await world.fillShards(1);
    world.process.failsAt = ({ kind }) => (kind === failing ? 'EIO' : undefined);
    await t.throwsAsync(world.store.destroy(I_KNOW_WHAT_I_AM_DOING), { code: 'IO' });
    world.process.failsAt = () => undefined;
    await world.store.destroy(I_KNOW_WHAT_I_AM_DOING);
    t.deepEqual(world.volume.list(STORE_PATH), []);
  });
}

test('what a crash left of a manifest update does not make a lost manifest pass for an unfinished store', async (t) => {
  const world = await stillWorld();
  await world.fillShards(1);
  await world.store.close();
  world.start().crashesAt = ({ kind, path }) => kind === 'rename' && path.endsWith('manifest');
  await t.throwsAsync(world.process.open({ ...world.options, maxFileSize: 5000 }));
  await (await world.reopen()).close();
  world.volume.get(STORE_PATH).change({ unlink: 'shardkeep.manifest' });
  await t.throwsAsync(world.reopen(), { code: 'CORRUPTED' });
});
