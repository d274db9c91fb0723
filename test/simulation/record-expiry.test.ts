import test from 'ava';
import { countKeys } from '../../src/coordinator/tables/scan.ts';
import { readListings } from '../../src/coordinator/tables/catalog-keys.ts';
import { eventually } from '../support/openers.ts';
import { STRIDE } from '../support/run-size.ts';
import { collect } from '../support/stores.ts';
import { nextChanges } from '../support/watchers.ts';
import { HOUR_MS, stopClock } from './clock.ts';
import { carryOn, isWalSync, runUntilHeld, stillWorld } from './scenes.ts';
import { checkTables } from './table-audit.ts';

const expiry = { field: 'at' };
const UNIQUE = { indexes: [{ fields: ['k'], unique: true }] };
const range = (count) => [...Array(count).keys()];
const keysOf = async (items) => (await collect(items)).map(({ k }) => k);

/** With those that have expired. */
async function countStored({ process }) {
  const { shards } = process.engine;
  return countKeys(shards, (await readListings(shards[0])).get('items').description.tables[0]);
}

/** Of the records, those with an even `k` expire in an hour. No sweep comes until `sweep` is called. */
async function scene(t, options = {}, count = 4, seed = 1) {
  const [clock, world] = [stopClock(t), await stillWorld({}, {}, seed)];
  const items = await world.store.collection('items', { expiry, ...options });
  await carryOn(world);
  const stored = range(count).map((k) => ({ k, g: 0, at: clock.inHours(k % 2 === 0 ? 1 : 100) }));
  const ids = await items.insertMany(stored);
  const sweep = () => world.store.collection('items').then(() => carryOn(world));
  return { clock, world, items, stored, ids, sweep };
}

for (const options of [{}, { indexes: ['g', 'k'] }, { ...UNIQUE, duplicates: 'reject' }]) {
  test.serial(
    `no call finds what has expired and is still stored, with ${JSON.stringify(options)}`,
    async (t) => {
      const { clock, world, items, stored, ids } = await scene(t, options);
      await items.contains(stored[0]);
      clock.now += HOUR_MS - 1;
      t.is(await items.count(), 4);
      clock.now++;
      const read = async (view) => {
        t.is(await view.get(ids[0]), undefined);
        t.deepEqual([await view.contains(stored[0]), await view.contains(stored[1])], [false, true]);
        t.deepEqual([await view.count(), await view.count({ g: 0 }), await view.count({ k: 0 })], [2, 2, 0]);
        t.is(await view.count({ at: { $gt: new Date(0) } }), 2);
        t.deepEqual([await view.find({ g: 0 }), await view.find({ k: 2 })], [stored[1], undefined]);
        t.deepEqual(await keysOf(view.search(() => true)), [1, 3]);
        for (const sort of [{ k: 1 }, { at: 1 }, { g: -1 }])
          t.deepEqual(await keysOf(view.search({}, { sort, limit: 1, fields: ['k'] })), [1]);
        const { next } = await view.page({ g: 0 }, { limit: 1 });
        t.deepEqual(await view.page({ g: 0 }, { limit: 1, after: next }), { entries: [[ids[3], stored[3]]] });
        t.like(await view.summarize({}, { sum: 'k' }), [{ count: 2, sum: 4 }]);
      };
      const write = async (view) => {
        await t.throwsAsync(view.set(ids[0], {}), { code: 'NOT_FOUND' });
        await t.throwsAsync(view.replace(stored[0], {}), { code: 'NOT_FOUND' });
        await t.throwsAsync(view.removeItem(stored[0]), { code: 'NOT_FOUND' });
        t.false(await view.delete(ids[0]));
        t.is(await view.update({ k: 0 }, { $unset: { at: 1 } }), 0);
        t.is(await view.update({ k: 0 }, () => ({})), 0);
        t.is(await view.updateOne({ k: 2 }, { $unset: { at: 1 } }), undefined);
        t.deepEqual(await view.remove({ k: 0 }), []);
      };
      await read(items);
      await write(items);
      await world.store.transaction((tx) => read(tx.use(items)).then(() => write(tx.use(items))));
      const snapshot = world.store.snapshot();
      await read(snapshot.use(items));
      await snapshot.close();
      t.is(await countStored(world), 4);
    },
  );
}

test.serial('look-ups and top-N keep to their indexes, and get past many expired entries', async (t) => {
  const { clock, items } = await scene(t, { indexes: ['g', 'k'] }, 1500);
  await items.update({}, (item) => ({ ...item, at: clock.inHours(item.k < 1400 ? 1 : 100) }));
  clock.now += HOUR_MS;
  t.is((await items.find({ g: 0 })).k, 1400);
  t.deepEqual([await items.count(), await items.count({ g: 0 })], [100, 100]);
  const top = await items.explain({}, { sort: { k: -1 }, limit: 3 });
  t.true(top.sortedByIndex && top.recordsRead < 30, JSON.stringify(top));
  t.like(await items.explain({ k: 1401 }), { indexes: [['k']], recordsRead: 1 });
});

test.serial(
  'a snapshot keeps what had not expired when it was taken, under the rule of that time',
  async (t) => {
    const { clock, world, items, sweep } = await scene(t);
    const before = world.store.snapshot();
    clock.now += HOUR_MS;
    const after = world.store.snapshot();
    await sweep();
    await world.store.collection('items', { expiry: null });
    t.is(await countStored(world), 2);
    t.deepEqual([await keysOf(before.use(items)), await before.use(items).count()], [[0, 1, 2, 3], 4]);
    t.deepEqual([await keysOf(after.use(items)), await after.use(items).count()], [[1, 3], 2]);
  },
);

const TAKERS = {
  'an insert': (items) => items.insert({ k: 0 }),
  'an insertMany': (items) => items.insertMany([{ k: 0 }, { k: 2 }]),
  'a bulk insert': (items) => items.insertMany([...range(2100).map((n) => ({ n })), { k: 0 }]),
  'an upsert': (items) => items.update({ k: 0 }, { $set: { g: 1 } }, { upsert: true }),
  'racing upserts': (items) =>
    Promise.all([0, 2, 0, 2].map((k) => items.update({ k }, { $inc: { n: 1 } }, { upsert: true }))),
  'an update': (items) => items.update({ k: 1 }, () => ({ k: 0 })),
  'a set': (items, { ids }) => items.set(ids[1], { k: 0 }),
  'a transaction': (items, { world }) => world.store.transaction((tx) => tx.use(items).insert({ k: 0 })),
};

for (const [name, take] of Object.entries(TAKERS)) {
  test.serial(`a unique value whose holder has expired is free for ${name}`, async (t) => {
    const made = await scene(t, { ...UNIQUE, duplicates: 'ignore' });
    const { clock, world, items, sweep } = made;
    if (!name.includes('upsert')) await t.throwsAsync(take(items, made), { code: 'DUPLICATE' });
    clock.now += HOUR_MS;
    await take(items, made);
    await sweep();
    t.is(await items.count({ k: 0 }), 1);
    await t.throwsAsync(items.insert({ k: 0, other: true }), { code: 'DUPLICATE' });
    await checkTables(world.process.engine);
  });
}

test.serial('an expired item is no duplicate, nor in the way of a new unique index', async (t) => {
  for (const duplicates of ['ignore', 'reject']) {
    const { clock, world, items, stored, ids } = await scene(t, { duplicates });
    await items.insert({ k: 2 });
    clock.now += HOUR_MS;
    t.not(await items.insert(stored[0]), ids[0]);
    await world.store.collection('items', UNIQUE);
    t.deepEqual(await keysOf(items), [1, 3, 2]);
    await checkTables(world.process.engine);
  }
});

test.serial('inserts of unique values share their syncs while expired records wait', async (t) => {
  const { clock, world, items } = await scene(t, UNIQUE);
  clock.now += HOUR_MS;
  await runUntilHeld(world, isWalSync);
  const before = world.process.steps.filter(isWalSync).length;
  const inserts = Promise.all(range(40).map((n) => items.insert({ k: 10 + n, at: clock.inHours(1) })));
  await runUntilHeld(world, ({ kind }) => kind === 'sync');
  await carryOn(world);
  await inserts;
  const syncs = world.process.steps.filter(isWalSync).length - before;
  t.true(syncs < 20, `they took ${syncs} syncs`);
});

test.serial(
  'a sweep spares a record whose Date is on its way, and tells watchers of the others',
  async (t) => {
    const { clock, world, items, ids } = await scene(t);
    const watcher = items.watch({ k: 2 });
    await runUntilHeld(world, ({ kind }) => kind === 'sync');
    const moving = items.update({ k: 0 }, { $set: { at: clock.inHours(5) } });
    await runUntilHeld(world, ({ kind }) => kind === 'sync');
    clock.now += HOUR_MS;
    await world.store.collection('items');
    await runUntilHeld(world, ({ kind }) => kind === 'sync');
    await carryOn(world);
    t.is(await moving, 1);
    t.deepEqual(await nextChanges(watcher, 1), [{ id: ids[2] }]);
    t.deepEqual([await keysOf(items), await countStored(world)], [[0, 1, 3], 3]);
  },
);

test.serial('an update that has searched ahead leaves alone what expires before its turn', async (t) => {
  const { clock, world, items, ids } = await scene(t);
  let release;
  const validate = (value) => new Promise((resolve) => (release = () => resolve({ value })));
  const slow = await world.store.collection('items', { schema: { '~standard': { version: 1, validate } } });
  const calls = [
    slow.insert({ k: 9 }),
    items.set(ids[0], { k: 0 }),
    items.update({ k: 2 }, { $unset: { at: 1 } }),
  ];
  const outcomes = Promise.allSettled(calls);
  await carryOn(world);
  clock.now += HOUR_MS;
  release();
  t.like(await outcomes, [{ status: 'fulfilled' }, { reason: { code: 'NOT_FOUND' } }, { value: 0 }]);
});

test.serial('a transaction runs again instead of bringing back what has expired meanwhile', async (t) => {
  const { clock, world, items, ids } = await scene(t);
  const counts = [];
  await world.store.transaction(async (tx) => {
    const view = tx.use(items);
    const item = await view.get(ids[0]);
    clock.now += HOUR_MS;
    counts.push(await view.count());
    if (item !== undefined) await view.set(ids[0], { k: 0 });
  });
  t.deepEqual(
    [counts, await keysOf(items)],
    [
      [4, 2],
      [1, 3],
    ],
  );
});

test.serial('a reader sees nothing that has expired, removes nothing and changes no rule', async (t) => {
  const { clock, world } = await scene(t);
  await world.store.close();
  clock.now += HOUR_MS;
  world.store = await world.start().open({ ...world.options, readOnly: true });
  const items = await world.store.collection('items', { expiry: null });
  await carryOn(world);
  t.deepEqual([await keysOf(items), await countStored(world)], [[1, 3], 4]);
});

test.serial(
  'more records than one commit takes are removed after a restart, with nobody opening them',
  async (t) => {
    const { clock, world } = await scene(t, UNIQUE, 2200);
    await world.losePower();
    clock.now += HOUR_MS;
    await world.reopen();
    world.process.link.startUpkeep();
    await eventually(async () => (await countStored(world)) === 1100);
    await t.notThrowsAsync(checkTables(world.process.engine));
  },
);

test.serial(
  'a crash at any step of a change of the rule leaves one rule, and nothing comes back',
  async (t) => {
    for (let steps = 0, hasCrashed = true; hasCrashed; steps += STRIDE) {
      const { clock, world, items } = await scene(t, UNIQUE, 4, steps);
      await items.update({ k: 1 }, { $set: { until: clock.inHours(0) } });
      clock.now += HOUR_MS;
      world.process.crashAfter(steps);
      await world.survive(world.store.collection('items', { expiry: { field: 'until' } }));
      hasCrashed = world.process.dead;
      await world.losePower();
      const again = await (await world.reopen()).collection('items');
      const { field } = (await readListings(world.process.engine.shards[0])).get('items').description.expiry;
      t.true(hasCrashed || field === 'until');
      t.deepEqual(await keysOf(again), field === 'until' ? [3] : [1, 3]);
      await carryOn(world);
      await checkTables(world.process.engine);
    }
  },
);

test.serial('a removal that a reload has lost is made again, and its values stay free', async (t) => {
  const [clock, world] = [stopClock(t), await stillWorld({ shards: 1, durability: 'buffered' })];
  const items = await world.store.collection('items', { expiry, ...UNIQUE });
  await items.insertMany([0, 1].map((k) => ({ k, at: clock.inHours(1) })));
  await world.store.flush();
  const sweepLater = async () => {
    clock.now += HOUR_MS;
    await world.store.collection('items');
    await carryOn(world);
  };
  // The second finds that nothing is left to wait for.
  await sweepLater();
  await sweepLater();
  t.is(await countStored(world), 0);
  world.process.failsAt = ({ kind, path }) =>
    kind === 'write' && path.includes('/wal-') ? 'EIO' : undefined;
  await t.throwsAsync(world.store.flush());
  world.process.failsAt = () => undefined;
  await world.store.uncorrupt(world.failures[0].action);
  t.deepEqual([await items.count(), await countStored(world)], [0, 2]);
  await items.insert({ k: 0 });
  await sweepLater();
  t.deepEqual([await keysOf(items), await countStored(world)], [[0], 1]);
});
