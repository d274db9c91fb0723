import test from 'ava';
import { checksum } from '../../src/workers/disk/checksum.ts';
import { writeGroupHeader } from '../../src/workers/wal/format.ts';
import {
  carryOn,
  changeFile,
  checkpointsOf,
  churn,
  flipBit,
  isTimer,
  isWalSync,
  lastGroupOffset,
  runUntilHeld,
  stateOf,
  stillWorld,
} from './scenes.ts';

const ONE = { shards: 1 };

test('a torn tail is cut off and later writes survive a second crash', async (t) => {
  const world = await stillWorld(ONE);
  await world.model.write(world.store, 100);
  const torn = world.model.write(world.store, 3000);
  await runUntilHeld(world, isWalSync);
  await world.losePower(1);
  await world.survive(torn);
  const path = world.path(0, 'wal-0');
  flipBit(world, path, lastGroupOffset(world, path));

  await world.reopen();
  t.is(world.model.live.length, 1);
  await world.model.write(world.store, 100);
  await world.losePower(0);
  await world.reopen();
  t.is(world.model.live.length, 2);
});

test('stale groups in recycled space never replay', async (t) => {
  // Groups of one size make a stale one start exactly where the next new one would.
  for (let rounds = 20; rounds < 30; rounds++) {
    const world = await stillWorld(ONE, { checkpointBytes: 6000 });
    await churn(world, (await world.model.write(world.store, 600))[0], rounds);
    t.true(checkpointsOf(world, 0) >= 3);
    await world.losePower(0);
    await world.reopen();
    t.is(world.model.live.length, 1);
  }
});

test('a value that imitates a commit group is not taken for one', async (t) => {
  const world = await stillWorld(ONE, { checkpointBytes: 2000 });
  const imitation = Buffer.alloc(33 * 600);
  for (let offset = 0; offset < imitation.length; offset += 33) {
    const header = { group: 1000, fileBytes: 0, bodyBytes: 0, bodyChecksum: checksum(Buffer.alloc(0)) };
    writeGroupHeader(imitation.subarray(offset), header, 0);
  }
  const key = await world.store.blocks.write(imitation);
  await world.store.close();
  const store = await world.start().open(ONE);
  t.deepEqual(await store.blocks.read(key), imitation);
});

for (const [part, offset] of [
  ['header', 5],
  ['body', 40],
]) {
  test(`damage to the ${part} of a group before a durable one is CORRUPTED, not a tail`, async (t) => {
    const world = await stillWorld(ONE);
    for (let count = 0; count < 3; count++) await world.model.write(world.store, 100);
    await world.losePower(0);
    flipBit(world, world.path(0, 'wal-0'), 1024 + offset);
    await t.throwsAsync(world.reopen(), { code: 'CORRUPTED', message: /wal-0.*group 2 is unreadable/ });
  });
}

test('damage to the last commit is CORRUPTED once the shard has been idle', async (t) => {
  const world = await stillWorld(ONE);
  await world.model.write(world.store, 100);
  world.process.events.release();
  await world.process.events.quiet();
  await world.losePower(0);
  flipBit(world, world.path(0, 'wal-0'), 512 + 40);
  await t.throwsAsync(world.reopen(), { code: 'CORRUPTED' });
});

test('a WAL that has been cut between two groups is CORRUPTED', async (t) => {
  const world = await stillWorld(ONE);
  for (let count = 0; count < 60; count++) await world.model.write(world.store, 100);
  await world.losePower(0);
  changeFile(world, world.path(0, 'wal-0'), (bytes) => bytes.subarray(0, 50 * 512));
  await t.throwsAsync(world.reopen(), { code: 'CORRUPTED', message: /was cut/ });
});

test('a commit that recovery finds only in the page cache is synced before it is served', async (t) => {
  const world = await stillWorld(ONE);
  await world.model.write(world.store, 100);
  const unsynced = world.model.write(world.store, 100);
  await runUntilHeld(world, isWalSync);
  await world.kill();
  await world.survive(unsynced);
  await world.reopen();
  t.is(world.model.live.length, 2);
  await world.losePower(0);
  await t.notThrowsAsync(world.reopen());
});

test('a checkpoint whose name is only in the page cache is synced before its WAL is recycled', async (t) => {
  const world = await stillWorld(ONE, { checkpointBytes: 3000 });
  const [first] = await world.model.write(world.store, 600);
  world.process.crashesAt = ({ kind }) => kind === 'syncDirectory';
  await world.survive(churn(world, first, 20));
  await world.kill();
  await world.reopen();

  // The next checkpoint moves the writer back to the first file, and does not finish.
  world.process.events.hold((event) => isTimer(event) || event.kind === 'rename');
  await churn(world, world.model.live[0], 20);
  await world.losePower(0);
  await t.notThrowsAsync(world.reopen());
});

test('a group whose sync failed is written again by recovery, not merely synced', async (t) => {
  const world = await stillWorld(ONE);
  await world.model.write(world.store, 100);
  world.process.failsAt = (step) => (isWalSync(step) ? 'EIO' : undefined);
  await t.throwsAsync(world.model.write(world.store, 100), { code: 'OUTCOME_UNKNOWN' });
  await world.store.close();
  await world.reopen();
  t.is(world.model.live.length, 2);
  await world.losePower(0);
  await t.notThrowsAsync(world.reopen());
});

const FAILING_SYNCS = {
  'the WAL': { fails: isWalSync, tuning: {} },
  'a data file': {
    fails: ({ kind, path }) => kind === 'sync' && path.includes('blocks-'),
    tuning: { inlineBytes: 0 },
  },
};
for (const [file, { fails, tuning }] of Object.entries(FAILING_SYNCS)) {
  test(`after a failed sync of ${file} the shard never syncs or writes again, and still reads`, async (t) => {
    const world = await stillWorld(ONE, tuning);
    const { store, model, process } = world;
    const failures = [];
    store.on('failure', (error) => failures.push(error.code));
    const [kept] = await model.write(store, 100);
    let failed = false;
    process.failsAt = (step) => (!failed && (failed = fails(step)) ? 'EIO' : undefined);

    const inFlight = await Promise.allSettled([model.write(store, 100), model.free(store, kept)]);
    t.deepEqual(
      inFlight.map(({ reason }) => [reason.code, reason.cause.code]),
      [
        ['OUTCOME_UNKNOWN', 'EIO'],
        ['OUTCOME_UNKNOWN', 'EIO'],
      ],
    );
    const stepsAtFailure = process.steps.length;
    await t.throwsAsync(model.write(store, 100), { code: 'IO', message: /stopped writing/ });
    await t.throwsAsync(store.flush(), { code: 'OUTCOME_UNKNOWN' });
    t.deepEqual(await store.blocks.read(kept.key), kept.data);
    await store.close();
    t.is(process.steps.length, stepsAtFailure);
    t.deepEqual(failures, ['OUTCOME_UNKNOWN']);

    await world.losePower();
    await t.notThrowsAsync(world.reopen());
  });
}

test('a checkpoint whose data file fails to sync does not release the WAL', async (t) => {
  const world = await stillWorld(ONE, { checkpointBytes: 3000 });
  await world.model.write(world.store, 600);
  world.process.failsAt = ({ kind, path }) =>
    kind === 'sync' && path.includes('blocks-') ? 'EIO' : undefined;
  await t.throwsAsync(async () => {
    for (let count = 0; count < 50; count++) await world.model.write(world.store, 600);
  });
  await world.store.close();
  await world.losePower(0);
  await world.reopen();
  t.true(world.model.live.length >= 3);
});

test('close says so when buffered writes could not be flushed', async (t) => {
  const world = await stillWorld({ ...ONE, durability: 'buffered' });
  await world.model.write(world.store, 100);
  world.process.failsAt = (step) => (isWalSync(step) ? 'EIO' : undefined);
  await t.throwsAsync(world.store.close(), { code: 'OUTCOME_UNKNOWN' });
});

test('new blocks avoid a shard that has stopped', async (t) => {
  const world = await stillWorld();
  const [[doomed]] = await world.fillShards(1);
  world.process.failsAt = (step) =>
    isWalSync(step) && step.path.startsWith(world.path(0)) ? 'EIO' : undefined;
  await t.throwsAsync(world.store.blocks.free(doomed.key));
  const keys = await Promise.all(Array.from({ length: 10 }, () => world.store.blocks.write('x')));
  t.true(keys.every((key) => key.startsWith('1-')));
});

test('nothing is lost when every read and write is short', async (t) => {
  const world = await stillWorld({}, { checkpointBytes: 3000, inlineBytes: 1000 });
  world.onStart = (process) => (process.shortIoChance = 1);
  await world.kill();
  const store = await world.reopen();
  const written = await Promise.all([10, 500, 5000, 300_000].map((size) => world.model.write(store, size)));
  await churn(world, written[0][0], 10);
  await store.dataFiles.compactAll();
  await world.losePower(0);
  await world.reopen();
  t.is(world.model.live.length, 4);
});

test('a read waits for no sync, and does not see what that sync has yet to make durable', async (t) => {
  const world = await stillWorld(ONE);
  const [block] = await world.model.write(world.store, 100);
  const free = stateOf(world.model.free(world.store, block));
  await runUntilHeld(world, isWalSync);
  t.deepEqual(await world.store.blocks.read(block.key), block.data);
  t.is(free.status, 'pending');
  await carryOn(world);
  t.is(await world.store.blocks.read(block.key), undefined);
});

test('reads and commits go on during a checkpoint', async (t) => {
  const world = await stillWorld(ONE, { checkpointBytes: 1 });
  await runUntilHeld(world, ({ kind }) => kind === 'rename');
  const last = await churn(world, (await world.model.write(world.store, 100))[0], 20);
  t.deepEqual(await world.store.blocks.read(last.key), last.data);
  await carryOn(world);
  await world.losePower(0);
  await t.notThrowsAsync(world.reopen());
});

test('concurrent small writes share one sync, and a large value is written once', async (t) => {
  const world = await stillWorld(ONE);
  const { steps } = world.process;
  await world.model.write(world.store, 100);
  world.process.shortIoChance = 0;

  steps.length = 0;
  await Promise.all(Array.from({ length: 200 }, () => world.model.write(world.store, 100)));
  t.is(steps.filter(({ kind }) => kind === 'sync').length, 1);
  t.is(steps.filter(({ kind, path }) => kind === 'write' && path.includes('blocks-')).length, 1);

  steps.length = 0;
  await world.model.write(world.store, 1_000_000);
  const writtenBytes = steps.reduce((total, { length = 0 }) => total + length, 0);
  t.true(writtenBytes < 1_100_000, `${writtenBytes} bytes were written`);
});

test('buffered writes are flushed when the interval has passed, and not before', async (t) => {
  const world = await stillWorld({ ...ONE, durability: 'buffered', flushIntervalMs: 1234 });
  const [block] = await world.model.write(world.store, 100);
  await carryOn(world);
  t.is(world.process.steps.findLast(({ kind }) => kind === 'write').path, world.path(0, 'blocks-1-0.dat'));
  world.process.events.hold((event) => isTimer(event) && event.delayMs !== 1234);
  await world.process.events.quiet();
  await world.losePower(0);
  t.deepEqual(await (await world.reopen()).blocks.read(block.key), block.data);
});

test('a WAL that a burst has inflated shrinks once the shard is idle', async (t) => {
  const world = await stillWorld(ONE, { keptWalBytes: 32_768 });
  await churn(world, (await world.model.write(world.store, 100))[0], 200);
  const walBytes = async () => (await world.store.stats()).shards[0].walBytes;
  t.true((await walBytes()) > 200_000);
  world.process.events.release();
  await world.process.events.quiet();
  t.true((await walBytes()) <= 2 * 32_768);
});

test('a failed sync of a WAL that had just grown does not make it look truncated later', async (t) => {
  const world = await stillWorld(ONE);
  world.process.failsAt = (step) => (isWalSync(step) ? 'EIO' : undefined);
  await t.throwsAsync(world.model.write(world.store, 14_000), { code: 'OUTCOME_UNKNOWN' });
  await world.store.close();
  await world.model.write(await world.reopen(), 100);
  await world.losePower(0);
  await t.notThrowsAsync(world.reopen());
});

test('a torn group stays dead when a second torn write supplies the sector that it lacked', async (t) => {
  const world = await stillWorld(ONE);
  await world.model.write(world.store, 100);
  const tearWrite = async (size, keepsSector) => {
    world.process.shortIoChance = 0;
    const torn = world.store.blocks.write(Buffer.alloc(size, 'a'));
    await runUntilHeld(world, isWalSync);
    world.volume.get(world.path(0, 'wal-0')).tearLastWrite(keepsSector);
    await world.losePower(1);
    await world.survive(torn);
    await world.reopen();
  };
  await tearWrite(4000, (sector) => sector !== 3);
  await tearWrite(3000, (sector) => sector === 3);
  t.is(world.model.live.length, 1);
});
