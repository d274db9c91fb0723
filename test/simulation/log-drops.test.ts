import test from 'ava';
import { I_KNOW_WHAT_I_AM_DOING } from '../../src/index.ts';
import { carryOn, stillWorld } from './scenes.ts';

/** The opening is called first, but gets its turn only once `drop` has been called. */
async function openWhileDropping({ store }) {
  const log = await store.log('events');
  const [late] = await Promise.all([store.log('events'), log.drop(I_KNOW_WHAT_I_AM_DOING)]);
  return late;
}

test.serial('a log keeps to its retention after an opening has raced the drop of its namesake', async (t) => {
  const world = await stillWorld({ shards: 1 });
  await openWhileDropping(world);
  const log = await world.store.log('events', { maxFileSize: 1, retention: { maxBytes: 2 } });
  for (const item of 'abcd') await log.append(item);
  await carryOn(world);
  t.deepEqual(
    (await log.indexes()).map(({ index }) => index),
    [2, 3],
  );
});

test.serial('a handle that has raced a drop cannot drop the next log of that name', async (t) => {
  const world = await stillWorld({ shards: 1 });
  const late = await openWhileDropping(world);
  const location = await (await world.store.log('events')).append('kept');
  await t.throwsAsync(late.drop(I_KNOW_WHAT_I_AM_DOING), { code: 'NOT_FOUND' });
  t.is(String(await (await world.store.log('events')).read(location)), 'kept');
});
