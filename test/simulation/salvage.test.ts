// Recoveries that meet more than one fault, or lose a commit on which much depends.
import test from 'ava';
import { I_KNOW_WHAT_I_AM_DOING } from '../../src/index.ts';
import { checksum } from '../../src/workers/disk/checksum.ts';
import { correct } from '../../src/workers/wal/correction.ts';
import { Random } from '../support/random.ts';
import { STRIDE } from '../support/run-size.ts';
import { collect } from '../support/stores.ts';
import { changeFile, checkpointsOf, flipBit, lastGroupOffset, runUntilHeld, stillWorld } from './scenes.ts';
import { STORE_PATH } from './simulated-process.ts';

const ONE = { shards: 1 };

async function writeBlocks(store, count) {
  const keys = [];
  while (keys.length < count) keys.push(await store.blocks.write(Buffer.alloc(100, keys.length + 1)));
  return keys;
}

async function countReadable(store, keys) {
  return (await Promise.all(keys.map((key) => store.blocks.read(key)))).filter(Boolean).length;
}

/** Returns a function that cuts the power, and garbles the group that is the last one now. */
function doomLastGroup(world) {
  const path = world.path(0, 'wal-0');
  const offset = lastGroupOffset(world, path);
  return async () => {
    await world.losePower(1);
    changeFile(world, path, (bytes) => bytes.fill(0x55, offset, offset + 512));
  };
}

async function recoverAndOpen(world, path = STORE_PATH) {
  const report = await world.start().recover(world.options, path);
  return { ...report, store: await world.start().open(world.options, path) };
}

/** A sector is good again once its file has been made anew. */
function spoilSector(world, path, offset) {
  const spoil = (process) => {
    process.failsAt = (step) =>
      void (step.path.startsWith(path) && step.kind === 'create' && (offset = -1024));
    process.failsToRead = (file, position, length) =>
      file === path && position < offset + 512 && position + length > offset;
  };
  world.onStart = spoil;
  spoil(world.process);
}

for (const [place, name, offset, losses, readable] of [
  ['unused space of the WAL', 'wal-0', 12_288, 0, 10],
  ["the header of the checkpoint's copy", 'checkpoint.copy', 0, 0, 10],
  ['a group in the middle of the WAL', 'wal-0', 3 * 512, 1, 9],
  ['the last group of the WAL', 'wal-0', 10 * 512, 1, 9],
]) {
  test(`a bad sector in ${place} costs ${losses} commits, and they are reported`, async (t) => {
    const world = await stillWorld(ONE);
    const keys = await writeBlocks(world.store, 10);
    await world.losePower(1);
    flipBit(world, world.path(0, 'checkpoint.copy'), 60);
    spoilSector(world, world.path(0, name), offset);
    const { lost, store } = await recoverAndOpen(world);
    t.deepEqual([lost.length, await countReadable(store, keys)], [losses, readable]);
  });
}

test('an open store stays readable when its recovery meets a bad sector or a full disk', async (t) => {
  const world = await stillWorld();
  const keys = (await world.fillShards(3)).flat().map(({ key }) => key);
  spoilSector(world, world.path(0, 'wal-1'), 12_288);
  t.deepEqual((await world.store.recover()).lost, []);
  for (const name of ['shard-0/checkpoint.copy', 'shardkeep.manifest.copy']) {
    flipBit(world, `${STORE_PATH}/${name}`, 50);
    world.process.failsAt = ({ kind, grows }) =>
      grows || kind === 'create' || kind === 'mkdir' ? 'ENOSPC' : undefined;
    await t.throwsAsync(world.store.recover(), { code: 'NO_SPACE' });
    t.is(await countReadable(world.store, keys), keys.length);
    world.process.failsAt = () => undefined;
    t.deepEqual((await world.store.recover()).lost, []);
  }
});

test('losing the last commit of a bulk insert keeps its records and the later ones, and says so', async (t) => {
  const world = await stillWorld(ONE);
  const users = await world.store.collection('users');
  await users.insertMany(Array(600).keys());
  const strike = doomLastGroup(world);
  for (const item of ['later', 'last']) await users.insert(item);
  await strike();
  const { lost, store } = await recoverAndOpen(world);
  t.deepEqual([await (await store.collection('users')).count(), lost.at(-1).key], [602, 'users']);
});

test('a restored backup that loses both checkpoints reports it, and its files are kept', async (t) => {
  const [world, path] = [await stillWorld(ONE), '/data/restored'];
  const keyspace = await world.store.keyspace('k');
  await Promise.all([keyspace.put('small', 'value'), keyspace.put('large', Buffer.alloc(10_000))]);
  await keyspace.compact();
  await world.store.backup(path);
  const restored = await world.start().open(ONE, path);
  await writeBlocks(restored, 1);
  await restored.close();
  for (const name of ['checkpoint', 'checkpoint.copy']) flipBit(world, `${path}/shard-0/${name}`, 60);
  const { lost, quarantinedFiles } = await recoverAndOpen(world, path);
  t.regex(lost[0].message, /group 1 cannot be read/);
  for (const name of ['values-1-0.dat', 'sorted-1.dat'])
    t.true(quarantinedFiles.some((file) => file.endsWith(name)));
});

test('a crash at any step of giving swapped files their names back loses nothing', async (t) => {
  for (let step = 0, isPast = false; !isPast; step += 3 * STRIDE) {
    const world = await stillWorld({}, {}, step);
    const keys = (await world.fillShards(2)).flat().map(({ key }) => key);
    await world.store.close();
    const paths = [0, 1].map((shard) => world.path(shard, 'blocks-1-0.dat'));
    const contents = paths.map((path) => world.volume.read(path));
    for (const shard of [0, 1]) changeFile(world, paths[shard], () => contents[1 - shard]);
    world.start().crashAfter(step);
    await world.survive(world.process.recover(world.options));
    isPast = world.process.steps.some(({ path }) => path.includes('wal-'));
    await world.losePower();
    const { lost, store } = await recoverAndOpen(world);
    t.deepEqual([lost, await countReadable(store, keys)], [[], keys.length], `step ${step}`);
  }
});

test('a torn last group after a batch is not taken for durable', async (t) => {
  const world = await stillWorld();
  const byShard = await world.fillShards(2);
  await world.store.blocks.batch({ frees: [byShard[0][0].key, byShard[1][0].key] });
  await world.store.blocks.free(byShard[1][1].key);
  await world.losePower(1);
  const path = world.path(1, 'wal-0');
  const offset = lastGroupOffset(world, path);
  changeFile(world, path, (bytes) => bytes.fill(0, offset + 32, offset + 512));
  flipBit(world, world.path(0, 'checkpoint'), 60);
  t.deepEqual((await recoverAndOpen(world)).lost, []);
});

test('a checkpoint follows a compaction, and if its record is lost before that, later blocks are still found', async (t) => {
  for (const isCheckpointed of [true, false]) {
    const world = await stillWorld(ONE, { inlineBytes: 0 });
    const { store } = world;
    const keys = await writeBlocks(store, 20);
    await store.blocks.free(keys.shift());
    const before = checkpointsOf(world, 0);
    await runUntilHeld(world, ({ kind }) => !isCheckpointed && kind === 'rename');
    await store.dataFiles.compactAll();
    await world.process.events.quiet();
    t.is(checkpointsOf(world, 0) - before, isCheckpointed ? 1 : 0);
    const strike = doomLastGroup(world);
    const later = await writeBlocks(store, 5);
    await strike();
    const { store: salvaged } = await recoverAndOpen(world);
    t.is(
      await countReadable(salvaged, isCheckpointed ? [...keys, ...later] : later),
      isCheckpointed ? 24 : 5,
    );
  }
});

for (const [which, naming, dropped] of [
  ['', { filePrefix: 'v2-' }, 0],
  [' with the longest names', { filePrefix: 'v10', filePadding: 32 }, 0],
  [' whose prefix ends in 0', { filePrefix: 'y2020', filePadding: 1 }, 0],
  [' whose first file is dropped', { filePrefix: 'data', filePadding: 5 }, 1],
]) {
  test(`losing the commit that created a log${which} keeps its items under a new name`, async (t) => {
    const world = await stillWorld(ONE);
    const log = await world.store.log('events', { maxFileSize: 1, ...naming });
    const strike = doomLastGroup(world);
    const items = Array.from({ length: 12 }, (_, number) => `item ${number}`);
    for (const item of items) await log.append(item);
    log.enableOverwrite();
    if (dropped > 0) await log.dropIndex(0);
    await strike();
    const { lost, store } = await recoverAndOpen(world);
    const found = await store.log(lost.at(-1).key);
    t.like(found.options, naming);
    t.deepEqual(
      (await collect(found.entries())).map(({ data }) => String(data)),
      items.slice(dropped),
    );
  });
}

for (const size of [10, 300]) {
  test(`losing the commits that gave a trimmed log's id to one with items of ${size} bytes costs nothing else`, async (t) => {
    const world = await stillWorld(ONE);
    await (await world.store.keyspace('k')).put('old', 'kept');
    const first = await world.store.log('first');
    await first.append(Buffer.alloc(200));
    first.enableOverwrite();
    await first.ltrim(0, 100);
    await world.store.close();
    await (await (await world.start().open(ONE)).log('first')).drop(I_KNOW_WHAT_I_AM_DOING);
    await world.losePower(1);
    const second = await (await world.start().open(ONE)).log('second');
    const items = Array.from({ length: 11 }, (_, number) => `ten bytes${number % 10}`.padEnd(size, '.'));
    for (const item of items) await second.append(item);
    await world.losePower(1);
    const path = ['wal-0', 'wal-1']
      .map((name) => world.path(0, name))
      .find((file) => world.volume.read(file).includes(items[0]));
    changeFile(world, path, (bytes) => {
      const firstAppend = Math.floor(bytes.indexOf(items[0]) / 512) * 512;
      return bytes.fill(0x55, firstAppend - 1024, firstAppend);
    });
    const { lost, store } = await recoverAndOpen(world);
    t.regex(lost[0].message, /Commit groups \d+ to \d+ cannot be read/);
    t.is(await (await store.keyspace('k')).get('old'), 'kept');
    const found = await collect((await store.log('first')).entries());
    t.deepEqual(
      found.map(({ data }) => String(data)),
      items,
    );
  });
}

test('a store whose recovery gave up commits and was cut short does not open until it is recovered again', async (t) => {
  const world = await stillWorld(ONE);
  const old = await world.store.keyspace('old');
  const strike = doomLastGroup(world);
  for (const key of ['a', 'b', 'c']) await old.put(key, key);
  await strike();
  world.start().crashesAt = ({ path }) => path === world.path(0, 'closed');
  await world.survive(world.process.recover(ONE));
  await world.losePower(1);
  await t.throwsAsync(world.start().open(ONE), { code: 'CORRUPTED', message: /Run recover again/ });
  const { lost, store } = await recoverAndOpen(world);
  t.deepEqual(
    [await (await store.keyspace('fresh')).count(), await (await store.keyspace(lost.at(-1).key)).count()],
    [0, 3],
  );
});

test('a garbled group that passes for one flipped bit is not replayed', async (t) => {
  const world = await stillWorld(ONE);
  const keys = await writeBlocks(world.store, 3);
  await world.losePower(1);
  changeFile(world, world.path(0, 'wal-0'), (bytes) => {
    // Adding a multiple of the polynomial garbles a record's type and length, and leaves the checksum as it is.
    for (const [index, byte] of [0x41, 0x06, 0x71, 0xdb, 0x01].entries()) bytes[1024 + 32 + index] ^= byte;
    bytes[1024 + 100] ^= 1;
  });
  const { lost, store } = await recoverAndOpen(world);
  t.deepEqual([lost.length, await countReadable(store, keys)], [1, 2]);
});

test('any one wrong byte of a short text is corrected, and any one bit of a long one', (t) => {
  const random = new Random(1);
  for (const [length, error] of [
    [1, 0xff],
    [4000, 0x5a],
    [300_000, 0x10],
  ]) {
    const intact = Buffer.from(random.bytes(length));
    for (const index of [0, length >> 1, length - 1]) {
      const damaged = Buffer.from(intact);
      damaged[index] ^= error;
      t.true(correct(damaged, checksum(intact)) && damaged.equals(intact));
    }
  }
});
