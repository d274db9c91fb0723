// Stores that format 1 wrote, on a disk that fails at each step of their upgrade.
import test from 'ava';
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { I_KNOW_WHAT_I_AM_DOING } from '../../src/index.ts';
import { worldWith } from '../fuzz/specimen.ts';
import { ROOT } from '../support/children.ts';
import { slowTest, STRIDE } from '../support/run-size.ts';
import { collect, filesUnder, temporaryDirectory } from '../support/stores.ts';
import { restOf } from '../support/watchers.ts';
import { filesLike, isTimer, settle, TINY_TABLES } from './scenes.ts';
import { STORE_PATH } from './simulated-process.ts';
import { checkTables } from './table-audit.ts';

const TUNING = {
  ...TINY_TABLES,
  writeBufferBytes: 20_000,
  sortedFileBytes: 100_000,
  ownFileBytes: 100_000,
  pageBytes: 1000,
};
const MANIFESTS = ['shardkeep.manifest', 'shardkeep.manifest.copy'].map((name) => `${STORE_PATH}/${name}`);

function readFixture(t, name) {
  const fixture = join(ROOT, 'test/fixtures', name);
  const path = name.endsWith('.gz') ? temporaryDirectory(t) : fixture;
  if (path !== fixture) execFileSync('tar', ['--no-same-owner', '-xzf', fixture, '-C', path]);
  return filesUnder(path).map((file) => [`${STORE_PATH}/${relative(path, file)}`, readFileSync(file)]);
}

function worldOf(files) {
  const world = worldWith(files);
  world.volume.losePower(world.random, 1);
  world.options = { shards: world.volume.read(MANIFESTS[0]).readUInt32LE(48) };
  world.tuning = TUNING;
  return world;
}

async function open(world, options = {}) {
  return (world.store = await world.process.open({ ...world.options, ...options }));
}

async function contentsOf(store) {
  const contents = new Map([['blocks', await store.blocks.readMany(await collect(store.blocks.keys()))]]);
  for (const { name, kind } of await store.list())
    if (kind !== 'fileTree') contents.set(name, await collect((await store[kind](name)).entries()));
  return contents;
}

async function upgrade(world) {
  const store = await open(world);
  for (const { name, kind } of await store.list()) if (kind === 'collection') await store.collection(name);
  await settle(world);
  await store.close();
}

function versionOf(world, path) {
  return world.volume.read(path).readUInt32LE(8);
}

/** The earlier release goes by the manifest, so nothing that it cannot read may come before that has changed. */
function assertManifestComesFirst(world) {
  const checkpoints = [...Array(world.options.shards).keys()].flatMap((shard) =>
    filesLike(world, /^checkpoint(.copy)?$/, shard),
  );
  if (checkpoints.some((path) => versionOf(world, path) === 2))
    assert.deepEqual(
      MANIFESTS.map((path) => versionOf(world, path)),
      [2, 2],
    );
}

for (const fixture of ['format-1', 'release-0.1.0/closed.tar.gz', 'release-0.1.0/killed.tar.gz']) {
  const testSweep = fixture === 'format-1' ? test.serial : slowTest;

  async function setUp(t) {
    const files = readFixture(t, fixture);
    const world = worldOf(files);
    world.start();
    return { files, expected: await contentsOf(await open(world, { readOnly: true })) };
  }

  test.serial(`${fixture} is upgraded by itself, and its small values move into pages`, async (t) => {
    const { files, expected } = await setUp(t);
    const world = worldOf(files);
    world.start();
    await upgrade(world);
    t.deepEqual(
      [...MANIFESTS, world.path(0, 'checkpoint')].map((path) => versionOf(world, path)),
      [2, 2, 2],
    );
    world.start();
    t.deepEqual(await contentsOf(await open(world, { readOnly: true })), expected);
    await checkTables(world.process.engine, TUNING);
  });

  testSweep(`a crash at any step of upgrading ${fixture} loses nothing`, async (t) => {
    const { files, expected } = await setUp(t);
    let step = 0;
    for (let gotThrough = false; !gotThrough; step += STRIDE * (fixture === 'format-1' ? 1 : 3)) {
      const world = worldOf(files);
      for (let draw = 0; draw < step; draw++) world.random.word();
      world.start().crashAfter(step);
      await world.survive(upgrade(world));
      gotThrough = !world.process.dead;
      await world.losePower();
      assertManifestComesFirst(world);
      world.start();
      assert.deepEqual(await contentsOf(await open(world)), expected, `step ${step}`);
      await world.kill();
    }
    t.true(step > 100);
  });

  testSweep(`a disk that fills at any step of upgrading ${fixture} loses nothing`, async (t) => {
    const { files, expected } = await setUp(t);
    let step = 0;
    for (let hasFilled = true; hasFilled; step += 2 * STRIDE * (fixture === 'format-1' ? 1 : 3)) {
      const world = worldOf(files);
      const process = world.start();
      process.failsAt = ({ grows, kind }) =>
        process.steps.length > step &&
        (grows || kind === 'create') &&
        process.locks.size > world.options.shards
          ? 'ENOSPC'
          : undefined;
      const store = await open(world);
      await settle(world);
      hasFilled = process.steps.length > step;
      assert.deepEqual(await contentsOf(store), expected, `step ${step}`);
      await store.close();
      await world.losePower();
      world.start();
      assert.deepEqual(await contentsOf(await open(world)), expected, `step ${step}, once there is room`);
      await world.kill();
    }
    t.true(step > 100);
  });
}

test.serial('a watcher does not take the moving of small values for changes', async (t) => {
  const world = worldOf(readFixture(t, 'release-0.1.0/closed.tar.gz'));
  world.start().events.hold(isTimer);
  const store = await open(world);
  const names = (await store.list()).filter(({ kind }) => kind === 'keyspace' || kind === 'collection');
  const watchers = await Promise.all(names.map(async ({ name, kind }) => (await store[kind](name)).watch()));
  const blockBytes = async () =>
    (await world.process.engine.askAll((api) => api.tableSpace())).reduce(
      (total, { largeValues }) => total + largeValues.usedBytes,
      0,
    );
  const before = await blockBytes();
  await settle(world);
  t.true((await blockBytes()) < before);
  t.deepEqual(
    await restOf(store, ...watchers),
    names.map(() => ({})),
  );
});

test.serial('a manifest that a power cut tore during its upgrade still opens', async (t) => {
  const files = readFixture(t, 'format-1');
  const upgraded = worldOf(files);
  upgraded.start();
  await upgrade(upgraded);
  for (const length of [9, 45, 47]) {
    const world = worldOf(files);
    const torn = world.volume.read(MANIFESTS[0]);
    upgraded.volume.read(MANIFESTS[0]).copy(torn, 0, 0, length);
    world.volume.get(MANIFESTS[0]).replace(torn);
    world.start();
    await upgrade(world);
    t.deepEqual(world.volume.read(MANIFESTS[0]), upgraded.volume.read(MANIFESTS[0]));
  }
});

test.serial('changes to a store that a full disk keeps at format 1 survive a crash', async (t) => {
  const world = worldOf(readFixture(t, 'release-0.1.0/closed.tar.gz'));
  world.start().failsAt = ({ grows }) => (grows ? 'ENOSPC' : undefined);
  const store = await open(world);
  const many = await store.keyspace('many');
  t.true(await many.delete((await collect(many.keys()))[0]));
  await (await store.collection('users')).drop(I_KNOW_WHAT_I_AM_DOING);
  await settle(world);
  const expected = await contentsOf(store);
  await world.losePower();
  t.is(versionOf(world, world.path(0, 'checkpoint')), 1);
  world.start();
  t.deepEqual(await contentsOf(await open(world)), expected);
  await settle(world);
  await checkTables(world.process.engine, TUNING);
});
