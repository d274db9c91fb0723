import test from 'ava';
import { I_KNOW_WHAT_I_AM_DOING } from '../../src/index.ts';
import { collect } from '../support/stores.ts';
import { histories, nextChanges, restOf } from '../support/watchers.ts';
import {
  carryOn,
  filesLike,
  flipBit,
  isWalSync,
  runUntilHeld,
  settle,
  stateOf,
  stillWorld,
  TINY_TABLES,
} from './scenes.ts';
import { checkTables } from './table-audit.ts';

const puts = (count, value) =>
  Array.from({ length: count }, (_, key) => ({ type: 'put', key: `key ${key}`, value }));

async function keysIn(options, tuning) {
  const world = await stillWorld({ shards: 1, ...options }, tuning);
  return { world, keys: await world.store.keyspace('keys') };
}

test.serial(
  'a buffered change is given out only once it is durable, and a waiting watcher has it flushed',
  async (t) => {
    const { world, keys } = await keysIn({ durability: 'buffered' });
    const next = stateOf(keys.watch().next());
    await runUntilHeld(world, isWalSync);
    await keys.put('a', 1);
    await world.process.events.quiet();
    t.deepEqual([await keys.get('a'), next.status], [1, 'pending']);
    await carryOn(world);
    t.deepEqual(next.value.value, { type: 'put', key: 'a', value: 1 });
    await world.losePower(0);
    t.is(await (await (await world.reopen()).keyspace('keys')).get('a'), 1);
  },
);

test.serial(
  'a watcher that is not read fails as OVERLOADED, and holds up neither writers nor others',
  async (t) => {
    const { keys } = await keysIn({}, { feedBytes: 1000 });
    const [unread, elsewhere, reading] = [keys.watch(), keys.watch({ prefix: 'other' }), keys.watch()];
    for (let round = 0; round < 5; round++) {
      // One commit may be larger than the limit.
      await keys.batch(puts(100, round));
      t.true((await nextChanges(reading, 100)).every(({ value }) => value === round));
    }
    await t.throwsAsync(unread.next(), { code: 'OVERLOADED', message: /more than 1000 bytes/ });
    await keys.put('other', 1);
    t.like(await elsewhere.next(), { value: { key: 'other' } });
  },
);

test.serial('records that a filter leaves out do not count against a watcher', async (t) => {
  const { world } = await keysIn({}, { feedBytes: 1000 });
  const items = await world.store.collection('items');
  const watcher = items.watch({ number: 99 });
  for (let number = 0; number < 100; number++) await items.insert({ number, text: 'x'.repeat(100) });
  t.like(await watcher.next(), { value: { item: { number: 99 } } });
});

test.serial(
  'many watchers together are bounded too, and the one that is furthest behind goes first',
  async (t) => {
    const { keys } = await keysIn({}, { feedBytes: 1000 });
    const furthest = keys.watch();
    await keys.put('a', 'x'.repeat(100));
    const others = Array.from({ length: 9 }, () => keys.watch());
    await keys.put('b', 'x'.repeat(850));
    await t.throwsAsync(furthest.next(), { code: 'OVERLOADED', message: /all watchers/ });
    for (const watcher of others) t.like(await watcher.next(), { value: { key: 'b' } });
  },
);

test.serial(
  'a clear that has not been read holds its space until the watcher has read it, closed or failed',
  async (t) => {
    const endings = [
      (watcher) => nextChanges(watcher, 200),
      (watcher) => watcher.close(),
      async (_, keys) => {
        for (let count = 0; count < 2; count++) await keys.put('large', 'x'.repeat(100_000));
      },
    ];
    for (const end of endings) {
      const { world, keys } = await keysIn({}, { ...TINY_TABLES, feedBytes: 100_000 });
      const heldBytes = async () => (await world.store.stats()).snapshots.heldBytes;
      await keys.batch(puts(200, 'some value'));
      await settle(world);
      const watcher = keys.watch();
      await keys.clear();
      t.true((await heldBytes()) > 0);
      await end(watcher, keys);
      t.is(await heldBytes(), 0);
    }
  },
);

test.serial(
  'the death of a thread is CONFLICT, and a watcher that starts during the restart misses nothing',
  async (t) => {
    const { world, keys } = await keysIn({ shards: 2 });
    const unread = keys.watch();
    const waiting = keys.watch().next();
    await carryOn(world);
    world.process.threads[1].kill();
    await t.throwsAsync(waiting, { code: 'CONFLICT' });
    const watcher = keys.watch();
    await keys.batch(puts(8, 1));
    await t.throwsAsync(unread.next(), { code: 'CONFLICT' });
    t.is(Object.keys((await restOf(world.store, watcher))[0]).length, 8);
  },
);

test.serial(
  'a shard that has stopped fails its watchers, and takes no new one until it is resumed',
  async (t) => {
    const { world, keys } = await keysIn();
    const waiting = t.throwsAsync(collect(keys.watch()), { code: 'CONFLICT' });
    world.process.failsAt = (step) => (isWalSync(step) ? 'EIO' : undefined);
    await t.throwsAsync(keys.put('a', 'in doubt'), { code: 'OUTCOME_UNKNOWN' });
    await waiting;
    world.process.failsAt = () => undefined;
    const { action } = await t.throwsAsync(collect(keys.watch()), { code: 'IO' });
    await world.store.uncorrupt(action);
    const watcher = keys.watch();
    await keys.put('a', 1);
    t.deepEqual(await restOf(world.store, watcher), [{ a: [1] }]);
  },
);

test.serial('a bulk insert that a crash has cut short is not seen when it is undone', async (t) => {
  const { world } = await keysIn({ shards: 2 });
  const before = await world.store.collection('items');
  function* doomed() {
    for (let number = 0; number < 3000; number++) yield { number };
    world.process.kill();
  }
  await world.survive(before.insertMany(doomed()));
  await world.kill();
  const items = await (await world.reopen()).collection('items');
  const watcher = items.watch();
  const id = await items.insert('first');
  t.true(Number(id) > 1);
  t.deepEqual(await restOf(world.store, watcher), [{ [id]: ['first'] }]);
});

test.serial('a value that cannot be read fails the watcher that needs it, and not the write', async (t) => {
  const { world, keys } = await keysIn({}, { inlineBytes: 0 });
  const [watcher, elsewhere] = [keys.watch(), keys.watch({ prefix: 'small' })];
  world.process.failsToRead = (path) => path.includes('/values-');
  await keys.put('large', 'x'.repeat(50_000));
  await keys.put('small', 1);
  await t.throwsAsync(watcher.next(), { code: 'IO' });
  t.like(await elsewhere.next(), { value: { key: 'small' } });
});

test.serial('a damaged record that is dropped is a removal under any filter', async (t) => {
  const { world } = await keysIn({}, { inlineBytes: 0 });
  const items = await world.store.collection('items');
  const id = await items.insert({ kind: 'large', text: 'x'.repeat(50_000) });
  const watcher = items.watch({ kind: 'large' });
  flipBit(world, filesLike(world, /^values-/)[0], 20_000);
  await items.drop(I_KNOW_WHAT_I_AM_DOING);
  t.deepEqual(histories(await nextChanges(watcher, 1)), { [id]: [null] });
});

for (const size of [0, 10_000]) {
  test.serial(`updates that share a commit are each seen, in a record of ${size} more bytes`, async (t) => {
    const { world } = await keysIn({ shards: 2 });
    const items = await world.store.collection('items', {
      indexes: ['count', { fields: ['name'], unique: true }],
    });
    const [all, passing] = [items.watch(), items.watch({ count: 7 })];
    const counts = Array.from({ length: 40 }, (_, index) => index + 1);
    const change = { $inc: { count: 1 }, $setOnInsert: { text: 'x'.repeat(size) } };
    const before = world.process.steps.length;
    const [[id]] = await Promise.all(
      counts.map(() => items.updateOne({ name: 'hot' }, change, { upsert: true })),
    );
    t.true(world.process.steps.slice(before).filter(isWalSync).length < 10);
    t.deepEqual(
      (await nextChanges(all, counts.length)).map(({ item }) => item.count),
      counts,
    );
    t.like(histories(await nextChanges(passing, 2))[id], [{ count: 7 }, null]);
    await checkTables(world.process.engine);
    await world.losePower(0);
    const again = await (await world.reopen()).collection('items');
    t.like(await again.search({ count: { $gt: 0 } }).toArray(), [{ count: 40 }, undefined]);
    t.is(await again.count(), 1);
    await checkTables(world.process.engine);
  });
}
