import test from 'ava';
import { isDeepStrictEqual } from 'node:util';
import fc from 'fast-check';
import { I_KNOW_WHAT_I_AM_DOING as CONFIRM } from 'shardkeep';
import { borrowStore } from '../support/borrowed-store.ts';
import { quickOrAll, slowTest } from '../support/run-size.ts';
import { collect, diskBytes, KIB, MIB, openStore, reopen } from '../support/stores.ts';

const INVALID = { code: 'INVALID_ARGUMENT' };

test.serial('the puts of one tick keep their order, whatever their keyspaces and sizes', async (t) => {
  const store = await borrowStore(t);
  const keyspaces = await Promise.all(['a', 'b'].map((name) => store.keyspace(name, { values: 'bytes' })));
  const sizes = [0, 1, 100, 100, 127, 9 * KIB, 100, 3, 300 * KIB, 100, MIB + 1];
  const [models, calls] = [[new Map(), new Map()], []];
  for (let step = 0; step < 200; step++) {
    const [which, key] = [Math.floor(step / 7) % 2, `k${step % 13}`];
    if (step % 29 === 28) {
      const existed = models[which].delete(key);
      calls.push(keyspaces[which].delete(key).then((answer) => t.is(answer, existed)));
      continue;
    }
    const value = Buffer.alloc(sizes[step % sizes.length], step);
    models[which].set(key, value);
    calls.push(keyspaces[which].put(key, value).then((answer) => t.is(answer, undefined)));
  }
  await Promise.all(calls);
  for (const [which, model] of models.entries()) {
    t.true(isDeepStrictEqual(new Map(await collect(keyspaces[which].entries())), model));
    t.is(await keyspaces[which].count(), model.size);
  }
});

test.serial('put, get, has, delete and count, in call order', async (t) => {
  const keyspace = await (await borrowStore(t)).keyspace('k');
  const results = await Promise.all([
    keyspace.delete('a'),
    keyspace.put('a', 1),
    keyspace.delete('a'),
    keyspace.delete('a'),
    keyspace.put('a', 2),
    keyspace.put('a', 3),
  ]);
  t.deepEqual(results, [false, undefined, true, false, undefined, undefined]);
  t.deepEqual(
    [await keyspace.get('a'), await keyspace.has('a'), await keyspace.has('b'), await keyspace.count()],
    [3, true, false, 1],
  );
  t.deepEqual(await keyspace.getMany(['b', 'a', 'a']), [undefined, 3, 3]);
});

test.serial('awkward keys and values come back exactly, after reopening too', async (t) => {
  const store = await borrowStore(t);
  const entries = [
    ['', ''],
    ['\0', null],
    ['__proto__', JSON.parse('{"__proto__":{"x":1}}')],
    ['a'.repeat(65_536), Buffer.alloc(2 * MIB, 1)],
    ['é', [new Date(-1), 2n ** 80n, new Map([[{ k: 1 }, new Uint8Array(2)]]), -0]],
    ['😀', 'nul\0😀'],
  ];
  await (await store.keyspace('k')).batch(entries.map(([key, value]) => ({ type: 'put', key, value })));
  const keyspace = await (await reopen(t, store)).keyspace('k');
  t.true(isDeepStrictEqual(await collect(keyspace.entries()), entries));
  t.true(
    isDeepStrictEqual(
      await keyspace.getMany(entries.map(([key]) => key)),
      entries.map(([, value]) => value),
    ),
  );
});

test.serial('what cannot come back exactly is refused, with its place', async (t) => {
  const keyspace = await (await borrowStore(t)).keyspace('k');
  const cycle = {};
  cycle.self = cycle;
  const nest = (depth) => (depth === 0 ? 1 : [nest(depth - 1)]);
  const refusals = [
    [{ a: [1, () => {}] }, /a function at a\.1/],
    [cycle, /cycle/],
    [nest(101), /deeper than 100/],
    [['\ud800'], /lone surrogate at 0/],
    [undefined, /undefined/],
    [{ at: new URL('data:,') }, /instance of URL at at/],
    [new Array(2), /hole/],
    [Symbol('s'), /symbol/],
    [{ [Symbol('s')]: 1 }, /symbol/],
    [new Float32Array(1), /Float32Array/],
  ];
  for (const [value, message] of refusals)
    await t.throwsAsync(keyspace.put('k', value), { ...INVALID, message });
  for (const key of [1, undefined, Buffer.of(1), '\udc00']) await t.throwsAsync(keyspace.get(key), INVALID);
  await t.throwsAsync(keyspace.put('é'.repeat(32_769), 1), { code: 'TOO_LARGE' });
  for (const bad of [null, { type: 'del', key: 'a' }, { type: 'put', key: 'b' }]) {
    await t.throwsAsync(keyspace.batch([{ type: 'put', key: 'a', value: 1 }, bad]), INVALID);
  }
  for (const range of [null, { limit: -1 }, { reverse: 1 }, { from: 'a' }, { gt: 1 }])
    await t.throwsAsync(collect(keyspace.keys(range)), INVALID);
  t.is(await keyspace.count(), 0);
  await keyspace.put('deep', nest(100));
});

test.serial('each encoding stores its own kind, and is fixed at creation', async (t) => {
  const store = await borrowStore(t);
  const cases = { json: [{ a: [1, null] }, new Date()], utf8: ['', 7], bytes: [Buffer.alloc(0), {}] };
  for (const [values, [good, bad]] of Object.entries(cases)) {
    const keyspace = await store.keyspace(values, { keys: 'bytes', values });
    await keyspace.put(Uint8Array.of(255, 0), good);
    await t.throwsAsync(keyspace.put(Buffer.of(1), bad), INVALID);
    t.deepEqual(await collect((await store.keyspace(values)).entries()), [[Buffer.of(255, 0), good]]);
    t.deepEqual(await keyspace.get(Buffer.of(255, 0)), good);
    t.deepEqual((await store.keyspace(values)).options, { keys: 'bytes', values });
    await t.throwsAsync(store.keyspace(values, { values: 'msgpack' }), { code: 'INCOMPATIBLE' });
  }
  for (const [name, options] of [
    [''],
    [7],
    ['x'.repeat(256)],
    ['k', { values: 'xml' }],
    ['k', { value: 'json' }],
  ]) {
    await t.throwsAsync(store.keyspace(name, options), INVALID);
  }
});

test.serial('ranges yield and clear what a sorted array does', async (t) => {
  const keyspace = await (
    await borrowStore(t, { shards: 3, durability: 'buffered' })
  ).keyspace('k', { keys: 'bytes' });
  const key = fc.array(fc.constantFrom(0, 1, 254, 255), { maxLength: 3 }).map(Buffer.from);
  const ranges = fc.record(
    { gt: key, gte: key, lt: key, lte: key, prefix: key, reverse: fc.boolean(), limit: fc.nat(20) },
    { requiredKeys: [] },
  );
  const fewBounds = fc
    .tuple(ranges, fc.subarray(['gt', 'gte', 'lt', 'lte', 'prefix'], { minLength: 3 }))
    .map(([range, dropped]) => {
      return Object.fromEntries(Object.entries(range).filter(([name]) => !dropped.includes(name)));
    });
  const property = fc.asyncProperty(
    fc.uniqueArray(key, { selector: (each) => each.toString('hex'), minLength: 10, maxLength: 30 }),
    fewBounds,
    async (keys, range) => {
      await keyspace.clear();
      await keyspace.batch(keys.map((each) => ({ type: 'put', key: each, value: 1 })));
      const { gt, gte, lt, lte, prefix, reverse, limit } = range;
      const isIn = (each) =>
        (!gt || each.compare(gt) > 0) &&
        (!gte || each.compare(gte) >= 0) &&
        (!lt || each.compare(lt) < 0) &&
        (!lte || each.compare(lte) <= 0) &&
        (!prefix || each.subarray(0, prefix.length).equals(prefix));
      const sorted = keys.toSorted(Buffer.compare);
      const expected = (reverse ? sorted.toReversed() : sorted).filter(isIn).slice(0, limit);
      t.deepEqual(await collect(keyspace.keys(range)), expected);
      await keyspace.clear(range);
      t.deepEqual(
        await collect(keyspace.keys()),
        sorted.filter((each) => !expected.includes(each)),
      );
    },
  );
  await fc.assert(property, { seed: 1, numRuns: quickOrAll(30, 200) });
});

slowTest(
  'a long iteration yields every key that stays, once and in order, while others come and go',
  async (t) => {
    const keyspace = await (await borrowStore(t, { shards: 3, durability: 'buffered' })).keyspace('k');
    const keys = Array.from({ length: 8000 }, (_, index) => `${10_000 + index}`);
    await Promise.all(keys.map((key) => keyspace.put(key, key)));
    for (const reverse of [false, true]) {
      const seen = [];
      for await (const [key] of keyspace.entries({ reverse })) {
        if (seen.push(key) % 50 === 0)
          await keyspace.batch([
            { type: 'put', key: `${keys[(seen.length * 7) % 8000]}+`, value: 0 },
            { type: 'delete', key: `${key}+` },
          ]);
      }
      t.deepEqual(
        seen.filter((key) => !key.endsWith('+')),
        reverse ? keys.toReversed() : keys,
      );
    }
  },
);

test.serial('getMany never sees half of a batch', async (t) => {
  const keyspace = await (await borrowStore(t, { shards: 3 })).keyspace('k');
  const keys = [...'abcdefgh'];
  let writing = true;
  const write = async () => {
    for (let value = 0; value < quickOrAll(20, 100); value++)
      await keyspace.batch(keys.map((key) => ({ type: 'put', key, value })));
    writing = false;
  };
  const watch = async () => {
    while (writing) t.is(new Set(await keyspace.getMany(keys)).size, 1);
  };
  await Promise.all([write(), watch()]);
});

slowTest('small values are packed, and overwriting a few keys for ever keeps the files small', async (t) => {
  const store = await openStore(t, { shards: 2 });
  const keyspace = await store.keyspace('k');
  await Promise.all(Array.from({ length: 1000 }, (_, index) => keyspace.put(`${index}`, 'small')));
  await keyspace.compact();
  t.true(diskBytes(store.path, /sorted-|values-/) < 50 * KIB);
  for (let round = 0; round < 400; round++) {
    await Promise.all(
      Array.from({ length: 50 }, (_, index) =>
        keyspace.put(`${index}`, 'x'.repeat((round * 37 + index * 101) % 3000)),
      ),
    );
  }
  await store.close();
  t.true(diskBytes(store.path, /sorted-|values-/) < 3 * MIB, 'after 30 MB of overwrites');
  t.true(diskBytes(store.path, /checkpoint$/) < 100 * KIB);
  t.deepEqual(await (await reopen(t, store)).blocks.byteSize(), { usedBytes: 0, freeBytes: 0 });
});

test.serial('names are listed, keep their kind, and start empty after a drop', async (t) => {
  let store = await borrowStore(t);
  const [first, second] = await Promise.all([
    store.keyspace('b'),
    store.keyspace('b'),
    store.collection('a/😀'),
  ]);
  await first.put('k', 1);
  t.is(await second.get('k'), 1);
  await t.throwsAsync(store.collection('b'), { code: 'INCOMPATIBLE', message: /is a keyspace/ });
  await t.throwsAsync(first.drop('yes'), { code: 'NOT_CONFIRMED' });

  const [, , fresh] = await Promise.all([
    first.put('late', 1),
    first.drop(CONFIRM),
    store.keyspace('b', { values: 'utf8' }),
  ]);
  await t.throwsAsync(second.put('k', 1), { code: 'NOT_FOUND' });
  t.is(await fresh.count(), 0);
  await store.dataFiles.deleteAll(CONFIRM);
  store = await reopen(t, store);
  t.deepEqual(await store.list(), [
    { name: 'a/😀', kind: 'collection' },
    { name: 'b', kind: 'keyspace' },
  ]);
  await t.throwsAsync(fresh.get('k'), { code: 'CLOSED' });
});

test.serial('a clear with a limit takes the writes called before it, and none called after', async (t) => {
  const keyspace = await (await borrowStore(t)).keyspace('k', { values: 'bytes' });
  const later = Buffer.of(2);
  const calls = [
    keyspace.put('a', '1'),
    keyspace.put('b', '1'),
    keyspace.clear({ limit: 10 }),
    keyspace.put('a', later),
  ];
  later.fill(9);
  await Promise.all(calls);
  t.deepEqual(await collect(keyspace.entries()), [['a', Buffer.of(2)]]);
});
