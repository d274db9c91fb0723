// A sweep may come at any time here. What holds before one is tested on the simulator's clock.
import test from 'ava';
import { join } from 'node:path';
import { PassThrough, Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { borrowStore } from '../support/borrowed-store.ts';
import { startScript } from '../support/children.ts';
import { collect, openStore, reopen, temporaryDirectory } from '../support/stores.ts';
import { nextChanges } from '../support/watchers.ts';

const HOUR_MS = 3_600_000;
const inHours = (hours) => new Date(Date.now() + hours * HOUR_MS);
const expiry = { field: 'at' };
const namesIn = async (items) => (await collect(items)).map(({ name }) => name);

test.serial('a record expires afterMs after its Date, and never without one', async (t) => {
  const store = await borrowStore(t);
  const items = await store.collection('items', { expiry: { field: 'seen.at', afterMs: 2 * HOUR_MS } });
  const [old] = await items.insertMany([
    { name: 'old', seen: { at: inHours(-3) } },
    { name: 'recent', seen: { at: inHours(-1) } },
    { name: 'ancient', seen: { at: new Date(-8.64e15) } },
    { name: 'last', seen: { at: new Date(8.64e15) } },
    { name: 'null', seen: { at: null } },
    { name: 'undefined', seen: { at: undefined } },
    { name: 'missing', seen: [1] },
  ]);
  await items.insert(5);
  t.deepEqual(await namesIn(items), ['recent', 'last', 'null', 'undefined', 'missing', undefined]);
  t.is(await items.count(), 6);
  t.is(await items.get(old), undefined);
});

test.serial('a dump leaves out what has expired, and a load takes its unique values', async (t) => {
  const store = await borrowStore(t);
  const items = await store.collection('items', { expiry, indexes: [{ fields: ['name'], unique: true }] });
  await items.insertMany([{ name: 'a' }, { name: 'b', at: inHours(-1) }]);
  const dump = new PassThrough();
  const [saved] = await Promise.all([text(dump), items.save(dump, { format: 'ejson' })]);
  t.regex(saved, /"a"/);
  t.notRegex(saved, /"b"/);
  t.is(await items.load(Readable.from(['[{"name":"b"}]'])), 1);
  t.deepEqual(await collect(items), [{ name: 'a' }, { name: 'b' }]);
});

test.serial('every write refuses a value that would never expire, and fails alone', async (t) => {
  const store = await borrowStore(t);
  const items = await store.collection('items', { expiry });
  const id = await items.insert({ name: 'kept' });
  const refusal = { code: 'INVALID_RECORD', message: /"items" expires by at, which must be one valid Date/ };
  for (const at of [Date.now(), inHours(1).toISOString(), new Date(NaN), [inHours(1)], [], {}, false]) {
    await t.throwsAsync(items.insert({ at }), refusal);
    await t.throwsAsync(items.insertMany([{}, { at }]), refusal);
    await t.throwsAsync(items.set(id, { at }), refusal);
    await t.throwsAsync(items.update({}, { $set: { at } }), refusal);
    await t.throwsAsync(
      items.update({}, (item) => ({ ...item, at })),
      refusal,
    );
    await t.throwsAsync(items.update({ name: 'new' }, { $set: { at } }, { upsert: true }), refusal);
    await store.transaction((tx) => t.throwsAsync(tx.use(items).insert({ at }), refusal));
  }
  await t.throwsAsync(items.insertMany([...Array(3000).fill({}), { at: 1 }]), refusal);
  await t.throwsAsync(items.load(Readable.from(['{}\n{"at":"2030-01-01"}\n']), { format: 'ndjson' }), {
    code: 'INVALID_RECORD',
    message: /line 2: .* got "2030-01-01"/,
  });
  const [other, dump] = [await store.collection('other'), join(temporaryDirectory(t), 'dump.bin')];
  await other.insert({ at: 1 });
  await other.save(dump, { format: 'binary' });
  await t.throwsAsync(items.load(dump), { code: 'INVALID_RECORD', message: /dump\.bin: "items" expires/ });
  t.deepEqual(await collect(items), [{ name: 'kept' }]);

  const outcomes = await Promise.allSettled([
    ...[null, 1, null].map((at) => items.insert({ at })),
    ...[null, 1, null].map((at) => items.update({ name: 'kept' }, { $set: { at }, $inc: { n: 1 } })),
  ]);
  t.deepEqual(
    outcomes.map(({ reason }) => reason?.code),
    [undefined, 'INVALID_RECORD', undefined, undefined, 'INVALID_RECORD', undefined],
  );
  t.is((await items.get(id)).n, 2);
});

test.serial('a wrong option is refused, and so is an expiry that stored records do not fit', async (t) => {
  const store = await borrowStore(t);
  const wrong = [
    'at',
    false,
    {},
    { field: '' },
    { field: 'at', afterMs: -1 },
    { field: 'at', afterMs: '1h' },
  ];
  for (const expiry of [...wrong, { field: 'at', expireAfterSeconds: 1 }])
    await t.throwsAsync(store.collection('items', { expiry }), { code: 'INVALID_ARGUMENT' });
  const items = await store.collection('items');
  await items.insertMany([{ at: inHours(-1) }, { at: 5 }]);
  await t.throwsAsync(store.collection('items', { expiry }), { code: 'INVALID_RECORD', message: /record 2/ });
  t.is(await items.count(), 2);
  t.deepEqual(await items.indexes(), []);
});

test.serial('an expiry is remembered, may change or go, and brings nothing back', async (t) => {
  let store = await openStore(t);
  let items = await store.collection('items');
  await items.insertMany([-5, -3, -1].map((hours) => ({ name: hours, at: inHours(hours) })));
  await store.collection('items', { expiry: { field: 'at', afterMs: 4 * HOUR_MS } });
  t.deepEqual(await namesIn(items), [-3, -1]);
  t.deepEqual(await items.indexes(), [{ fields: ['at'], unique: false }]);
  await t.throwsAsync(items.dropIndex('at'), { code: 'INVALID_ARGUMENT', message: /expiry: null/ });

  store = await reopen(t, store);
  items = await store.collection('items');
  await items.insert({ name: -6, at: inHours(-6) });
  t.deepEqual(await namesIn(items), [-3, -1]);
  await store.collection('items', { expiry: { field: 'at', afterMs: 2 * HOUR_MS } });
  t.deepEqual(await namesIn(items), [-1]);
  await store.collection('items', { expiry: { field: 'until' } });
  await items.insertMany([{ name: 'text', at: 'any' }, { until: inHours(-1) }]);
  await store.collection('items', { expiry: null });
  await items.insert({ name: 'late', until: inHours(-1) });
  await items.dropIndex('until');
  t.deepEqual(await namesIn(await (await reopen(t, store)).collection('items')), [-1, 'text', 'late']);
});

test.serial('a watcher gets no expired item, and hears of the removal unasked', async (t) => {
  const store = await borrowStore(t);
  const items = await store.collection('items');
  // Neither a watcher nor a sweep keeps the process alive.
  const timer = setInterval(() => {}, HOUR_MS);
  t.teardown(() => clearInterval(timer));
  const [all, filtered] = [items.watch(), items.watch({ name: 'a' })];
  const item = { name: 'a', at: inHours(1) };
  const id = await items.insert(item);
  await store.collection('items', { expiry });
  await items.set(id, { name: 'a', at: inHours(-1) });
  t.deepEqual(await nextChanges(all, 3), [{ id, item }, { id }, { id }]);
  t.deepEqual(await nextChanges(filtered, 2), [{ id, item }, { id }]);
  await Promise.all([all.close(), filtered.close()]);
});

test.serial('a record that has yet to expire keeps no process alive', async (t) => {
  const script = `
    const items = await (await open(path, { shards: 1 })).collection('items', { expiry: { field: 'at' } });
    await items.insert({ at: new Date(Date.now() + ${HOUR_MS}) });`;
  t.like(await startScript(t, temporaryDirectory(t), script).exited, { code: 0, errors: '' });
});
