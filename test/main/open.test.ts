import test from 'ava';
import { existsSync, mkdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { crc32 } from 'node:zlib';
import { open, ShardkeepError } from 'shardkeep';
import { AS_CLIENT, unsharedTest } from '../support/as-client.ts';
import { slowTest } from '../support/run-size.ts';
import { diskBytes, fingerprint, MIB, openStore, reopen, temporaryDirectory } from '../support/stores.ts';

test.serial('open creates the directory with its parents, and fills in the defaults', async (t) => {
  const path = join(temporaryDirectory(t), 'a b', 'ü');
  const store = await openStore(t, { durability: undefined }, pathToFileURL(path));
  t.is(store.path, path);
  t.true(store.options.shards >= 2 && store.options.shards <= 8);
  t.deepEqual(store.options, {
    shards: store.options.shards,
    chunkSize: 4096,
    maxFileSize: 4_096_000_000,
    durability: 'sync',
    flushIntervalMs: 1000,
    memoryBytes: Math.min(2 ** 27, Math.floor((process.constrainedMemory() || Infinity) / 8)),
    maxPendingBytes: Math.min(2 ** 30, Math.floor(((process.constrainedMemory() || Infinity) - 2 ** 27) / 4)),
    createIfMissing: true,
    readOnly: false,
    lockTimeoutMs: 0,
    shared: AS_CLIENT,
  });
  t.true(Object.isFrozen(store.options));
});

test.serial('an empty store of eight shards takes under 4 MiB', async (t) => {
  const store = await openStore(t, { shards: 8 });
  t.true(diskBytes(store.path) < 4 * MIB);
});

slowTest('fixed options and maxFileSize are remembered, and maxFileSize may change', async (t) => {
  let store = await openStore(t, { shards: 9, chunkSize: 100, maxFileSize: 5000, durability: 'buffered' });
  store = await reopen(t, store);
  t.like(store.options, { shards: 9, chunkSize: 100, maxFileSize: 5000, durability: 'sync' });
  store = await reopen(t, store, { shards: 9, maxFileSize: 7000 });
  store = await reopen(t, store, store.options);
  t.is(store.options.maxFileSize, 7000);
});

test.serial('another fixed option is INCOMPATIBLE and touches nothing', async (t) => {
  const store = await openStore(t, { shards: 1 });
  await store.close();
  const before = fingerprint(store.path);
  await t.throwsAsync(open(store.path, { shards: 2 }), { code: 'INCOMPATIBLE', message: /shards 1.*to 2/ });
  await t.throwsAsync(open(store.path, { chunkSize: 512, maxFileSize: 9 }), {
    code: 'INCOMPATIBLE',
    message: /chunkSize/,
  });
  t.deepEqual(fingerprint(store.path), before);
});

test.serial("a folder with someone's other files is INCOMPATIBLE and is not touched", async (t) => {
  for (const name of ['notes.txt', 'shard-0/photo.jpg']) {
    const path = temporaryDirectory(t);
    mkdirSync(join(path, name, '..'), { recursive: true });
    writeFileSync(join(path, name), 'mine');
    const before = fingerprint(path);
    await t.throwsAsync(open(path), { code: 'INCOMPATIBLE', message: /other files/ });
    await t.throwsAsync(open(join(path, name)), { code: 'INCOMPATIBLE', message: /not a directory/ });
    t.deepEqual(fingerprint(path), before);
  }
});

test.serial('ordinary clutter is no obstacle', async (t) => {
  const path = temporaryDirectory(t);
  mkdirSync(join(path, 'lost+found'));
  for (const name of ['.DS_Store', '.gitkeep', 'Thumbs.db']) writeFileSync(join(path, name), '');
  await t.notThrowsAsync(openStore(t, {}, path));
});

test.serial('without createIfMissing a missing store is NOT_FOUND, and nothing is created', async (t) => {
  const path = join(temporaryDirectory(t), 'absent');
  await t.throwsAsync(open(path, { createIfMissing: false }), { code: 'NOT_FOUND' });
  t.false(existsSync(path));
});

test.serial('a bad path or option is INVALID_ARGUMENT and names what was received', async (t) => {
  const path = join(temporaryDirectory(t), 'absent');
  await t.throwsAsync(open(path, { chunkSize: '4k' }), {
    instanceOf: ShardkeepError,
    code: 'INVALID_ARGUMENT',
    message: 'chunkSize must be a whole number from 16 to 16777216, got "4k".',
  });
  const badOptions = [
    null,
    7,
    [],
    { shards: 0 },
    { shards: 65 },
    { shards: 1.5 },
    { chunkSize: 15 },
    { maxFileSize: 0 },
    { durability: 'fast' },
    { flushIntervalMs: -1 },
    { flushIntervalMs: 2 ** 31 },
    { maxPendingBytes: NaN },
    { createIfMissing: 'yes' },
    { lockTimeoutMs: null },
    { readOnly: 1 },
    { durabilty: 'sync' },
  ];
  for (const options of badOptions) await t.throwsAsync(open(path, options), { code: 'INVALID_ARGUMENT' });
  for (const bad of [undefined, 7, '', 'a\0b', new URL('data:,')]) {
    await t.throwsAsync(open(bad), { code: 'INVALID_ARGUMENT' });
  }
  t.false(existsSync(path));
});

unsharedTest('a second open is LOCKED, by any path, and leaves the first its lock', async (t) => {
  const store = await openStore(t);
  const alias = join(temporaryDirectory(t), 'alias');
  symlinkSync(store.path, alias);
  for (const path of [store.path, alias, store.path]) await t.throwsAsync(open(path), { code: 'LOCKED' });
  await t.throwsAsync(open(store.path, { lockTimeoutMs: 50 }), { code: 'LOCKED' });
});

unsharedTest('lockTimeoutMs waits for the owner to close', async (t) => {
  const first = await openStore(t);
  const key = await first.blocks.write('handed over');
  const waiting = openStore(t, { lockTimeoutMs: 60_000 }, first.path);
  await t.throwsAsync(open(first.path), { code: 'LOCKED' });
  await first.close();
  t.is(String(await (await waiting).blocks.read(key)), 'handed over');
});

unsharedTest('of several that create one store at once, exactly one wins', async (t) => {
  const path = join(temporaryDirectory(t), 'contested');
  const outcomes = await Promise.allSettled([1, 2, 3, 4].map(() => openStore(t, { shards: 1 }, path)));
  t.deepEqual(outcomes.map(({ reason }) => reason?.code ?? 'open').sort(), [
    'LOCKED',
    'LOCKED',
    'LOCKED',
    'open',
  ]);
});

slowTest('a store that has lost any of its files is CORRUPTED, and is not started afresh', async (t) => {
  for (const name of [
    'shardkeep.manifest',
    'shard-0',
    'shard-0/checkpoint',
    'shard-0/wal-1',
    'shard-0/blocks-1-0.dat',
  ]) {
    const store = await openStore(t, { shards: 1 });
    await store.blocks.write('x');
    await store.close();
    rmSync(join(store.path, name), { recursive: true });
    await t.throwsAsync(open(store.path, { shards: 1 }), {
      code: 'CORRUPTED',
      message: new RegExp(`${name} is damaged`),
    });
  }
});

slowTest(
  'a flipped bit in the manifest, a checkpoint or a header is CORRUPTED and names the file',
  async (t) => {
    const store = await openStore(t, { shards: 1 });
    await store.blocks.write('x');
    await store.close();
    const places = [
      ['shardkeep.manifest', 50],
      ['shard-0/checkpoint', -3],
      ['shard-0/checkpoint', 55],
      ['shard-0/wal-0', 20],
      ['shard-0/blocks-1-0.dat', 3],
    ];
    for (const [name, position] of places) {
      const file = join(store.path, name);
      const intact = readFileSync(file);
      writeFileSync(file, intact.with(position, intact.at(position) ^ 0x40));
      await t.throwsAsync(open(store.path, { shards: 1 }), { code: 'CORRUPTED', message: new RegExp(name) });
      writeFileSync(file, intact);
    }
    await t.notThrowsAsync(openStore(t, {}, store.path));
  },
);

test.serial('a newer format is INCOMPATIBLE and is not touched', async (t) => {
  const store = await openStore(t);
  await store.close();
  const file = join(store.path, 'shardkeep.manifest');
  const manifest = readFileSync(file);
  manifest.writeUInt32LE(3, 8);
  manifest.writeUInt32LE(crc32(manifest.subarray(0, 44)), 44);
  writeFileSync(file, manifest);
  const before = fingerprint(store.path);
  await t.throwsAsync(open(store.path), { code: 'INCOMPATIBLE', message: /version 3/ });
  t.deepEqual(fingerprint(store.path), before);
});

test.serial('a system error crosses the thread boundary as the cause', async (t) => {
  const error = await t.throwsAsync(open(join(temporaryDirectory(t), 'x'.repeat(300))), {
    instanceOf: ShardkeepError,
    code: 'IO',
  });
  t.true(error.cause instanceof Error);
  t.like(error.cause, { code: 'ENAMETOOLONG', syscall: 'scandir' });
});
