import test from 'ava';
import { I_KNOW_WHAT_I_AM_DOING } from '../../src/index.ts';
import { quickOrAll } from '../support/run-size.ts';
import {
  carryOn,
  changeFile,
  checkpointsOf,
  churn,
  flipBit,
  freeOnEveryShard,
  isWalSync,
  lastGroupOffset,
  runUntilHeld,
  stateOf,
  stillWorld,
} from './scenes.ts';

const toShard =
  (index) =>
  ({ kind, shard }) =>
    kind === 'toShard' && shard === index;
const walSyncOf = (world, shard) => (event) => isWalSync(event) && event.path.startsWith(world.path(shard));

test('a batch across shards syncs on all of them at once, and has committed when that is done', async (t) => {
  const world = await stillWorld({ shards: 3 });
  const byShard = await world.fillShards(1);
  const keys = byShard.map(([{ key }]) => key);
  const syncsSince = (start) =>
    world.process.steps
      .slice(start)
      .filter(isWalSync)
      .map(({ shard }) => shard);
  const start = world.process.steps.length;
  // No shard hears of another's vote.
  await runUntilHeld(world, ({ kind }) => kind === 'toFacade');
  const batch = stateOf(freeOnEveryShard(world, byShard));
  await world.process.events.quiet();
  t.deepEqual(syncsSince(start).toSorted(), [0, 1, 2]);

  await carryOn(world);
  t.is(batch.status, 'resolved');
  t.is(syncsSince(start).length, 3);
  await world.losePower(0);
  const values = await (await world.reopen()).blocks.readMany(keys);
  t.deepEqual([...values.values()], [undefined, undefined, undefined]);
});

test('a batch that lacks one of its three prepares happens on no shard', async (t) => {
  for (const lacking of [0, 1, 2]) {
    const world = await stillWorld({ shards: 3 });
    const byShard = await world.fillShards(1);
    const keys = byShard.map(([{ key }]) => key);
    await runUntilHeld(world, walSyncOf(world, lacking));
    const batch = world.survive(freeOnEveryShard(world, byShard));
    await world.process.events.quiet();
    await world.losePower(0);
    await batch;
    const values = await (await world.reopen()).blocks.readMany(keys);
    t.is([...values.values()].filter(Boolean).length, 3);
  }
});

test('a thread that dies after writing its prepare leaves the outcome unknown, and its restart commits the batch', async (t) => {
  const world = await stillWorld();
  const byShard = await world.fillShards(1);
  const keys = byShard.map(([{ key }]) => key);
  const start = world.process.steps.length;
  await runUntilHeld(world, walSyncOf(world, 0));
  const batch = stateOf(freeOnEveryShard(world, byShard));
  await world.process.events.quiet();
  t.true(world.process.steps.slice(start).some(({ kind, shard }) => kind === 'write' && shard === 0));
  // The page cache outlives the thread.
  world.process.threads[0].kill();
  await carryOn(world);
  t.like(batch, { status: 'rejected', error: { code: 'OUTCOME_UNKNOWN' } });
  t.deepEqual([...(await world.store.blocks.readMany(keys)).values()], [undefined, undefined]);
});

test("one shard's refusal aborts a batch, whatever has become of another's prepare", async (t) => {
  const world = await stillWorld({ shards: 3 }, { inlineBytes: 0 });
  const byShard = await world.fillShards(1);
  const keys = byShard.map(([{ key }]) => key);
  world.process.failsAt = (step) =>
    walSyncOf(world, 0)(step) ? 'EIO' : step.grows && step.shard === 2 ? 'ENOSPC' : undefined;
  const doomed = world.model.batch(world.store, [200_000, 200_000, 200_000], byShard.flat());
  await t.throwsAsync(doomed, { code: 'NO_SPACE' });
  // The shard that has voted holds nothing back.
  await world.model.free(world.store, byShard[1][0]);
  await world.kill();
  const values = await (await world.reopen()).blocks.readMany(keys);
  t.deepEqual([...values.values()].map(Boolean), [true, false, true]);
});

test('a shard restarts beside a peer whose disk has failed for good, if another remembers their batch', async (t) => {
  const world = await stillWorld({ shards: 3 });
  const byShard = await world.fillShards(2);
  const freed = byShard[0].at(-1);
  await freeOnEveryShard(world, byShard);
  world.process.failsAt = (step) => (walSyncOf(world, 2)(step) ? 'EIO' : undefined);
  await t.throwsAsync(world.store.blocks.free(byShard[2][0].key), { code: 'OUTCOME_UNKNOWN' });
  world.process.threads[0].kill();
  await carryOn(world);
  t.is(await world.store.blocks.size(freed.key), undefined);
  t.is(await world.store.blocks.free(byShard[0][0].key), 128);
});

test('an outcome outlives checkpoints until the other shard has recorded it too', async (t) => {
  const world = await stillWorld({}, { checkpointBytes: 2000 });
  const byShard = await world.fillShards(2);
  await freeOnEveryShard(world, byShard);
  const before = checkpointsOf(world, 0);
  await churn(world, byShard[0].pop(), 20);
  t.true(checkpointsOf(world, 0) >= before + 2);
  await world.losePower(0);
  await t.notThrowsAsync(world.reopen());
});

test('a prepare with no outcome outlives checkpoints', async (t) => {
  const world = await stillWorld({}, { checkpointBytes: 2000 });
  const byShard = await world.fillShards(2);
  await runUntilHeld(world, toShard(0));
  const batch = freeOnEveryShard(world, byShard);
  const before = checkpointsOf(world, 1);
  await churn(world, byShard[1].pop(), 20);
  t.true(checkpointsOf(world, 1) >= before + 2);
  await carryOn(world);
  await batch;
  await world.losePower(0);
  await t.notThrowsAsync(world.reopen());
});

test("an idle shard pins neither another's WAL nor its outcomes", async (t) => {
  const world = await stillWorld({}, { checkpointBytes: 2000, keptWalBytes: 16_384 });
  const byShard = await world.fillShards(101, 10);
  const carriedBytes = () => world.volume.read(world.path(0, 'checkpoint')).readUInt32LE(52);
  const withNothingCarried = carriedBytes();
  world.process.events.release();
  for (let round = 0; round < 100; round++) await freeOnEveryShard(world, byShard);
  await world.process.events.quiet();

  await churn(world, byShard[0].pop(), 200);
  await world.process.events.quiet();
  t.is(carriedBytes(), withNothingCarried);
  t.true((await world.store.stats()).shards[0].walBytes <= 2 * 16_384);
});

test('a transaction id is not used again after a restart, so an old outcome commits no new batch', async (t) => {
  const world = await stillWorld();
  const byShard = await world.fillShards(2);
  await freeOnEveryShard(world, byShard);
  await world.losePower(0);
  await world.reopen();

  // One of the two prepares never reaches the disk.
  const frees = byShard.map(([{ key }]) => world.model.blocks.find((block) => block.key === key));
  let syncs = 0;
  world.process.crashesAt = (step) => isWalSync(step) && ++syncs === 2;
  await t.throwsAsync(world.model.batch(world.store, [], frees), { code: 'OUTCOME_UNKNOWN' });
  await world.losePower(0);
  await world.reopen();
  t.true(frees.every(({ key }) => world.model.live.some((block) => block.key === key)));
});

const DAMAGE = {
  missing: (world, path) => world.volume.get(world.path(0)).change({ unlink: path.split('/').pop() }),
  emptied: (world, path) => changeFile(world, path, () => Buffer.alloc(0)),
  'cut to its header': (world, path) => changeFile(world, path, (bytes) => bytes.subarray(0, 512)),
  "replaced by another shard's": (world, path) =>
    changeFile(world, path, () => world.volume.read(world.path(1, 'wal-0'))),
};
for (const [damage, inflict] of Object.entries(DAMAGE)) {
  test(`a participant's WAL that is ${damage} is CORRUPTED, and not a vote to abort`, async (t) => {
    const world = await stillWorld();
    await freeOnEveryShard(world, await world.fillShards(1));
    await world.losePower(0);
    inflict(world, world.path(0, 'wal-0'));
    await t.throwsAsync(world.reopen(), { code: 'CORRUPTED', message: /shard-0\/wal-0/ });
  });
}

test('a damaged prepare at the very end of a WAL is CORRUPTED once another shard has acted on it', async (t) => {
  const world = await stillWorld();
  const byShard = await world.fillShards(2);
  await freeOnEveryShard(world, byShard);
  await world.model.free(world.store, byShard[1].pop());
  await world.losePower(0);
  const path = world.path(0, 'wal-0');
  flipBit(world, path, lastGroupOffset(world, path) + 40);
  await t.throwsAsync(world.reopen(), { code: 'CORRUPTED', message: /held its part of a batch/ });
});

test('a buffered batch across shards is whole even if only one shard flushes afterwards', async (t) => {
  for (const flushed of [0, 1]) {
    const world = await stillWorld({ durability: 'buffered' });
    const byShard = await world.fillShards(1);
    await world.model.makeDurable(() => world.store.flush());
    await freeOnEveryShard(world, byShard);
    const flush = world.store.flush();
    await runUntilHeld(world, walSyncOf(world, 1 - flushed));
    await world.losePower(0);
    await world.survive(flush);
    await t.notThrowsAsync(world.reopen());
  }
});

test('writes that wait for a prepared key hold back neither its outcome nor other keys', async (t) => {
  const world = await stillWorld({}, { maxGroupBytes: 600 });
  const { blocks } = world.store;
  const [[a, otherA], [b, otherB]] = await world.fillShards(2);
  // The vote of shard 0 is not heard, so shard 1 stays prepared.
  await runUntilHeld(world, ({ kind, shard }) => kind === 'toFacade' && shard === 0);
  const first = blocks.batch({ frees: [b.key, a.key] });
  const rivals = Array.from({ length: 2000 }, (_, index) =>
    index % 2 === 0
      ? blocks.free(b.key)
      : blocks.batch({ frees: [a.key, b.key] }).then(({ freedBytes }) => freedBytes),
  );
  const rival = stateOf(rivals[0]);
  t.is((await blocks.batch({ frees: [otherB.key] })).freedBytes, 128);
  t.deepEqual(await blocks.read(b.key), b.data);
  t.is(rival.status, 'pending');

  await carryOn(world);
  t.is((await first).freedBytes, 256);
  t.deepEqual(new Set(await Promise.all(rivals)), new Set([0]));
  t.deepEqual(await blocks.read(otherA.key), otherA.data);
});

test('reads and calls keep their place among publishes, however the shards are delayed', async (t) => {
  for (let seed = 0; seed < quickOrAll(4, 20); seed++) {
    const world = await stillWorld({ shards: 3 }, {}, seed);
    const frees = (await world.fillShards(1)).map(([block]) => block);
    const before = (await world.store.blocks.byteSize()).usedBytes;
    const batch = stateOf(world.model.batch(world.store, [], frees));
    const checks = [];
    while (batch.status === 'pending') {
      checks.push(world.model.checkRead(world.store, frees), world.store.blocks.byteSize());
      await new Promise(setImmediate);
    }
    t.is((await world.store.blocks.byteSize()).usedBytes, before - 3 * 128);
    const sizes = (await Promise.all(checks)).filter(Boolean).map(({ usedBytes }) => usedBytes);
    t.true(sizes.every((size) => size === before || size === before - 3 * 128));
  }
});

test('a batch that one shard has no room for happens on none, and gives its space back', async (t) => {
  const world = await stillWorld({}, { inlineBytes: 0 });
  const byShard = await world.fillShards(1);
  world.process.failsAt = ({ path, grows }) =>
    grows && path.startsWith(world.path(1)) ? 'ENOSPC' : undefined;
  const doomed = world.model.batch(world.store, [200_000, 200_000], byShard.flat());
  const error = await t.throwsAsync(doomed, { code: 'NO_SPACE' });
  t.is(error.cause.code, 'ENOSPC');
  await carryOn(world);
  await world.checkSpace();

  t.is(await world.store.blocks.size(byShard[0][0].key), 100);
  world.process.failsAt = () => undefined;
  await world.model.batch(world.store, [200_000, 200_000], []);
  await world.losePower();
  await world.reopen();
  t.is(world.model.live.length, byShard.flat().length + 2);
});

test('when a prepare may or may not be on disk, its keys are refused and the next opening settles it', async (t) => {
  for (const survives of [false, true]) {
    const world = await stillWorld();
    const byShard = await world.fillShards(2);
    const stranded = byShard[1].at(-1);
    world.process.failsAt = (step) => (walSyncOf(world, 0)(step) ? 'EIO' : undefined);
    const batch = freeOnEveryShard(world, byShard);
    const waiting = world.store.blocks.free(stranded.key);
    await t.throwsAsync(batch, { code: 'OUTCOME_UNKNOWN' });
    await t.throwsAsync(waiting, { code: 'IO', message: /outcome is unknown/ });
    await t.throwsAsync(world.store.dataFiles.clear('1-1', I_KNOW_WHAT_I_AM_DOING), { code: 'IO' });
    await world.model.free(world.store, byShard[1].pop());

    await (survives ? world.kill() : world.losePower());
    const store = await world.reopen();
    t.is(await store.blocks.size(stranded.key), survives ? undefined : 100);
  }
});
