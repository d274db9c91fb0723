// Faults and calls that meet the upkeep of tables at an awkward moment.
import test from 'ava';
import { I_KNOW_WHAT_I_AM_DOING } from '../../src/index.ts';
import { pagesOf } from '../support/pages.ts';
import { collect } from '../support/stores.ts';
import {
  bytesOf,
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

const keyOf = (number) => `key-${String(number).padStart(5, '0')}`;
const numbers = (count) => Array.from({ length: count }, (_, index) => index);
const puts = (count, value) => numbers(count).map((number) => ({ type: 'put', key: keyOf(number), value }));
const ONE_FILE = { writeBufferBytes: 1e6, sortedFileBytes: 1e6, ownFileBytes: 1e6 };

async function scene(tuning = {}, options = {}) {
  const world = await stillWorld({ shards: 1, ...options }, { ...TINY_TABLES, ...tuning });
  return { world, store: world.store, keyspace: await world.store.keyspace('k', { values: 'utf8' }) };
}

function fillDisk(world) {
  world.onStart = (process) => (process.failsAt = ({ grows }) => (grows ? 'ENOSPC' : undefined));
  world.onStart(world.process);
}

/** For work that rests on real turns of the event loop, which the queue cannot see. */
async function runOut(world) {
  for (let round = 0; round < 5; round++) await world.process.events.quiet();
}

for (const rival of ['a compaction', 'another verification']) {
  test.serial(`a reload gets through while ${rival} waits for a verification`, async (t) => {
    const { world, store, keyspace } = await scene();
    // Checking so much WAL takes two steps, and no checkpoint is written between them.
    for (let round = 0; round < 36; round++) await store.blocks.write(Buffer.alloc(120_000));
    let isChecking = false;
    world.process.failsToRead = (path) => void (isChecking ||= path.includes('/wal-'));
    const calls = [stateOf(store.verify())];
    if (rival === 'another verification') calls.push(stateOf(store.verify()));
    while (!isChecking)
      for (const held of ['toShard', 'toFacade']) await runUntilHeld(world, ({ kind }) => kind === held);
    await runOut(world);
    if (rival === 'a compaction') calls.push(stateOf(keyspace.compact()));
    world.process.failsAt = (step) => (isWalSync(step) ? 'EIO' : undefined);
    stateOf(keyspace.put('key', 'value'));
    await runOut(world);

    world.process.failsAt = () => undefined;
    const reloading = stateOf(store.uncorrupt({ kind: 'reloadShard', shard: 0 }));
    await carryOn(world);
    await runOut(world);
    t.deepEqual(
      [reloading, ...calls].map(({ status }) => status),
      ['resolved', 'rejected', 'rejected'],
    );
  });
}

/** The checkpoint fails after it has moved the writer, so the next leaves the writer where it is. */
async function failOneCheckpoint(world, keyspace) {
  world.process.failsAt = ({ path }) => (path.endsWith('.pending') ? 'ENOSPC' : undefined);
  await keyspace.compact().catch(() => {});
  world.process.failsAt = () => undefined;
}

test.serial(
  'a close after a failed checkpoint leaves the room that a drop needs on a full disk',
  async (t) => {
    const { world, store, keyspace } = await scene({ ...ONE_FILE, closedWalBytes: 40_000 });
    await failOneCheckpoint(world, keyspace);
    await keyspace.batch(puts(2000, 'value'));
    await store.close();
    fillDisk(world);
    const again = await (await world.start().open(world.options)).keyspace('k');
    t.true(await again.delete(keyOf(0)));
    await again.drop(I_KNOW_WHAT_I_AM_DOING);
    await settle(world);
    t.deepEqual(filesLike(world, /^sorted-/), []);
  },
);

test.serial(
  'a close after a failed checkpoint leaves room for the outcome of a batch in doubt',
  async (t) => {
    const { world, store, keyspace } = await scene({ ...ONE_FILE, closedWalBytes: 80_000 }, { shards: 2 });
    await failOneCheckpoint(world, keyspace);
    await keyspace.batch(puts(4000, 'old'));
    await store.flush();
    // One shard's prepare is durable, and the other's may be.
    let syncs = 0;
    world.process.failsAt = (step) => (isWalSync(step) && ++syncs === 2 ? 'EIO' : undefined);
    await t.throwsAsync(keyspace.batch(puts(10, 'new')), { code: 'OUTCOME_UNKNOWN' });
    await store.close();
    fillDisk(world);
    const again = await (await world.start().open(world.options)).keyspace('k');
    t.is(new Set(await again.getMany(numbers(10).map(keyOf))).size, 1);
  },
);

test.serial('the files that a failed checkpoint has kept go after the next change', async (t) => {
  const { world, keyspace } = await scene(ONE_FILE);
  await keyspace.batch(puts(1000, 'old'));
  await keyspace.compact();
  await keyspace.batch(puts(1000, 'new'));
  await failOneCheckpoint(world, keyspace);
  await keyspace.put('key', 'value');
  await settle(world);
  t.false(filesLike(world, /^sorted-/).includes(world.path(0, 'sorted-1.dat')));
});

test.serial('a count that a passing read error has left in doubt is found by verify', async (t) => {
  const { world, store, keyspace } = await scene(ONE_FILE);
  const items = await store.collection('items');
  const [id] = await items.insertMany(numbers(50));
  await keyspace.batch(puts(100, 'old'));
  await keyspace.compact();
  await items.get(id);
  world.process.failsToRead = (path) => path.includes('/sorted-');
  await Promise.all([keyspace.put(keyOf(7), 'new'), items.delete(id)]);
  world.process.failsToRead = () => false;
  await t.throwsAsync(keyspace.count(), { code: 'CORRUPTED' });
  t.false((await store.verify()).ok);
  t.deepEqual((await store.recover()).lost, []);
  t.deepEqual([(await store.verify()).ok, await keyspace.count(), await items.count()], [true, 100, 49]);
});

test.serial('a page that becomes unreadable during a recovery is reported as lost', async (t) => {
  const { world, store, keyspace } = await scene(ONE_FILE);
  await keyspace.batch(puts(600, 'value'));
  await store.close();
  const [path] = filesLike(world, /^sorted-/);
  flipBit(world, path, pagesOf(world.volume.read(path)).at(-1).position + 14);
  // The sector can be read once.
  let reads = 0;
  world.start().failsToRead = (file, position, length) =>
    file === path && position <= 2048 && position + length > 2048 && ++reads > 1;
  const { lost } = await world.process.recover(world.options);
  const keys = await collect((await (await world.start().open(world.options)).keyspace('k')).keys());
  const isReported = (key) => lost.some(({ range }) => key > range.gt && key < range.lt);
  t.true(keys.length < 600);
  t.deepEqual(
    numbers(600)
      .map(keyOf)
      .filter((key) => !isReported(key)),
    keys,
  );
});

test.serial(
  'on a full disk, dropping keyspaces whose large values lie mixed gives their space back',
  async (t) => {
    const { world, store, keyspace } = await scene({ ...ONE_FILE, pagedValueBytes: 4, closedWalBytes: 0 });
    const other = await store.keyspace('other', { values: 'utf8' });
    await Promise.all(
      numbers(4000).flatMap((number) => [keyspace, other].map((each) => each.put(keyOf(number), 'large'))),
    );
    await store.close();
    fillDisk(world);
    const again = await world.start().open(world.options);
    for (const name of ['k', 'other']) {
      await (await again.keyspace(name)).drop(I_KNOW_WHAT_I_AM_DOING);
      await settle(world);
    }
    t.is(bytesOf(world, filesLike(world, /^values-/)), 0);
  },
);
