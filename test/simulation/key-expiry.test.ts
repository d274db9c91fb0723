import test from 'ava';
import { quickOrAll, STRIDE } from '../support/run-size.ts';
import { collect } from '../support/stores.ts';
import { FAULTS, heal, inject } from './faults.ts';
import {
  bytesOf,
  carryOn,
  filesLike,
  isWalSync,
  runUntilHeld,
  settle,
  stillWorld,
  TINY_TABLES,
} from './scenes.ts';
import { sweep } from './sweep.ts';
import { World } from './world.ts';

const SECOND_MS = 1000;
const HOUR_MS = 3_600_000;
const LARGE = 'x'.repeat(2000);

const openKeys = (store) => store.keyspace('keys', { values: 'utf8' });
const put = (key, value, ttlMs) => ({ type: 'put', key, value, ttlMs });
const many = (count, ttlMs) =>
  Array.from({ length: count }, (_, n) => put(`key ${n}`, n % 10 === 0 ? LARGE : 'small', ttlMs));

/** What the shards hold, whether it has expired or not. */
async function usedBytes({ process }) {
  const spaces = await process.engine.askAll((api) => api.tableSpace());
  return spaces.reduce(
    (total, { entries, largeValues }) => total + entries.usedBytes + largeValues.usedBytes,
    0,
  );
}

/** Two keys that last a second, and two that outlast them. No sweep runs. */
async function scene(tuning = TINY_TABLES) {
  const world = await stillWorld({}, tuning);
  const keys = await openKeys(world.store);
  await keys.batch([
    put('a', '', SECOND_MS),
    put('b', LARGE, SECOND_MS),
    put('c', 'c', HOUR_MS),
    put('d', 'd'),
  ]);
  return { world, keys, clock: world.volume.clock };
}

async function readAll(reads) {
  return {
    get: await Promise.all([...'abcd'].map((key) => reads.get(key))),
    getMany: await reads.getMany([...'abcd']),
    has: await Promise.all([...'abcd'].map((key) => reads.has(key))),
    entries: await collect(reads.entries()),
    first: await collect(reads.keys({ limit: 1 })),
    backwards: await collect(reads.keys({ reverse: true })),
    count: await reads.count(),
    ttls: await Promise.all([...'abcd'].map((key) => reads.ttlMs(key))),
  };
}

function expectedAfter(ms) {
  const ttls = [SECOND_MS, SECOND_MS, HOUR_MS, Infinity].map((ttl) => (ttl > ms ? ttl - ms : undefined));
  const values = ['', LARGE, 'c', 'd'].map((value, n) => ttls[n] && value);
  const entries = values.map((value, n) => ['abcd'[n], value]).filter((_, n) => ttls[n]);
  const keys = entries.map(([key]) => key);
  const [has, first, backwards] = [ttls.map(Boolean), keys.slice(0, 1), keys.toReversed()];
  return { get: values, getMany: values, has, entries, first, backwards, count: keys.length, ttls };
}

for (const place of ['the write buffer', 'sorted files']) {
  test.serial(
    `a key in ${place} is there until its deadline, and absent to every read from then on`,
    async (t) => {
      const { world, keys, clock } = await scene();
      if (place === 'sorted files') await keys.compact();
      const before = await usedBytes(world);
      clock.advance(SECOND_MS - 1);
      t.deepEqual(await readAll(keys), expectedAfter(SECOND_MS - 1));
      clock.advance(1);
      t.deepEqual(await readAll(keys), expectedAfter(SECOND_MS));
      t.deepEqual(await world.store.transaction((tx) => readAll(tx.use(keys))), expectedAfter(SECOND_MS));
      t.is(await usedBytes(world), before, 'it should not have been swept yet');
    },
  );
}

test.serial('delete and a clear with a limit pass over what has expired', async (t) => {
  const { world, keys, clock } = await scene();
  clock.advance(SECOND_MS);
  await keys.clear({ limit: 1 });
  t.deepEqual(await collect(keys.keys()), ['d']);
  t.false(await world.store.transaction((tx) => tx.use(keys).delete('a')));
  t.deepEqual([await keys.delete('b'), await keys.delete('d')], [false, true]);
  t.is(await usedBytes(world), 0);
});

test.serial('a snapshot keeps its own time, through a sweep and a flush', async (t) => {
  const { world, keys, clock } = await scene();
  const early = world.store.snapshot();
  await carryOn(world);
  clock.advance(SECOND_MS);
  const late = world.store.snapshot();
  await carryOn(world);
  clock.advance(HOUR_MS);
  t.is(await keys.removeExpired(), 3);
  await keys.compact();
  t.deepEqual(await readAll(early.use(keys)), expectedAfter(0));
  t.deepEqual(await readAll(late.use(keys)), expectedAfter(SECOND_MS));
  t.deepEqual(await readAll(keys), expectedAfter(SECOND_MS + HOUR_MS));
});

test.serial('an iteration keeps the time at which it began', async (t) => {
  const world = await stillWorld();
  const keys = await openKeys(world.store);
  await keys.batch(many(300, SECOND_MS));
  const seen = [];
  for await (const key of keys.keys()) if (seen.push(key) === 1) world.volume.clock.advance(HOUR_MS);
  t.deepEqual([seen.length, await keys.count()], [300, 0]);
});

const READS = {
  get: async (view) => Number(await view.has('a')),
  'a scan': async (view) => (await collect(view.keys({ lt: 'b' }))).length,
  count: async (view) => Number((await view.count()) === 4),
};

for (const [name, read] of Object.entries(READS)) {
  test.serial(
    `a transaction runs again if a key that it saw by ${name} expires before its commit`,
    async (t) => {
      const { world, keys, clock } = await scene();
      const [results, seen] = [await world.store.keyspace('results'), []];
      await world.store.transaction(async (tx) => {
        if (seen.push(await read(tx.use(keys))) === 1) clock.advance(SECOND_MS);
        await tx.use(results).put('seen', seen.at(-1));
      });
      t.deepEqual([seen, await results.get('seen')], [[1, 0], 0]);
    },
  );

  test.serial(`a transaction does not move past the deadline of a key that it saw by ${name}`, async (t) => {
    const { world, keys, clock } = await scene();
    const other = await world.store.keyspace('other');
    const seen = await world.store.transaction(async (tx) => {
      const before = await read(tx.use(keys));
      clock.advance(SECOND_MS);
      await other.put('changed', true);
      await tx.use(other).get('changed');
      return [before, Number(await tx.use(keys).has('b'))];
    });
    t.is(seen[0], seen[1]);
  });
}

test.serial(
  'a key that is put again while a sweep has it in hand stays, and expires in its turn',
  async (t) => {
    const world = await stillWorld({ shards: 1 }, TINY_TABLES);
    const [keys, { clock }] = [await openKeys(world.store), world.volume];
    await keys.batch([...'abc'].map((key) => put(key, LARGE, SECOND_MS)));
    clock.advance(SECOND_MS);
    // A sync on the shard's own thread could not be held, and a read rules that out.
    await keys.has('a');
    await runUntilHeld(world, isWalSync);
    const renewing = keys.batch([put('a', 'for ever'), put('b', 'for an hour', HOUR_MS)]);
    await runUntilHeld(world, isWalSync);
    const sweeping = keys.removeExpired();
    await runUntilHeld(world, isWalSync);
    await carryOn(world);
    await renewing;
    t.is(await sweeping, 1);
    t.deepEqual(await keys.getMany([...'abc']), ['for ever', 'for an hour', undefined]);
    clock.advance(HOUR_MS);
    t.deepEqual([await keys.count(), await keys.removeExpired()], [1, 1]);
  },
);

const RESTARTS = {
  'no restart': async () => {},
  'a close': (world) => world.store.close().then(() => world.reopen()),
  'a power cut': (world) => world.losePower(0).then(() => world.reopen()),
  'a recovery': async (world) => {
    await world.store.close();
    await world.start().recover(world.options);
    await world.reopen();
  },
};

for (const [name, restart] of Object.entries(RESTARTS)) {
  test.serial(
    `expired keys give their space back after ${name}, with nobody opening the keyspace`,
    async (t) => {
      const world = await stillWorld({}, TINY_TABLES);
      const keys = await openKeys(world.store);
      await keys.batch(many(200, SECOND_MS));
      await keys.batch(many(100, HOUR_MS));
      const before = await usedBytes(world);
      await restart(world);
      for (const [ms, share] of [
        [2 * SECOND_MS, 0.5],
        [HOUR_MS, 0],
      ]) {
        world.volume.clock.advance(ms);
        await settle(world);
        t.true(Math.abs((await usedBytes(world)) / before - share) <= share / 10);
      }
      await world.store.close();
      for (const shard of [0, 1]) t.true(bytesOf(world, filesLike(world, /^(sorted|values)/, shard)) < 5000);
    },
  );
}

test.serial('a store that is closed before any sweep is due removes what has expired', async (t) => {
  const { world, clock } = await scene();
  clock.advance(2 * HOUR_MS);
  await world.store.close();
  await world.reopen();
  t.true((await usedBytes(world)) < 20);
});

test.serial('a key that is refreshed again and again leaves nothing behind', async (t) => {
  const world = await stillWorld({ shards: 1 }, TINY_TABLES);
  const keys = await openKeys(world.store);
  await keys.put('key', 'value', { ttlMs: SECOND_MS });
  const once = await usedBytes(world);
  for (let round = 0; round < quickOrAll(10, 100); round++) {
    world.volume.clock.advance(SECOND_MS - 1);
    await Promise.all(Array.from({ length: 500 }, () => keys.put('key', 'value', { ttlMs: SECOND_MS })));
    await settle(world);
  }
  t.deepEqual([await keys.get('key'), await keys.count(), await usedBytes(world)], ['value', 1, once]);
  await world.store.close();
  t.true(bytesOf(world, filesLike(world, /^(sorted|values)/)) < 1000);
});

test.serial('deadlines hold in a backup and under readOnly, and verify accepts them', async (t) => {
  const { world, keys, clock } = await scene();
  await keys.compact();
  t.deepEqual((await world.store.verify()).problems, []);
  await world.store.backup('/data/app/backup');
  await world.store.close();
  for (const path of [undefined, '/data/app/backup']) {
    const store = await world.start().open({ readOnly: true }, path);
    const reads = await openKeys(store);
    t.deepEqual(await readAll(reads), expectedAfter(0));
    clock.advance(SECOND_MS);
    t.deepEqual(await readAll(reads), expectedAfter(SECOND_MS));
    t.deepEqual((await store.verify()).problems, []);
    await t.throwsAsync(reads.removeExpired(), { code: 'READ_ONLY' });
    await store.close();
    clock.advance(-SECOND_MS);
  }
});

test.serial('a damaged large value that has a deadline is found, and given up', async (t) => {
  const world = await stillWorld({ shards: 1 }, TINY_TABLES);
  const keys = await openKeys(world.store);
  await keys.batch([put('damaged', LARGE, HOUR_MS), put('sound', 'value', HOUR_MS)]);
  await keys.compact();
  const [path] = filesLike(world, /^values/);
  const bytes = world.volume.read(path);
  bytes[bytes.indexOf('xxxx')] ^= 1;
  world.volume.get(path).replace(bytes);
  t.like((await world.store.verify()).problems, [{ key: 'keys/damaged' }]);
  world.process.events.release();
  t.is((await world.store.recover()).lost.length, 1);
  t.deepEqual([await keys.count(), await keys.ttlMs('sound')], [1, HOUR_MS]);
});

/** A third of the keys each: for a second, for an hour and for ever. */
async function fillCache(world) {
  await world.reopen();
  const ttls = [SECOND_MS, HOUR_MS, undefined];
  const valueOf = (n) => world.random.bytes(n % 10 === 0 ? 600 : 10);
  await world.tables.cache.batch(
    world.store,
    Array.from({ length: 60 }, (_, n) => put(`k${n}`, valueOf(n), ttls[n % 3])),
  );
  await world.process.events.quiet();
}

async function expireAndRenew(world) {
  world.volume.clock.advance(2 * SECOND_MS);
  const renewals = [put('k0', world.random.bytes(600), HOUR_MS), put('k3', world.random.bytes(5))];
  await world.tables.cache.batch(world.store, renewals);
}

test.serial('a crash at any step of a sweep loses no live key, and keeps no expired one', async (t) => {
  const steps = await sweep({
    seed: 1,
    stride: STRIDE,
    tuning: TINY_TABLES,
    setUp: (world) => world.useTables(),
    prepare: fillCache,
    act: async (world) => {
      await expireAndRenew(world);
      await world.tables.ledger.act(world.store, async () => ({
        next: new Map(),
        call: async () => (await world.tables.ledger.open(world.store)).compact(),
      }));
    },
  });
  t.true(steps > 20, `the scenario has only ${steps} steps`);
});

for (const fault of quickOrAll(['a full disk', 'one failed sync'], Object.keys(FAULTS))) {
  test.serial(`after ${fault} at any step of a sweep, it is made again unasked`, async (t) => {
    for (let step = 0, hasBegun = true; hasBegun; step += STRIDE) {
      const world = new World(2, {}, TINY_TABLES);
      world.useTables();
      await fillCache(world);
      inject(world, fault, step);
      await world.survive(expireAndRenew(world));
      await world.process.events.quiet();
      hasBegun = world.isFaulty;
      await heal(world);
      world.volume.clock.advance(2 * HOUR_MS);
      await settle(world);
      t.is(await (await world.tables.cache.open(world.store)).removeExpired(), 0, `at step ${step}`);
      await world.losePower();
      await (await world.reopen()).close();
    }
  });
}
