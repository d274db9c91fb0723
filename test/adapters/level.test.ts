import test from 'ava';
import fc from 'fast-check';
import { ShardkeepLevel } from 'shardkeep/level';
import { borrowStore } from '../support/borrowed-store.ts';
import { start, startScript } from '../support/children.ts';
import { quickOrAll, slowTest } from '../support/run-size.ts';
import { openStore, temporaryDirectory } from '../support/stores.ts';

function openLevel(t, location, options) {
  const db = new ShardkeepLevel(location, options);
  t.teardown(() => db.close());
  return db;
}

for (const [mode, title, fewest] of [
  ['keyspaces', 'the whole suite of abstract-level passes, on keyspaces of one store', 4000],
  ['shared', 'it passes through a client of a shared store too', 4000],
  ['opening', 'its tests of opening and closing pass on stores that the database owns', 50],
]) {
  slowTest(title, async (t) => {
    const args = ['--import=tsx', 'test/adapters/level-suite.ts', temporaryDirectory(t), mode];
    const { code, lines, errors } = await start(t, process.execPath, args).exited;
    const failures = lines.filter((line) => line.startsWith('not ok'));
    t.deepEqual({ code, failures, errors }, { code: 0, failures: [], errors: '' });
    const passed = lines.filter((line) => line.startsWith('ok ')).length;
    t.true(passed > fewest, `only ${passed} assertions ran`);
    t.log(`${passed} assertions`);
  });
}

test.serial('what the manifest denies is really missing', async (t) => {
  const db = openLevel(t, await borrowStore(t));
  t.like(db.supports, {
    permanence: true,
    has: true,
    seek: true,
    createIfMissing: true,
    errorIfExists: true,
    signals: { iterators: true },
    implicitSnapshots: true,
    explicitSnapshots: true,
    additionalMethods: { approximateSize: true, compactRange: true },
    getSync: false,
  });
  await db.open();
  t.throws(() => db.getSync('a'), { code: 'LEVEL_NOT_SUPPORTED' });
});

test.serial(
  'entries can be rewritten while they are iterated, and closing lets go of the snapshots',
  async (t) => {
    const store = await borrowStore(t);
    const db = openLevel(t, store, { valueEncoding: 'json' });
    const keys = Array.from({ length: 3000 }, (_, index) => String(index).padStart(4, '0'));
    await db.batch(keys.map((key, index) => ({ type: 'put', key, value: index })));
    const [writes, people] = [[], db.sublevel('people')];
    // Each write lands ahead of the iterator.
    for await (const [, value] of db.iterator()) writes.push(db.put(keys[2999 - value], value));
    await Promise.all(writes);
    t.deepEqual((await db.values().all()).reverse(), [...keys.keys()]);

    const [snapshot] = [people.snapshot(), db.keys()];
    await people.put('ann', 'later');
    t.deepEqual(
      [await people.get('ann', { snapshot }), (await store.stats()).snapshots.open],
      [undefined, 2],
    );
    await t.throwsAsync(openLevel(t, store, { keyspace: 'other' }).get('ann', { snapshot }), {
      code: 'INVALID_ARGUMENT',
    });
    await db.close();
    t.is((await store.stats()).snapshots.open, 0);
  },
);

test.serial(
  'approximateSize follows the data of a range, and compactRange gives its space back',
  async (t) => {
    const db = openLevel(t, await borrowStore(t));
    t.is(await db.approximateSize('a', 'z'), 0);
    const [small, large] = [db.sublevel('small'), db.sublevel('large')];
    await small.batch(
      Array.from({ length: 2000 }, (_, key) => ({ type: 'put', key: String(key), value: 'x'.repeat(500) })),
    );
    await large.put('key', 'x'.repeat(3e6));
    await db.compactRange(null, null);
    const megabytes = async (start, end) => Math.round((await db.approximateSize(start, end)) / 1e6);
    t.deepEqual(
      [await megabytes('!small', '!t'), await megabytes('!large', '!m'), await megabytes('a', 'z')],
      [1, 3, 0],
    );

    await small.batch((await small.keys().all()).map((key) => ({ type: 'del', key })));
    await db.compactRange('!small', '!t');
    t.is(await db.approximateSize('!small', '!t'), 0);
    await t.throwsAsync(db.compactRange('a'), { instanceOf: TypeError });
    await db.close();
    await t.throwsAsync(db.approximateSize('a', 'z'), { code: 'LEVEL_DATABASE_NOT_OPEN' });
  },
);

test.serial('a database is a keyspace of bytes, and outlasts its process', async (t) => {
  const path = temporaryDirectory(t);
  const db = openLevel(t, path, { shards: 3, valueEncoding: 'json' });
  await db.sublevel('people', { valueEncoding: 'json' }).put('ann', { age: 3 });
  await db.close();
  const store = await openStore(t, {}, path);
  t.is(store.options.shards, 3);
  t.is(String(await (await store.keyspace('level')).get('!people!ann')), '{"age":3}');
});

test.serial('a write with sync survives a kill under buffered durability', async (t) => {
  const path = temporaryDirectory(t);
  const { exited } = startScript(
    t,
    path,
    `
    import { ShardkeepLevel } from 'shardkeep/level';
    const db = new ShardkeepLevel(path, { durability: 'buffered', flushIntervalMs: 3_600_000 });
    await db.put('kept', 'yes', { sync: true });
    process.kill(process.pid, 'SIGKILL');`,
  );
  t.like(await exited, { signal: 'SIGKILL', errors: '' });
  t.is(await openLevel(t, path).get('kept'), 'yes');
});

test.serial('a second database on the path is LEVEL_LOCKED, and a refused open leaves no lock', async (t) => {
  const path = temporaryDirectory(t);
  const first = openLevel(t, path, { shards: 1 });
  await first.open();
  const second = openLevel(t, path, { shards: 1 });
  t.like(await t.throwsAsync(second.open()), { cause: { code: 'LEVEL_LOCKED', cause: { code: 'LOCKED' } } });
  await first.close();
  t.like(await t.throwsAsync(second.open({ errorIfExists: true })), { cause: { code: 'ALREADY_EXISTS' } });
  await t.notThrowsAsync(second.open());
});

test.serial('closing finishes the writes in flight, and leaves a borrowed store open', async (t) => {
  const store = await borrowStore(t);
  const db = openLevel(t, store);
  await db.open();
  const writes = Array.from({ length: 100 }, (_, index) => db.put(`${index}`, 'value'));
  await db.close();
  t.is(await (await store.keyspace('level')).count(), 100);
  await Promise.all(writes);
});

test.serial('bad input is refused with its cause', async (t) => {
  for (const location of [undefined, '', 7, {}, Promise.resolve()]) {
    t.throws(() => new ShardkeepLevel(location), { code: 'INVALID_ARGUMENT', message: /^location must be/ });
  }
  const store = await borrowStore(t, { durability: 'buffered' });
  await store.keyspace('text');
  for (const [location, options, code, message] of [
    [temporaryDirectory(t), { shards: 0 }, 'INVALID_ARGUMENT', /shards/],
    [store, { durability: 'sync' }, 'INCOMPATIBLE', /durability 'buffered', not 'sync'/],
    [store, { keyspace: 'text' }, 'INCOMPATIBLE', /keys/],
  ]) {
    const { cause } = await t.throwsAsync(openLevel(t, location, options).open());
    t.is(cause.code, code);
    t.regex(cause.message, message);
  }
  await t.throwsAsync(openLevel(t, store).put('k'.repeat(65_537), ''), { code: 'TOO_LARGE' });
});

test.serial('ranges and seeks over many pages agree with a sorted array', async (t) => {
  const db = openLevel(t, await borrowStore(t, { shards: 3 }));
  const name = (number) => `${number}`.padStart(5, '0');
  const keys = Array.from({ length: 5000 }, (_, index) => name(2 * index));
  await db.batch(keys.map((key) => ({ type: 'put', key, value: key })));
  const key = fc.integer({ min: 0, max: 10_001 }).map(name);
  const ranges = fc.record(
    { gt: key, gte: key, lt: key, lte: key, reverse: fc.boolean() },
    { requiredKeys: [] },
  );

  const agrees = fc.asyncProperty(ranges, key, async (range, target) => {
    const { gt = '', gte, lt = '~', lte, reverse } = range;
    const isInside = (key) => (gte ? key >= gte : key > gt) && (lte ? key <= lte : key < lt);
    const inside = (reverse ? keys.toReversed() : keys).filter(isInside);
    const iterator = db.values(range);
    t.deepEqual(await iterator.nextv(10), inside.slice(0, 10));
    iterator.seek(target);
    const rest = isInside(target) ? inside.filter((key) => (reverse ? key <= target : key >= target)) : [];
    t.is((await iterator.all()).join(), rest.join());
  });
  await fc.assert(agrees, { seed: 1, numRuns: quickOrAll(15, 60) });
});
