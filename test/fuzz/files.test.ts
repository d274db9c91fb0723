import test from 'ava';
import assert from 'node:assert/strict';
import { dirname } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { STORE_PATH } from '../simulation/simulated-process.ts';
import { collect, MIB } from '../support/stores.ts';
import { withinBudget } from './budget.ts';
import { assertProperError, fuzz, mutate } from './cases.ts';
import {
  forgeCheckpoint,
  forgeHeader,
  forgeLogIndex,
  forgeManifest,
  forgeWal,
  groupsOf,
  withSections,
} from './forgeries.ts';
import { descriptionsIn, makeSpecimen, settled, worldWith } from './specimen.ts';

/** The largest map of free chunks that the readers allow for, and many times the steps that the intact store takes. */
const BUDGET = { maxBytes: 64 * MIB, maxSteps: 100_000 };

const { files, contents, descriptions } = await makeSpecimen();
const pathsLike = (pattern) => [...files.keys()].filter((path) => pattern.test(path));
const TARGETS = {
  manifest: pathsLike(/\.manifest$/),
  checkpoint: pathsLike(/checkpoint$/),
  WAL: pathsLike(/wal-/).filter((path) => groupsOf(files.get(path)).length > 0),
  'log index': pathsLike(/\.idx$/),
};

/** Opens the store with one file replaced, and reads all of it. Returns how far that got. */
function examine(path, bytes, { isForged, readOnly }) {
  const world = worldWith([...files, [path, bytes]]);
  const process = world.start();
  // A forged file can contradict another, and then either may be the one that is wrong.
  const isSuspect = (file) => file === path || (isForged && file?.startsWith(dirname(path)));
  const claimed = isForged && path.endsWith('manifest') ? bytes.readUInt32LE(48) : 2;
  const shards = claimed >= 1 && claimed <= 64 ? claimed : 2;
  const run = async () => {
    let store;
    try {
      store = await process.open({ shards, readOnly });
    } catch (error) {
      assertProperError(
        error,
        isForged && /format version/.test(error.message) ? ['INCOMPATIBLE'] : ['CORRUPTED'],
      );
      const isAcrossShards = isForged && /held its part of a batch/.test(error.message);
      if (error.code === 'CORRUPTED')
        assert.ok(isSuspect(error.file) || isAcrossShards, `not named: ${error.message}`);
      assert.ok(error.message.includes(error.file ?? path));
      return 'refused';
    }
    if (isForged && (await hasForgedDescription(process))) return 'catalog';
    const failures = await readAll(store, isForged);
    await store.close();
    if (isForged && failures.some(isFromDecodingEntry)) return 'entry';
    // A forgery may be a valid store that lacks a name or a log.
    for (const error of failures)
      assertProperError(
        error,
        isForged ? ['CORRUPTED', 'NOT_FOUND', 'READ_ONLY', 'INCOMPATIBLE'] : ['CORRUPTED'],
      );
    return failures.length > 0 ? 'damaged' : 'read';
  };
  return withinBudget(BUDGET, () => settled(process, run())).finally(() => process.kill());
}

/** The facade trusts what the catalog says about a name, so such a store is opened and not read. */
function hasForgedDescription(process) {
  const isOriginal = (found) => descriptions.some((description) => isDeepStrictEqual(description, found));
  return descriptionsIn(process).then(
    (found) => !found.every(isOriginal),
    () => true,
  );
}

/** It also trusts that an entry with a valid checksum is a record, or the number of one. */
function isFromDecodingEntry(error) {
  return /[ .](decodeValue|recordKey) /.test(error.stack);
}

async function readAll(store, isForged) {
  const reads = [...contents].map(async ([key, { value, read }]) => {
    const found = await read(store);
    if (!isForged) assert.deepEqual(found, value, `${key} was read wrongly`);
  });
  const replays = ['events', 'pruned'].map(async (name) => collect((await store.log(name)).entries()));
  const outcomes = await Promise.allSettled([...reads, ...replays, store.verify()]);
  return outcomes.flatMap(({ reason }) => reason ?? []);
}

test.serial('the intact store is read in full, within the budget', async (t) => {
  const [path] = TARGETS.manifest;
  t.is(await examine(path, files.get(path), { isForged: false, readOnly: true }), 'read');
});

for (const [kind, paths] of Object.entries(TARGETS)) {
  test.serial(`a mutated ${kind} is refused by name, or gives no wrong byte`, (t) =>
    fuzz(t, 30, ['refused'], (random) => {
      const path = random.pick(paths);
      const file = files.get(path);
      // The zeros at the end of a WAL would take most of the changes.
      const used = kind === 'WAL' ? file.findLastIndex((byte) => byte !== 0) : file.length;
      const bytes = Buffer.concat([mutate(random, file.subarray(0, used)), file.subarray(used)]);
      return examine(path, bytes, { isForged: false, readOnly: random.chance(0.5) });
    }),
  );
}

const FORGERIES = [
  ['file header', 20, Object.values(TARGETS).flat(), forgeHeader, ['refused']],
  ['manifest', 30, TARGETS.manifest, forgeManifest, ['refused', 'read']],
  ['checkpoint', 250, TARGETS.checkpoint, forgeCheckpoint, ['refused', 'damaged', 'read']],
  ['WAL', 250, TARGETS.WAL, forgeWal, ['refused', 'damaged', 'read']],
  [
    'log index',
    40,
    TARGETS['log index'],
    (random, file, path) =>
      forgeLogIndex(random, file, files.get(path.replace(/idx$/, 'dat')), Number(/log-(\d+)/.exec(path)[1])),
    ['damaged', 'read'],
  ],
];

for (const [kind, count, paths, forge, outcomes] of FORGERIES) {
  test.serial(`a mutated ${kind} with valid checksums causes no huge allocation, hang or stray error`, (t) =>
    fuzz(t, count, outcomes, (random) => {
      const path = random.pick(paths);
      return examine(path, forge(random, files.get(path), path), {
        isForged: true,
        readOnly: random.chance(0.5),
      });
    }),
  );
}

test.serial('a checkpoint that has valid checksums and makes no sense is replaced by its copy', async (t) => {
  const path = `${STORE_PATH}/shard-0/checkpoint`;
  const forged = withSections(files.get(path), ([summary]) => void (summary[0] = 7));
  const world = worldWith([...files, [path, forged]]);
  await t.throwsAsync(world.start().open(world.options), {
    code: 'CORRUPTED',
    message: new RegExp(`^${path} `),
  });
  t.like(await world.start().recover(world.options), { lost: [] });
  t.deepEqual(await readAll(await world.start().open(world.options), false), []);
});
