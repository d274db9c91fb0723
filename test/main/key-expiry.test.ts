// What needs no control of the clock. The rest is in test/simulation/key-expiry.test.ts.
import test from 'ava';
import { sharedStore } from '../support/shared-store.ts';
import { collect, KIB } from '../support/stores.ts';
import { nextChanges } from '../support/watchers.ts';

const { store, newName } = await sharedStore(test);
const HOUR_MS = 3_600_000;
const LARGE = 'x'.repeat(20 * KIB);
const hoursOf = (ttlMs) => ttlMs && Math.round(ttlMs / HOUR_MS);

test('a put, a batch and a transaction give a key its time to live, and a put without one takes it away', async (t) => {
  const keyspace = await store.keyspace(newName());
  await keyspace.put('put', LARGE, { ttlMs: HOUR_MS });
  await keyspace.batch([
    { type: 'put', key: 'batch', value: 2, ttlMs: 2 * HOUR_MS + 0.5 },
    { type: 'put', key: 'for ever', value: 0, ttlMs: Infinity },
  ]);
  await store.transaction(async (tx) => {
    await tx.use(keyspace).put('transaction', 3, { ttlMs: 3 * HOUR_MS });
    t.is(await tx.use(keyspace).ttlMs('transaction'), 3 * HOUR_MS);
    t.is(hoursOf(await tx.use(keyspace).ttlMs('put')), 1);
  });
  const keys = ['put', 'batch', 'transaction', 'for ever', 'missing'];
  const hours = (reads) => Promise.all(keys.map((key) => reads.ttlMs(key).then(hoursOf)));
  t.deepEqual(await keyspace.getMany(keys), [LARGE, 2, 3, 0, undefined]);
  const snapshot = store.snapshot();
  await keyspace.put('put', 1);
  t.deepEqual(await hours(snapshot.use(keyspace)), [1, 2, 3, Infinity, undefined]);
  t.deepEqual(await hours(keyspace), [Infinity, 2, 3, Infinity, undefined]);
  await snapshot.close();
});

test('puts in a row each keep their own time to live', async (t) => {
  const keyspace = await store.keyspace(newName());
  const hours = Array.from({ length: 300 }, (_, n) => n % 4 || Infinity);
  await Promise.all(hours.map((count, n) => keyspace.put(`${n}`, n, { ttlMs: count * HOUR_MS })));
  t.deepEqual(await Promise.all(hours.map((_, n) => keyspace.ttlMs(`${n}`).then(hoursOf))), hours);
  t.deepEqual(await Promise.all(hours.map((_, n) => keyspace.get(`${n}`))), [...hours.keys()]);
});

test('keys that expire are deleted unread, and a watcher sees that', async (t) => {
  const keyspace = await store.keyspace(newName());
  const watcher = keyspace.watch();
  // A watcher that waits does not keep the process alive.
  const timer = setInterval(() => {}, HOUR_MS);
  t.teardown(() => clearInterval(timer));
  await keyspace.put('kept', 0, { ttlMs: HOUR_MS });
  await Promise.all([keyspace.put('small', 1, { ttlMs: 1 }), keyspace.put('large', LARGE, { ttlMs: 1 })]);
  const changes = await nextChanges(watcher, 5);
  await watcher.return();
  for (const [key, value] of Object.entries({ small: 1, large: LARGE })) {
    t.deepEqual(
      changes.filter((change) => change.key === key),
      [
        { type: 'put', key, value },
        { type: 'delete', key },
      ],
    );
  }
  t.deepEqual(await collect(keyspace.entries()), [['kept', 0]]);
  t.deepEqual([await keyspace.count(), await keyspace.removeExpired()], [1, 0]);
});

test('a time to live that makes no sense is refused, and nothing is written', async (t) => {
  const keyspace = await store.keyspace(newName());
  const refusal = { code: 'INVALID_ARGUMENT', message: /ttlMs/ };
  for (const ttlMs of [0, -1, NaN, '5', null, 1e15, new Date()]) {
    await t.throwsAsync(keyspace.put('key', 1, { ttlMs }), refusal);
    await t.throwsAsync(keyspace.batch([{ type: 'put', key: 'key', value: 1, ttlMs }]), refusal);
    await t.throwsAsync(
      store.transaction((tx) => tx.use(keyspace).put('key', 1, { ttlMs })),
      refusal,
    );
  }
  for (const options of [1000, { ttl: 1000 }]) {
    await t.throwsAsync(keyspace.put('key', 1, options), refusal);
    await t.throwsAsync(
      store.transaction((tx) => tx.use(keyspace).put('key', 1, options)),
      refusal,
    );
  }
  await t.throwsAsync(keyspace.batch([{ type: 'delete', key: 'key', ttlMs: 1 }]), refusal);
  t.is(await keyspace.count(), 0);
});
