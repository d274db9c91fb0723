import test from 'ava';
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import fc from 'fast-check';
import { decodeLocation, encodeLocation, I_KNOW_WHAT_I_AM_DOING } from 'shardkeep';
import { borrowStore } from '../support/borrowed-store.ts';
import { contentsOf, PlainLog } from '../support/plain-log.ts';
import { Random } from '../support/random.ts';
import { quickOrAll } from '../support/run-size.ts';
import { collect, diskBytes, KIB, MIB, reopen } from '../support/stores.ts';

async function openLog(t, options = {}, storeOptions = {}) {
  const store = await borrowStore(t, storeOptions);
  const log = await store.log('events', options);
  log.enableOverwrite();
  return { store, log };
}

const appendAll = (log, items) => Promise.all(items.map((item) => log.append(item)));
const texts = async (entries) => (await collect(entries)).map(({ data }) => String(data));
const dataFiles = (log) =>
  readdirSync(log.directory)
    .filter((name) => name.endsWith('.dat'))
    .sort();

function record(log, name) {
  const events = [];
  log.on(name, ({ timestamp, ...event }) =>
    events.push(Math.abs(Date.now() - timestamp) < 60_000 ? event : timestamp),
  );
  return events;
}

test.serial('appends land in call order, and roll into the next file once one is full', async (t) => {
  const { store, log } = await openLog(t, { maxFileSize: 10, filePrefix: 'part-', filePadding: 1 });
  t.deepEqual(await appendAll(log, ['hello!', 'world!', 'a'.repeat(25), 'b']), [
    { index: 0, position: 0, size: 6 },
    { index: 0, position: 6, size: 6 },
    { index: 1, position: 0, size: 25 },
    { index: 2, position: 0, size: 1 },
  ]);
  await appendAll(log, Array(9).fill('0123456789'));
  t.deepEqual(dataFiles(log).slice(0, 3), ['part-0.dat', 'part-1.dat', 'part-10.dat']);
  t.is(readFileSync(join(log.directory, 'part-0.dat')).subarray(48).toString(), 'hello!world!');
  t.deepEqual(await store.list(), [{ name: 'events', kind: 'log' }]);

  const again = await (await reopen(t, store)).log('events');
  t.like(again.options, { maxFileSize: 10, filePrefix: 'part-', filePadding: 1 });
  t.deepEqual(await again.append('next'), { index: 11, position: 0, size: 4 });
});

test.serial('a read takes any range, across items and across what is flushed and what is not', async (t) => {
  const { log } = await openLog(t, { durability: 'buffered' });
  await log.append('hello ');
  await log.flush();
  await log.append('world');
  const read = async (position, size, index = 0) => (await log.read({ index, position, size }))?.toString();
  t.deepEqual(
    await Promise.all([read(4, 4), read(0, 11), read(11, 0), read(6, 6), read(12, 0), read(0, 1, 1)]),
    ['o wo', 'hello world', '', undefined, undefined, undefined],
  );
});

test.serial('an item is captured during the call, also when it has to wait', async (t) => {
  const { log } = await openLog(t, { durability: 'buffered', maxBufferItems: 1 });
  const buffer = Buffer.alloc(3);
  const transaction = log.transaction();
  const calls = ['aaa', 'bbb', 'ccc'].map((text) => log.append(buffer.fill(text)));
  transaction.add(buffer.fill('d'));
  buffer.fill('x');
  await Promise.all([...calls, transaction.commit()]);
  t.deepEqual(await texts(log.entries()), ['aaa', 'bbb', 'ccc', 'ddd']);
});

test.serial('bad input is refused with its code', async (t) => {
  const { store, log } = await openLog(t, { durability: 'buffered', maxBufferBytes: 10 });
  const invalid = [
    () => log.append(''),
    () => log.append(5),
    () => log.read(undefined),
    () => log.read({ index: 0, position: -1, size: 1 }),
    () => log.rtrim(0, 1.5),
    () => log.ltrim('0', 1),
    () => log.ltrim(0, 1, { expected: 'a' }),
    () => collect(log.entries({ follow: 1 })),
    () => collect(log.entries({ after: {} })),
    () => store.log('other', { maxFileSize: 2 ** 32 }),
    () => store.log('other', { filePrefix: '../up' }),
    () => store.log('other', { bufferSize: 1 }),
    async () => decodeLocation(Buffer.alloc(11)),
    async () => encodeLocation({ index: 2 ** 32, position: 0, size: 0 }),
  ];
  for (const call of invalid) await t.throwsAsync(call, { code: 'INVALID_ARGUMENT' }, String(call));
  await t.throwsAsync(log.append('x'.repeat(11)), { code: 'TOO_LARGE', message: /maxBufferBytes/ });
  await t.throwsAsync(store.log('events', { filePadding: 3 }), { code: 'INCOMPATIBLE' });
  await t.throwsAsync(store.log('events', { durability: 'sync' }), {
    code: 'INCOMPATIBLE',
    message: /Close it first/,
  });
  await t.throwsAsync(store.keyspace('events'), { code: 'INCOMPATIBLE' });
  await t.throwsAsync(log.drop('yes'), { code: 'NOT_CONFIRMED' });
  t.deepEqual(await log.indexes(), []);
  t.is(await store.log('events'), log);
});

test('a location is twelve little-endian bytes', (t) => {
  const location = { index: 1, position: 2 ** 32 - 1, size: 258 };
  t.is(encodeLocation(location).toString('hex'), '01000000ffffffff02010000');
  t.deepEqual(decodeLocation(Buffer.concat([Buffer.of(9), encodeLocation(location)]).subarray(1)), location);
});

for (const [limit, options] of Object.entries({
  bytes: { maxBufferBytes: 9 },
  items: { maxBufferItems: 3 },
})) {
  test.serial(`buffered appends are flushed by ${limit}, and not before`, async (t) => {
    const { log } = await openLog(t, { durability: 'buffered', flushIntervalMs: 3_600_000, ...options });
    const writes = record(log, 'write');
    await appendAll(log, ['abc', 'def']);
    await log.indexes();
    t.deepEqual(writes, []);
    await Promise.all([once(log, 'write'), log.append('ghi')]);
    t.deepEqual(writes, [{ index: 0, position: 0, size: 9 }]);
  });
}

test.serial("buffered appends are flushed by time, and by the store's flush", async (t) => {
  const { store, log } = await openLog(t, { durability: 'buffered', flushIntervalMs: 20 });
  await Promise.all([once(log, 'write'), log.append('abc')]);
  const slow = await store.log('slow', { durability: 'buffered', flushIntervalMs: 3_600_000 });
  const writes = record(slow, 'write');
  slow.append('abc');
  await store.flush();
  t.deepEqual(writes, [{ index: 0, position: 0, size: 3 }]);
});

test.serial('a flood of appends through a small buffer keeps its order', async (t) => {
  const { log } = await openLog(t, { durability: 'buffered', maxBufferItems: 50, maxBufferBytes: 150 });
  const writes = record(log, 'write');
  const items = Array.from({ length: 2000 }, (_, number) => String(number));
  await Promise.all([appendAll(log, items), log.close()]);
  t.true(writes.every(({ size }) => size <= 150));
  t.is(
    writes.reduce((end, { position, size }) => (position === end ? end + size : NaN), 0),
    items.join('').length,
  );
});

test.serial('a log starts, stops and starts again, whatever its listeners do', async (t) => {
  const { store, log } = await openLog(t);
  const heard = [];
  const warned = once(process, 'warning');
  for (const name of ['start', 'write', 'stop']) {
    log.on(name, () => JSON.parse('{'));
    log.on(name, () => Promise.reject(new Error('rejected')));
    log.on(name, ({ timestamp }) => heard.push(Number.isInteger(timestamp) && name));
  }
  await log.append('kept');
  await Promise.all([log.close(), log.close()]);
  t.deepEqual(heard, ['start', 'write', 'stop']);
  t.regex((await warned)[0].message, /listener for 'start' failed/);
  for (const call of [
    log.append('a'),
    log.read({ index: 0, position: 0, size: 1 }),
    log.flush(),
    collect(log.entries()),
  ]) {
    await t.throwsAsync(call, { code: 'CLOSED' });
  }

  const again = await store.log('events');
  const [starts, stops] = [record(again, 'start'), record(again, 'stop')];
  t.deepEqual(await texts(again.entries()), ['kept']);
  await store.close();
  t.deepEqual([starts, stops], [[{}], [{}]]);
});

test.serial("a log's transaction spans files, lands after earlier appends, and ends once", async (t) => {
  const { log } = await openLog(t, { durability: 'buffered', maxFileSize: 4, flushIntervalMs: 3_600_000 });
  const writes = record(log, 'write');
  const transaction = log.transaction();
  await t.throwsAsync(transaction.commit(), { code: 'INVALID_ARGUMENT' });
  transaction.add('bbb');
  transaction.add('ccc');
  t.deepEqual(await log.indexes(), []);
  const first = log.append('aa');
  const locations = await transaction.commit();
  t.deepEqual(locations, [
    { index: 0, position: 2, size: 3 },
    { index: 1, position: 0, size: 3 },
  ]);
  t.deepEqual(writes, [await first, ...locations]);

  const dropped = log.transaction();
  dropped.add('never');
  dropped.rollback();
  for (const ended of [transaction, dropped]) {
    t.throws(() => ended.add('late'), { code: 'TRANSACTION_ENDED' });
    t.throws(() => ended.rollback(), { code: 'TRANSACTION_ENDED' });
    await t.throwsAsync(ended.commit(), { code: 'TRANSACTION_ENDED' });
  }
  t.deepEqual(await texts(log.entries()), ['aa', 'bbb', 'ccc']);
});

test.serial('an append commits together with a record, once, however often the body runs', async (t) => {
  const { store, log } = await openLog(t);
  const counters = await store.keyspace('counters');
  const bump = (fails) =>
    store.transaction(async (tx) => {
      const count = ((await tx.use(counters).get('count')) ?? 0) + 1;
      await tx.use(counters).put('count', count);
      const appended = tx.use(log).append(`<${count}>`);
      t.throws(() => appended.location, { code: 'INVALID_ARGUMENT' });
      if (fails) throw new Error('rolled back');
      return { count, appended, view: tx.use(log) };
    });
  const plain = appendAll(log, Array(20).fill('.'));
  const results = await Promise.all(
    Array.from({ length: 20 }, (_, run) => bump(run % 4 === 0).catch(() => [])),
  );
  await plain;
  for (const { count, appended } of results.flat())
    t.is(String(await log.read(appended.location)), `<${count}>`);
  t.is(
    (await texts(log.entries())).join('').replaceAll('.', ''),
    Array.from({ length: 15 }, (_, n) => `<${n + 1}>`).join(''),
  );
  t.throws(() => results[1].view.append('late'), { code: 'TRANSACTION_ENDED' });
});

test.serial('pruning is READ_ONLY unless enabled, and a wrong cut changes nothing', async (t) => {
  const { log } = await openLog(t);
  await appendAll(log, ['hello ', 'world']);
  t.is(await log.ltrim(0, 2, { expect: 'e' }), 2);
  const before = await contentsOf(log);
  const wrong = [
    ['ltrim', 2],
    ['ltrim', 1],
    ['ltrim', 12],
    ['ltrim', -1],
    ['ltrim', 6, 'x'],
    ['ltrim', 3, 'el'],
    ['rtrim', 1],
    ['rtrim', 11],
    ['rtrim', 99],
    ['rtrim', 6, 'wa'],
    ['rtrim', 9, 'ld!'],
  ];
  for (const [call, position, expect] of wrong) {
    await t.throwsAsync(log[call](0, position, { expect }), { code: 'INVALID_TRIM' }, `${call} ${position}`);
  }
  for (const call of ['ltrim', 'rtrim', 'dropIndex'])
    await t.throwsAsync(log[call](1, 1), { code: 'NOT_FOUND' });
  log.disableOverwrite();
  for (const call of ['ltrim', 'rtrim', 'dropIndex'])
    await t.throwsAsync(log[call](0, 6), { code: 'READ_ONLY' });
  t.deepEqual(await contentsOf(log), before);
});

test.serial('each kind of pruning gives disk space back at once, and moves no other location', async (t) => {
  const { store, log } = await openLog(t, { maxFileSize: 4 * MIB });
  const items = Array.from({ length: 8 }, (_, number) => Buffer.alloc(MIB, number));
  const locations = await appendAll(log, items);
  const drops = record(log, 'indexDrop');
  const mebibytes = () => Math.round(diskBytes(log.directory) / MIB);
  t.deepEqual([await log.ltrim(0, MIB), mebibytes()], [MIB, 7]);
  t.deepEqual([await log.rtrim(0, 3 * MIB), mebibytes()], [MIB, 6]);
  t.deepEqual([await log.rtrim(1, 2 * MIB), mebibytes()], [2 * MIB, 4]);
  for (const kept of [1, 2, 4, 5]) t.true(items[kept].equals(await log.read(locations[kept])));
  t.deepEqual(await log.append('reused'), { index: 1, position: 2 * MIB, size: 6 });
  t.deepEqual(
    [await log.dropIndex(1), await log.ltrim(0, 3 * MIB), readdirSync(log.directory)],
    [2 * MIB + 6, 2 * MIB, []],
  );
  t.deepEqual(drops, [
    { index: 1, size: 2 * MIB + 6 },
    { index: 0, size: 2 * MIB },
  ]);
  const again = await (await reopen(t, store)).log('events');
  t.deepEqual(await again.append('new'), { index: 2, position: 0, size: 3 });
});

test.serial(
  'a follower resumes, waits for more, sees what replaces a cut, and ends with the log',
  async (t) => {
    const { log } = await openLog(t);
    const [after] = await appendAll(log, ['seen', 'one', 'two', 'cut off']);
    const follower = log.entries({ after, follow: true })[Symbol.asyncIterator]();
    const next = async () => (await follower.next()).value?.data.toString();
    t.deepEqual([await next(), await next()], ['one', 'two']);
    await log.rtrim(0, 7);
    const waiting = next();
    await log.append('a longer replacement');
    t.is(await waiting, 'a longer replacement');
    log.append('last');
    await log.close();
    t.deepEqual([await next(), await next()], ['last', undefined]);
  },
);

test.serial("a waiting follower ends on its signal, on a drop and on the store's close", async (t) => {
  const { store, log } = await openLog(t);
  const other = await store.log('other');
  const controller = new AbortController();
  const outcomes = [
    log.entries({ follow: true, signal: controller.signal }),
    log.entries({ follow: true }),
    other.entries({ follow: true }),
  ].map((entries) => collect(entries).catch(({ code }) => code));
  await Promise.all([log.indexes(), other.indexes()]);
  await nextTurn();
  controller.abort();
  await log.drop(I_KNOW_WHAT_I_AM_DOING);
  await store.close();
  t.deepEqual(await Promise.all(outcomes), ['ABORTED', [], []]);
});

test.serial('a dropped log leaves no file, and its name starts afresh', async (t) => {
  const { store, log } = await openLog(t, { maxFileSize: 1 });
  await appendAll(log, ['a', 'b']);
  await log.drop(I_KNOW_WHAT_I_AM_DOING);
  await t.throwsAsync(log.append('c'), { code: 'NOT_FOUND' });
  t.throws(() => readdirSync(log.directory), { code: 'ENOENT' });
  t.deepEqual(await (await store.log('events')).append('new'), { index: 0, position: 0, size: 3 });
  await store.destroy(I_KNOW_WHAT_I_AM_DOING);
  t.deepEqual(readdirSync(store.path), []);
});

test.serial('a flipped bit anywhere in a log is CORRUPTED, and spares the other items', async (t) => {
  const { log } = await openLog(t);
  const items = Array.from({ length: 5 }, (_, number) => `item ${number}`);
  const locations = await appendAll(log, items);
  for (const [name, itemBytes] of [
    ['data00000.dat', 6],
    ['data00000.idx', 12],
  ]) {
    const path = join(log.directory, name);
    const intact = readFileSync(path);
    for (let bit = 0; bit < itemBytes * 8; bit++) {
      const damaged = Buffer.from(intact);
      damaged[48 + 2 * itemBytes + (bit >> 3)] ^= 1 << (bit & 7);
      writeFileSync(path, damaged);
      await t.throwsAsync(log.read(locations[2]), { code: 'CORRUPTED', message: /data00000/ });
      const replayed = [];
      await t.throwsAsync(
        async () => {
          for await (const { data } of log.entries()) replayed.push(String(data));
        },
        { code: 'CORRUPTED' },
      );
      t.deepEqual(replayed, items.slice(0, 2));
      for (const other of [0, 1, 3, 4])
        t.is(String(await log.read(locations[other])), items[other], `${name}, bit ${bit}`);
    }
    writeFileSync(path, intact);
  }
});

test.serial('any mix of appends, cuts, reads and reopenings agrees with plain byte arrays', async (t) => {
  let store = await borrowStore(t, { durability: 'buffered' });
  const share = fc
    .double({ min: 0, max: 1, maxExcluded: true, noNaN: true })
    .map((value) => (value * 997) % 1);
  const size = fc.oneof(
    { weight: 5, arbitrary: fc.integer({ min: 1, max: 40 }) },
    fc.integer({ min: 60 * KIB, max: 300 * KIB }),
    fc.constantFrom(64 * KIB, 128 * KIB, 1100 * KIB),
  );
  const kind = fc.constantFrom(
    'append',
    'append',
    'append',
    'read',
    'read',
    'replay',
    'ltrim',
    'rtrim',
    'dropIndex',
  );
  const steps = fc.array(
    fc.record({ kind, sizes: fc.array(size, { minLength: 1, maxLength: 4 }), a: share, b: share, c: share }),
    { minLength: 10, maxLength: 40 },
  );
  const random = new Random(1);
  let runs = 0;

  const agrees = async (maxFileSize, script) => {
    let [log, plain] = [await store.log('events', { maxFileSize }), new PlainLog()];
    log.enableOverwrite();
    for (const { kind, sizes, a, b, c } of script) {
      const { index, start, end } = plain.indexes[Math.floor(a * plain.files.length)] ?? {};
      const position = start + Math.floor(b * (end - start));
      const range = { index, position, size: Math.floor(c * (end - position + 2)) };
      if (kind === 'append' || index === undefined) {
        const items = sizes.map((length) => random.bytes(length));
        t.deepEqual(
          await appendAll(log, items),
          items.map((data) => (plain = plain.append(data, maxFileSize)).lastLocation),
        );
      } else if (kind === 'read') {
        t.is((await log.read(range))?.toString('latin1'), plain.read(range)?.toString('latin1'));
      } else if (kind === 'replay') {
        const isAfter = ({ location }) =>
          location.index > index || (location.index === index && location.position >= position + range.size);
        const locations = (entries) => entries.map(({ location }) => location);
        t.deepEqual(
          locations(await collect(log.entries({ after: range }))),
          locations(plain.entries.filter(isAfter)),
        );
        const isBefore = ({ location: { index, position, size } }) =>
          index < range.index || (index === range.index && position + size <= range.position);
        assert.deepEqual(
          locations(await collect(log.entries({ after: range, reverse: true }))),
          locations(plain.entries.filter(isBefore)).reverse(),
        );
      } else {
        const [from, to] = { ltrim: [position + 1, end], rtrim: [start, position], dropIndex: [0, 0] }[kind];
        t.is(await log[kind](index, kind === 'ltrim' ? from : to), end - start - (to - from));
        plain = plain.keep(index, from, to);
      }
    }
    if (++runs % 10 === 0)
      log = await (store = await reopen(t, store, { durability: 'buffered' })).log('events');
    assert.deepEqual(await contentsOf(log), plain.contents);
    assert.deepEqual(await collect(log.entries({ reverse: true })), plain.entries.toReversed());
    await log.drop(I_KNOW_WHAT_I_AM_DOING);
  };
  await fc.assert(fc.asyncProperty(fc.constantFrom(50, 200 * KIB, 8 * MIB), steps, agrees), {
    seed: 1,
    numRuns: quickOrAll(6, 40),
    endOnFailure: true,
  });
});

test.serial('a replayed item that is kept pins little of its page, whatever its neighbours', async (t) => {
  const log = await (await borrowStore(t)).log('mixed');
  const sizes = [1, 20, 1024, 5000, 16_383, 16_384, 16_385, 65_536, 65_537, 131_072, 300_000];
  const sizeOf = (number) => (number < 600 ? 1024 : sizes[(number * 7) % sizes.length]);
  const items = Array.from({ length: 660 }, (_, number) => Buffer.alloc(sizeOf(number), `${number} `));
  const locations = await Promise.all(items.map((item) => log.append(item)));
  const entries = await collect(log.entries());
  t.deepEqual(
    entries.map(({ location }) => location),
    locations,
  );
  t.true(entries.every(({ data }, number) => data.equals(items[number])));
  t.true(entries.every(({ data }) => data.buffer.byteLength <= Math.max(16_384, 16 * data.length)));
});
