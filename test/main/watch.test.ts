import test from 'ava';
import { getEventListeners } from 'node:events';
import { Readable } from 'node:stream';
import { I_KNOW_WHAT_I_AM_DOING, where } from 'shardkeep';
import { borrowStore } from '../support/borrowed-store.ts';
import { collect, KIB, MIB, openStore } from '../support/stores.ts';
import { histories, nextChanges, restOf } from '../support/watchers.ts';

const numbers = (count, from = 0) => Array.from({ length: count }, (_, index) => from + index);
const puts = (keys, value) => keys.map((key) => ({ type: 'put', key, value }));

/** Drops what is being watched. Gives what the watcher had until then, without the removals of the drop. */
async function untilDrop(t, source, watcher) {
  const changes = [];
  await source.drop(I_KNOW_WHAT_I_AM_DOING);
  const read = async () => {
    for await (const change of watcher) changes.push(change);
  };
  await t.throwsAsync(read, { code: 'NOT_FOUND', message: /has been dropped/ });
  return histories(changes);
}

for (const durability of ['sync', 'buffered']) {
  test.serial(`every way to change a key is seen in order, ${durability}`, async (t) => {
    const store = await borrowStore(t, { durability, flushIntervalMs: 3_600_000 });
    const keys = await store.keyspace('keys');
    await keys.put('old', 'before the call');
    const watcher = keys.watch();
    const large = 'x'.repeat(200 * KIB);
    await Promise.all([keys.put('a', 1), keys.put('a', 2), keys.put('a', 2), keys.put('b', large)]);
    await Promise.all([keys.delete('a'), keys.delete('a'), keys.delete('never there')]);
    await keys.batch([...puts(['a', 'c', 'd', 'e'], 3), { type: 'delete', key: 'b' }]);
    await store.transaction((tx) => Promise.all([tx.use(keys).put('c', 4), tx.use(keys).delete('e')]));
    const failing = store.transaction(async (tx) => {
      await tx.use(keys).put('c', 'rolled back');
      throw new Error('no');
    });
    await t.throwsAsync(failing, { message: 'no' });
    await keys.clear({ gte: 'c', lt: 'd' });
    await keys.clear({ limit: 1 });
    await keys.clear();
    await keys.put('d', 5);
    await keys.compact();
    t.deepEqual(await untilDrop(t, keys, watcher), {
      a: [1, 2, 2, null, 3, null],
      b: [large, null],
      c: [3, 4, null],
      d: [3, null, 5, null],
      e: [3, null],
      old: [null],
    });
  });
}

test.serial(
  'a watcher has its own range, the encodings of its keyspace, and no other keyspace',
  async (t) => {
    const store = await borrowStore(t);
    const [keys, other] = [
      await store.keyspace('keys', { keys: 'bytes', values: 'bytes' }),
      await store.keyspace('other'),
    ];
    const [watcher, bounded] = [keys.watch({ prefix: Buffer.of(255) }), keys.watch({ gt: 'a', lte: 'b' })];
    await other.put('b', 1);
    for (const key of ['a', 'c', 'b']) await keys.put(key, key);
    await keys.put(Buffer.of(255, 0), '');
    await keys.delete(Buffer.of(255, 0));
    t.deepEqual(await nextChanges(watcher, 2), [
      { type: 'put', key: Buffer.of(255, 0), value: Buffer.alloc(0) },
      { type: 'delete', key: Buffer.of(255, 0) },
    ]);
    t.deepEqual(await untilDrop(t, keys, bounded), { b: [Buffer.from('b'), null] });
  },
);

test.serial(
  'a large clear gives each key that it removed, though they have been written again since',
  async (t) => {
    const keys = await (await borrowStore(t)).keyspace('keys');
    const names = numbers(12_000, 100_000).map(String);
    await keys.batch(puts(names, 1));
    const watcher = keys.watch({ gte: names[5] });
    await keys.clear({ lt: names.at(-1) });
    await keys.batch(puts(names, 2));
    await keys.compact();
    const seen = histories(await nextChanges(watcher, 2 * (names.length - 5) - 1));
    t.true(names.slice(5, -1).every((name) => String(seen[name]) === String([null, 2])));
    t.deepEqual([seen[names[4]], seen[names.at(-1)]], [undefined, [2]]);
    await watcher.close();
  },
);

test.serial('every way to change a record is seen in order, and no change that is refused', async (t) => {
  const store = await borrowStore(t);
  const items = await store.collection('items', { indexes: [{ fields: ['name'], unique: true }] });
  const watcher = items.watch();
  const ann = await items.insert({ name: 'ann' });
  const [bob, cyd] = await items.insertMany([{ name: 'bob' }, { name: 'cyd' }]);
  await t.throwsAsync(items.insertMany([{ name: 'dan' }, { name: 'ann' }]), { code: 'DUPLICATE' });
  await items.update({ name: 'ann' }, (item) => ({ ...item, age: 1 }));
  await store.transaction((tx) => tx.use(items).update({ name: 'bob' }, (item) => ({ ...item, age: 2 })));
  await items.update({ name: 'ann' }, { $inc: { age: 1 } });
  await items.updateOne({ name: 'ann' }, { $inc: { age: 1 } });
  await t.throwsAsync(items.update({ name: 'bob' }, { $set: { name: 'ann' } }), { code: 'DUPLICATE' });
  const [eve] = await items.updateOne({ name: 'eve' }, { $set: { age: 5 } }, { upsert: true });
  await items.remove({ name: 'cyd' });
  await store.collection('items', { indexes: ['age'] });
  t.deepEqual(await untilDrop(t, items, watcher), {
    [ann]: [{ name: 'ann' }, ...[1, 2, 3].map((age) => ({ name: 'ann', age })), null],
    [eve]: [{ name: 'eve', age: 5 }, null],
    [bob]: [{ name: 'bob' }, { name: 'bob', age: 2 }, null],
    [cyd]: [{ name: 'cyd' }, null],
  });
});

const IS_OPEN = {
  'a filter': { state: 'open' },
  'a pattern that may be slow': { state: { $regex: '^(op)+(en)+$' } },
  'a predicate': (job) => job.state === 'open',
  'a filter with a predicate': where({ size: { $gte: 0 } }).and((job) => job.state === 'open'),
  'a predicate or a pattern': where(() => false).or({ state: { $regex: '^(op)+(en)+$' } }),
};

for (const [name, condition] of Object.entries(IS_OPEN)) {
  test.serial(
    `under ${name}, a record that stops matching is a removal, and one that never did is nothing`,
    async (t) => {
      const jobs = await (await borrowStore(t)).collection('jobs');
      const job = (state, size = 0) => ({ state, size, text: 'x'.repeat(size) });
      const [early, late, never, large] = await jobs.insertMany([
        job('open'),
        job('new'),
        job('new'),
        job('open', 3 * MIB),
      ]);
      const watcher = jobs.watch(condition);
      for (const [id, state, size] of [
        [early, 'done'],
        [early, 'gone'],
        [late, 'open'],
        [late, 'open', 20 * KIB],
        [late, 'done'],
        [late, 'open'],
        [never, 'done', 3 * MIB],
        [large, 'done'],
      ])
        await jobs.set(id, job(state, size));
      t.deepEqual(await untilDrop(t, jobs, watcher), {
        [early]: [null],
        [late]: [job('open'), job('open', 20 * KIB), null, job('open'), null],
        [large]: [null],
      });
    },
  );
}

test.serial(
  'a load is seen once it is complete, also from its middle on, and one that fails is not',
  async (t) => {
    const store = await borrowStore(t);
    const items = await store.collection('items');
    const [early, even] = [items.watch(), items.watch({ isEven: true })];
    let late;
    async function* lines(fails) {
      for (const number of numbers(6000)) {
        if (number === 5000 && fails) yield 'no JSON\n';
        if (number === 5000 && !fails) late = items.watch();
        yield `${JSON.stringify({ number, fails, isEven: number % 2 === 0, text: 'x'.repeat(300) })}\n`;
      }
    }
    await t.throwsAsync(items.load(Readable.from(lines(true))), { code: 'BAD_FORMAT' });
    await items.load(Readable.from(lines(false)));
    const stored = Object.fromEntries(
      (await collect(items.entries())).map(([id, item]) => [id, [item, null]]),
    );
    t.is(Object.keys(stored).length, 6000);
    const seen = await nextChanges(even, 3000);
    t.true(seen.every(({ item }) => item.isEven && !item.fails));
    await even.close();
    await items.remove({});
    t.deepEqual(histories(await nextChanges(late, 12_000)), stored);
    t.deepEqual(await untilDrop(t, items, early), stored);
  },
);

test.serial('a signal, close and leaving the loop each end a watcher, also one that waits', async (t) => {
  const keys = await (await borrowStore(t)).keyspace('keys');
  const controller = new AbortController();
  const { signal } = controller;
  const [left, unread] = [keys.watch({ signal }), keys.watch({ signal })];
  await keys.put('a', 1);
  for await (const { key } of left) if (key === 'a') break;
  t.is(getEventListeners(signal, 'abort').length, 1);
  await t.throwsAsync(collect(left), { code: 'INVALID_ARGUMENT', message: /Call watch again/ });

  const closed = keys.watch();
  const [waiting, ending] = [collect(keys.watch({ signal })), collect(closed)];
  controller.abort(new Error('enough'));
  for (const loop of [waiting, collect(unread), collect(keys.watch({ signal }))].map((each) =>
    each.catch((error) => error),
  ))
    t.like(await loop, { code: 'ABORTED', cause: signal.reason });
  await closed[Symbol.asyncDispose]();
  t.deepEqual([await ending, getEventListeners(signal, 'abort')], [[], []]);
});

test.serial('a mistake, or a predicate that throws, fails the loop and nothing else', async (t) => {
  const store = await borrowStore(t);
  const [keys, items] = [await store.keyspace('keys'), await store.collection('items')];
  for (const watcher of [
    keys.watch({ limit: 1 }),
    keys.watch('prefix'),
    keys.watch({ prefix: 1 }),
    keys.watch({ signal: 1 }),
    items.watch({ age: { $near: 1 } }),
    items.watch({}, { sort: { age: 1 } }),
  ])
    await t.throwsAsync(collect(watcher), { code: 'INVALID_ARGUMENT' });
  const throwing = items.watch((item) => item.missing.field);
  await items.insert({});
  await t.throwsAsync(collect(throwing), { instanceOf: TypeError });
  await keys.drop(I_KNOW_WHAT_I_AM_DOING);
  await t.throwsAsync(collect(keys.watch()), { code: 'NOT_FOUND' });
});

for (const durability of ['sync', 'buffered']) {
  test.serial(
    `a close gives a watcher the last changes and ends it, unless it is far behind, ${durability}`,
    async (t) => {
      const store = await openStore(t, { shards: 2, durability });
      const keys = await store.keyspace('keys', { values: 'utf8' });
      const behind = keys.watch();
      for (let count = 0; count < 12; count++) await keys.put('large', 'x'.repeat(MIB));
      const [unread, waiting] = [keys.watch(), collect(keys.watch())];
      const last = keys.batch(puts(['a', 'b', 'c', 'd'], 'last'));
      await Promise.all([last, store.close()]);
      const expected = { a: ['last'], b: ['last'], c: ['last'], d: ['last'] };
      t.deepEqual([histories(await waiting), histories(await collect(unread))], [expected, expected]);
      await t.throwsAsync(collect(behind), { code: 'CLOSED', message: /before the watcher/ });
      await t.throwsAsync(collect(keys.watch()), { code: 'CLOSED' });
    },
  );
}

test.serial('a recovery is CONFLICT for a watcher, and the next one works', async (t) => {
  const store = await openStore(t, { shards: 2 });
  const keys = await store.keyspace('keys');
  const waiting = t.throwsAsync(collect(keys.watch()), { code: 'CONFLICT', message: /Watch again/ });
  await store.recover();
  await waiting;
  const watcher = keys.watch();
  await keys.put('a', 1);
  t.deepEqual(await restOf(store, watcher), [{ a: [1] }]);
});

test.serial('a pattern that never ends holds up only its watcher, and a signal ends it', async (t) => {
  const items = await (await borrowStore(t)).collection('items');
  const [controller, endless] = [new AbortController(), { text: { $regex: '^(a+)+$' } }];
  const loops = [endless, where(() => false).or(endless)].map((condition) =>
    t.throwsAsync(collect(items.watch(condition, { signal: controller.signal })), { code: 'ABORTED' }),
  );
  const other = items.watch();
  for (const text of [`${'a'.repeat(60)}!`, 'next']) {
    await items.insert({ text });
    t.like(await other.next(), { value: { item: { text } } });
  }
  controller.abort();
  await Promise.all([...loops, other.close()]);
});
