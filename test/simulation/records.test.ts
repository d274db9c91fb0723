import test from 'ava';
import { carryOn, isWalSync, runUntilHeld, stateOf, stillWorld } from './scenes.ts';
import { checkTables } from './table-audit.ts';

const range = (count) => [...Array(count).keys()];
const syncsOf = (world) => world.process.steps.filter(isWalSync).length;

function failNextSync(world) {
  world.process.failsAt = (step) => {
    if (!isWalSync(step)) return undefined;
    world.process.failsAt = () => undefined;
    return 'EIO';
  };
}

test('updates of different records share their syncs', async (t) => {
  const world = await stillWorld({ shards: 1 });
  const items = await world.store.collection('items', { indexes: ['k'] });
  await items.insertMany(range(40).map((k) => ({ k, n: 0 })));
  const before = syncsOf(world);
  await runUntilHeld(world, isWalSync);
  const updates = Promise.all(range(40).map((k) => items.update({ k }, (item) => void item.n++)));
  await runUntilHeld(world, ({ kind }) => kind === 'sync');
  await carryOn(world);
  await updates;
  t.is(await items.count({ n: 1 }), 40);
  t.true(syncsOf(world) - before <= 4, `they took ${syncsOf(world) - before} syncs`);
});

test('transactions that read a common key share their syncs, and a write to it waits for them', async (t) => {
  const world = await stillWorld({ shards: 1 });
  const keys = await world.store.keyspace('keys');
  await keys.put('common', 1);
  const before = syncsOf(world);
  await runUntilHeld(world, ({ kind }) => kind === 'sync');
  const copy = (key) =>
    world.store.transaction(async (tx) => tx.use(keys).put(key, await tx.use(keys).get('common')), {
      retries: 0,
    });
  const copies = Promise.all(range(20).map(String).map(copy));
  await runUntilHeld(world, ({ kind }) => kind === 'sync');
  const put = keys.put('common', 2);
  await carryOn(world);
  await Promise.all([copies, put]);
  t.deepEqual(new Set(await keys.getMany(range(20).map(String))), new Set([1]));
  t.true(syncsOf(world) - before <= 4, `they took ${syncsOf(world) - before} syncs`);
});

test('a write into a range waits for the commit of a transaction that has read it', async (t) => {
  const world = await stillWorld({ shards: 2 });
  const [read, written] = [await world.store.collection('read'), await world.store.collection('written')];
  await read.insert('on the second shard');
  const isSecondSync = ({ kind, path }) => kind === 'sync' && path.includes('shard-1');
  await runUntilHeld(world, isSecondSync);
  const committing = world.store.transaction(async (tx) =>
    tx.use(written).insert(await tx.use(read).count()),
  );
  await runUntilHeld(world, isSecondSync);
  const inserting = read.insert('on the first shard');
  const state = stateOf(inserting);
  await runUntilHeld(world, isSecondSync);
  t.deepEqual([state.status, await read.count(), await written.count()], ['pending', 1, 0]);
  await carryOn(world);
  await Promise.all([committing, inserting]);
  t.deepEqual(await written.search().toArray(), [1]);
});

test('a write that rests on a search is refused while a shard has stopped', async (t) => {
  const world = await stillWorld();
  const items = await world.store.collection('items');
  await items.insertMany([1, 2, 3, 4]);
  await items.contains(0);
  failNextSync(world);
  const { action } = await t.throwsAsync(items.insertUnique('once'), { code: 'OUTCOME_UNKNOWN' });
  const retries = [
    () => items.insertUnique('once'),
    () =>
      world.store.transaction(
        async (tx) => (await tx.use(items).contains('once')) || tx.use(items).insert('once'),
      ),
  ];
  for (const retry of [...retries, ...retries]) t.like(await t.throwsAsync(retry), { code: 'IO', action });
  await world.store.uncorrupt(action);
  await retries[1]();
  t.is(await items.count({ $eq: 'once' }), 1);
});

test('after a failure in a bulk insert, uncorrupt is all that the collection needs', async (t) => {
  const world = await stillWorld();
  const items = await world.store.collection('items', { indexes: [{ fields: ['n'], unique: true }] });
  function* failing() {
    for (const n of range(2000)) {
      if (n === 1000) failNextSync(world);
      yield { n };
    }
  }
  await t.throwsAsync(items.insertMany(failing()));
  await world.store.uncorrupt(world.failures[0].action);
  await world.store.transaction((tx) => tx.use(items).insert({ n: 0 }));
  await items.insert({ n: 1 });
  t.deepEqual(await items.search().toArray(), [{ n: 0 }, { n: 1 }]);
  await checkTables(world.process.engine);
});

test('a count that an index covers reads no record', async (t) => {
  const world = await stillWorld({}, { pagedValueBytes: 0 });
  const items = await world.store.collection('items', { indexes: ['tags', 'name', { fields: ['g', 'n'] }] });
  await items.insertMany(range(30).map((n) => ({ n, g: n % 3, name: `name ${n}`, tags: [n % 2, 2] })));
  world.process.failsToRead = (path) => path.includes('values-');
  const filters = [
    { g: 1 },
    { g: 1, n: { $gt: 3, $lt: 9 } },
    { tags: { $in: [1, 2] } },
    { name: /^name 1/ },
    { $or: [{ g: 0 }, { tags: 0 }] },
  ];
  t.deepEqual(await Promise.all(filters.map((filter) => items.count(filter))), [10, 2, 30, 11, 20]);
  await t.throwsAsync(items.count({ n: 1 }), { code: 'IO' });
});

/** Fails the sync of the first commit that changes the catalog after `skipped` others have. The commit survives. */
function failCatalogCommit(world, skipped) {
  const { coordinator } = world.process.engine;
  const { commit } = coordinator;
  let remaining = skipped;
  coordinator.commit = (parts, durable) => {
    const changesCatalog = parts.some(({ operations }) => operations.some(({ table }) => table === 0));
    if (changesCatalog && remaining-- === 0) failNextSync(world);
    return commit.call(coordinator, parts, durable);
  };
}

test('an index whose change has an unknown outcome is as unique as it says', async (t) => {
  const world = await stillWorld({ shards: 1 });
  const open = (unique) => world.store.collection('items', { indexes: [{ fields: ['n'], unique }] });
  const items = await open(true);
  await items.insert({ n: 1 });
  failCatalogCommit(world, 1);
  await world.store.uncorrupt((await t.throwsAsync(open(false), { code: 'OUTCOME_UNKNOWN' })).action);
  await items.insert({ n: 1 });
  t.deepEqual(await items.indexes(), [{ fields: ['n'], unique: false }]);
  await checkTables(world.process.engine);
});

test('a bulk insert whose last commit has an unknown outcome appears once, and not within a transaction', async (t) => {
  const world = await stillWorld({ shards: 1 });
  const [items, keys] = [await world.store.collection('items'), await world.store.keyspace('keys')];
  failCatalogCommit(world, 1);
  const { action } = await t.throwsAsync(items.insertMany(range(300).values()), { code: 'OUTCOME_UNKNOWN' });
  await world.store.uncorrupt(action);
  const counts = [];
  await world.store.transaction(async (tx) => {
    counts.push(await tx.use(items).count({ $gte: 0 }));
    await items.delete('1');
    counts.push(await tx.use(items).count({ $gte: 0 }));
    await tx.use(keys).put('done', true);
  });
  t.deepEqual(counts, [0, 0, 299, 299]);
});

test('a transaction that asks for a record of a failed bulk insert still commits', async (t) => {
  const world = await stillWorld({ shards: 1 });
  const [items, keys] = [await world.store.collection('items'), await world.store.keyspace('keys')];
  function* failing() {
    yield* range(3000);
    failNextSync(world);
    yield* range(3000);
  }
  await t.throwsAsync(items.insertMany(failing()));
  await world.store.uncorrupt(world.failures[0].action);
  await world.store.transaction(
    async (tx) => tx.use(keys).put('found', (await tx.use(items).get('1')) ?? 'nothing'),
    { retries: 1 },
  );
  t.is(await keys.get('found'), 'nothing');
});

test('an insert that an earlier update would have matched does not show before it', async (t) => {
  const world = await stillWorld({ shards: 2 });
  const items = await world.store.collection('items');
  await items.insert('new');
  const isSecondSync = ({ kind, path }) => kind === 'sync' && path.includes('shard-1');
  await runUntilHeld(world, isSecondSync);
  const writes = Promise.all([items.update({ $eq: 'new' }, () => 'done'), items.insert('new')]);
  await runUntilHeld(world, isSecondSync);
  t.deepEqual(await items.search().toArray(), ['new']);
  await carryOn(world);
  await writes;
  t.deepEqual(await items.search().toArray(), ['done', 'new']);
});

test('a range that a commit in doubt has read takes no write until that is settled', async (t) => {
  const world = await stillWorld({ shards: 2 });
  const [read, written] = [await world.store.collection('read'), await world.store.collection('written')];
  await read.insert('on the second shard');
  failNextSync(world);
  const body = async (tx) => tx.use(written).insert(await tx.use(read).count());
  const { action } = await t.throwsAsync(world.store.transaction(body), { code: 'OUTCOME_UNKNOWN' });
  await t.throwsAsync(read.insert('on the first shard'), { code: 'IO' });
  await world.store.uncorrupt(action);
  await read.insert('later');
  t.deepEqual([await read.count(), await written.search().toArray()], [2, [1]]);
});

test('reads that a transaction makes side by side are of one moment', async (t) => {
  for (const seed of range(12)) {
    const world = await stillWorld({}, {}, seed);
    const [keys, other] = [await world.store.keyspace('keys'), await world.store.keyspace('other')];
    const afterHops = async (read) => {
      for (let hop = 0; hop < seed; hop++) await undefined;
      return read();
    };
    const seen = await world.store.transaction(async (tx) => {
      await tx.use(keys).keys({ lt: 'a' })[Symbol.asyncIterator]().next();
      await world.store.transaction((inner) =>
        Promise.all([inner.use(keys).put('a', 1), inner.use(other).put('a', 1)]),
      );
      return Promise.all([tx.use(other).count(), afterHops(() => tx.use(keys).count())]);
    });
    t.is(seen[0], seen[1], `seed ${seed}`);
  }
});

test('DUPLICATE names no record that a refused insertMany would have made', async (t) => {
  const { store } = await stillWorld({ shards: 1 });
  const indexes = [{ fields: ['name'], unique: true }];
  const users = await store.collection('users', { duplicates: 'ignore', indexes });
  await users.insert({ name: 'a' });
  const refused = users.insertMany([1, 2].map((n) => ({ name: 'a', n })));
  await t.throwsAsync(refused, { code: 'DUPLICATE', message: /^Another of the new records .* same name/ });
});
