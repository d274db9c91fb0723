import test from 'ava';
import assert from 'node:assert/strict';
import { basename, dirname } from 'node:path';
import { covers, fillEverything, listEverything, valuesOf } from '../support/everything.ts';
import { quickOrAll, STRIDE } from '../support/run-size.ts';
import { changeFile, flipBit, lastGroupOffset, stillWorld } from './scenes.ts';
import { STORE_PATH } from './simulated-process.ts';
import { DirectoryNode } from './volume.ts';
import { World } from './world.ts';

function filesIn(volume, path) {
  if (!(volume.get(path) instanceof DirectoryNode)) return volume.read(path).length > 0 ? [path] : [];
  return volume.list(path).flatMap((name) => filesIn(volume, `${path}/${name}`));
}

/** Half of it is in the checkpoints. The other half is too, unless the store is left `open` or `crashed`. */
async function filledWorld(ending, seed = 1) {
  const world = await stillWorld(
    {},
    { inlineBytes: 10_000, pagedValueBytes: 14, carriedBytes: 0, pageBytes: 100 },
    seed,
  );
  await fillEverything(world.store, world.random, 0);
  await world.store.close();
  world.store = await world.start().open(world.options);
  await fillEverything(world.store, world.random, 1);
  const before = await listEverything(world.store);
  // An idle shard vouches for its last group.
  world.process.events.release();
  await world.process.events.quiet();
  if (ending === 'closed') await world.store.close();
  if (ending !== 'open') await world.losePower(1);
  return { world, before };
}

function cloneOf({ world, before }) {
  const clone = new World(2, world.options, world.tuning);
  const copy = (path) => {
    if (world.volume.get(path) instanceof DirectoryNode) {
      clone.process.disk.makeDirectory(path);
      for (const name of world.volume.list(path)) copy(`${path}/${name}`);
    } else {
      clone.process.disk.create(path).close();
      clone.volume.get(path).replace(world.volume.read(path));
    }
  };
  clone.start();
  copy(STORE_PATH);
  clone.volume.losePower(clone.random, 1);
  return { world: clone, before };
}

const DAMAGE = {
  'a flipped bit in its header': (world, path) => flipBit(world, path, 20),
  'a flipped bit in its contents': (world, path) => {
    const start = /blocks|values/.test(path) ? 4096 : /wal-/.test(path) ? 512 + 40 : 50;
    flipBit(world, path, start);
  },
  'its second half cut off': (world, path) =>
    changeFile(world, path, (bytes) => bytes.subarray(0, bytes.length >> 1)),
  'no bytes left': (world, path) => changeFile(world, path, () => Buffer.alloc(0)),
  'gone missing': (world, path) => world.volume.get(dirname(path)).change({ unlink: basename(path) }),
  'changed places with another': (world, path) => {
    const files = filesIn(world.volume, STORE_PATH).filter(
      (other) => !other.includes('manifest') || path.includes('manifest'),
    );
    const other = world.random.pick(
      files.filter((each) => !world.volume.read(each).equals(world.volume.read(path))),
    );
    const [mine, theirs] = [path, other].map((each) => world.volume.read(each));
    changeFile(world, path, () => theirs);
    changeFile(world, other, () => mine);
    return other;
  },
};

/** Each read gives the right value or names a damaged file. Returns the keys that could not be read. */
async function checkReads(store, before, damaged) {
  const unreadable = [];
  for (const [key, { value, read }] of before) {
    try {
      assert.deepEqual(await read(store), value, `${key} was read wrongly`);
    } catch (error) {
      if (error.code !== 'CORRUPTED') throw error;
      assert.ok(
        damaged.some((path) => error.message.includes(basename(path))),
        error.message,
      );
      unreadable.push(key);
    }
  }
  return unreadable;
}

/** What is left is what there was, less exactly what the report lists, unless it says that commits cannot be read. */
async function checkSalvaged(world, store, before, { lost, quarantinedFiles }) {
  const after = await listEverything(store);
  assert.deepEqual((await store.verify()).problems, []);
  for (const path of quarantinedFiles) assert.ok(world.volume.find(path), `${path} was not kept`);
  if (lost.some(({ message }) => /[Cc]ommit.* cannot be read/.test(message))) return 'commits';
  const kept = [...valuesOf(before)].filter(([key]) => !lost.some((problem) => covers(problem, key)));
  const isInDoubt = (key) => lost.some((problem) => problem.range !== undefined && covers(problem, key));
  assert.deepEqual(new Map([...valuesOf(after)].filter(([key]) => !isInDoubt(key))), new Map(kept));
  for (const problem of lost.filter(({ range }) => range === undefined))
    assert.ok(
      [...before.keys()].some((each) => covers(problem, each)),
      `${problem.key} was never there`,
    );
  return lost.length > 0 ? 'values' : 'nothing';
}

for (const ending of ['closed', 'crashed']) {
  for (const [number, [kind, inflict]] of Object.entries(DAMAGE).entries()) {
    test.serial(
      `any file of a ${ending} store that has ${kind} is found out, and the rest is salvaged`,
      async (t) => {
        const original = await filledWorld(ending);
        // In the quick run, each kind of damage gets other files.
        const files = filesIn(original.world.volume, STORE_PATH);
        for (const path of files.filter((_, index) => (index + number) % STRIDE === 0)) {
          const { world, before } = cloneOf(original);
          const damaged = [path, inflict(world, path) ?? path];
          const bytes = world.volume.find(path) && world.volume.read(path);
          try {
            const store = await world
              .start()
              .open({ ...world.options, readOnly: true })
              .catch((error) => {
                assert.equal(error.code, 'CORRUPTED', error.stack);
                assert.ok(damaged.includes(error.file), error.message);
              });
            const unreadable = store && (await checkReads(store, before, damaged));
            const problems = (await store?.verify())?.problems;
            await store?.close();
            for (const key of unreadable ?? [])
              assert.ok(
                problems.some((problem) => covers(problem, key)),
                `verify missed ${key}`,
              );

            const report = await world.start().recover(world.options);
            // After a crash, the values that only the WAL holds are written first, as by any opening.
            const isCopy = (kept) => (ending === 'closed' ? kept.equals(bytes) : kept.length >= bytes.length);
            const isNoticed = store === undefined || problems.length > 0;
            const copy = report.quarantinedFiles.find((each) => each.endsWith(path.slice(STORE_PATH.length)));
            if (isNoticed && bytes !== undefined)
              assert.ok(copy && isCopy(world.volume.read(copy)), 'it was not set aside');
            await world.losePower();
            const salvaged = await world.start().open(world.options);
            const loss = await checkSalvaged(world, salvaged, before, report);
            await salvaged.close();

            // Only a WAL that was needed and is gone can cost commits, and no other file of the engine's costs anything.
            const mayCostCommits =
              ending === 'crashed' &&
              damaged.some((each) => each.includes('wal-')) &&
              !kind.includes('flipped');
            const mayCostValues =
              damaged.some((each) => /\.(dat|idx)$/.test(each)) && !kind.includes('header');
            t.true(
              loss === 'nothing' || (loss === 'commits' ? mayCostCommits : mayCostValues),
              `${path} cost ${loss}`,
            );
            if (!isNoticed) t.is(loss, 'nothing', path);
          } catch (error) {
            throw new Error(`${damaged.join(' and ')}: ${error.message}`, { cause: error });
          }
        }
      },
    );
  }
}

test.serial(
  'an open store whose checkpoints or WAL are damaged recovers from memory, and loses nothing',
  async (t) => {
    for (const names of [
      ['checkpoint', 'checkpoint.copy'],
      ['wal-0', 'wal-1'],
    ]) {
      const { world, before } = await filledWorld('open');
      const paths = names.map((name) => world.path(1, name));
      for (const path of paths) DAMAGE['gone missing'](world, path);
      t.deepEqual(
        (await world.store.verify()).problems.map(({ file }) => file),
        paths,
      );
      const report = await world.store.recover();
      t.is(await checkSalvaged(world, world.store, before, report), 'nothing');
    }
  },
);

test.serial("a data file's recover gives up its own damaged blocks and no others", async (t) => {
  const world = await stillWorld();
  const [[first, neighbour], [second]] = await world.fillShards(2);
  const { store } = world;
  await store.close();
  for (const shard of [0, 1]) flipBit(world, world.path(shard, 'blocks-1-0.dat'), 4096);
  const { blocks, dataFiles } = await world.start().open(world.options);
  const keysOf = ({ lost }) => lost.map(({ key }) => key);
  t.deepEqual(await dataFiles.recover('7-7'), { lost: [], quarantinedFiles: [] });
  t.deepEqual(keysOf(await dataFiles.recover('0-1')), [first.key]);
  t.deepEqual([await blocks.read(first.key), await blocks.read(neighbour.key)], [undefined, neighbour.data]);
  await t.throwsAsync(blocks.read(second.key), { code: 'CORRUPTED' });
  t.deepEqual(keysOf(await dataFiles.recoverAll()), [second.key]);
});

test.serial('a sector that the device cannot read counts as damage', async (t) => {
  const world = await stillWorld({ shards: 1, chunkSize: 4096 });
  const [[bad, good]] = await world.fillShards(2);
  world.process.failsToRead = (path, position, length) =>
    path === world.path(0, 'blocks-1-0.dat') && position < 8192 && position + length > 4096;
  t.like((await world.store.verify()).problems, [{ key: bad.key }]);
  t.like((await world.store.recover()).lost, [{ key: bad.key }]);
  t.deepEqual(await world.store.blocks.read(good.key), good.data);
});

test.serial(
  "another store's manifest is named as the damaged file, and its copy takes its place",
  async (t) => {
    const [{ world, before }, other] = [await filledWorld('closed'), await stillWorld()];
    const path = `${STORE_PATH}/shardkeep.manifest`;
    changeFile(world, path, () => other.volume.read(path));
    t.like(
      await world
        .start()
        .open(world.options)
        .catch((error) => error),
      { code: 'CORRUPTED', file: path },
    );
    const report = await world.start().recover(world.options);
    t.is(await checkSalvaged(world, await world.start().open(world.options), before, report), 'nothing');
  },
);

test.serial(
  'a prepare with a wrong byte at the very end of a WAL is corrected, and its batch is whole',
  async (t) => {
    const world = await stillWorld();
    const byShard = await world.fillShards(2);
    await world.model.batch(world.store, [], [byShard[1][0], byShard[0][0]]);
    // The other shard's outcome rides with this.
    await world.model.free(world.store, byShard[1][1]);
    await world.losePower(0);
    const path = world.path(0, 'wal-0');
    changeFile(world, path, (bytes) => void (bytes[lastGroupOffset(world, path) + 40] ^= 0xa7));
    t.like(await world.start().recover(world.options), { lost: [] });
    await t.notThrowsAsync(world.reopen());
  },
);

test.serial(
  'past commits that cannot be read, every later write and deletion stands, and no value is wrong',
  async (t) => {
    for (let seed = 1; seed <= quickOrAll(4, 25); seed++) {
      const world = await stillWorld({ shards: 1 }, { inlineBytes: seed % 2 === 0 ? 0 : 1000 }, seed);
      const { store, random } = world;
      const keyspace = await store.keyspace('k', { values: 'utf8' });
      const path = world.path(0, 'wal-0');
      const changes = [];
      for (let step = 0; step < 40; step++) {
        const key = `k${random.below(6)}`;
        const value = random.chance(0.3) ? undefined : `${key} at ${step} `.repeat(random.between(1, 8));
        await (value === undefined ? keyspace.delete(key) : keyspace.put(key, value));
        changes.push({ key, value, offset: lastGroupOffset(world, path) });
      }
      await world.losePower(1);
      const [first, count] = [random.between(1, 30), random.between(1, 3)];
      changeFile(world, path, (bytes) =>
        bytes.fill(0x55, changes[first].offset, changes[first + count].offset),
      );
      t.regex(
        (await world.start().recover(world.options)).lost[0].message,
        /^Commit groups? \d+.* cannot be read/,
      );

      const salvaged = await world.start().open(world.options);
      t.deepEqual((await salvaged.verify()).problems, []);
      for (const key of new Set(changes.map((change) => change.key))) {
        const value = await (await salvaged.keyspace('k')).get(key);
        const last = changes.findLastIndex((change) => change.key === key);
        const earlier = changes.slice(0, first).findLast((change) => change.key === key)?.value;
        const allowed = last >= first && last < first + count ? [earlier, undefined] : [changes[last].value];
        t.true(allowed.includes(value), `seed ${seed}, ${key} is ${value}`);
      }
    }
  },
);

test.serial(
  'with a whole shard gone, the others keep their data, under new names if those were on it',
  async (t) => {
    const { world, before } = await filledWorld('closed');
    world.volume.get(STORE_PATH).change({ unlink: 'shard-0' });
    const { lost } = await world.start().recover(world.options);
    const store = await world.start().open(world.options);
    t.true((await store.verify()).ok);
    t.deepEqual(
      (await store.list()).map(({ name }) => name).sort(),
      lost.flatMap(({ key }) => key ?? []).sort(),
    );
    t.true((await store.list()).length > 0);
    for (const [key, { value, read }] of before)
      if (key.startsWith('1-')) t.deepEqual(await read(store), value);
    t.is(await (await store.keyspace('fresh')).count(), 0);
  },
);

test.serial('a crash at any step of a recovery leaves it to be repeated, with the same result', async (t) => {
  const original = await filledWorld('crashed');
  const damage = (world) => {
    DAMAGE['gone missing'](world, world.path(0, 'checkpoint'));
    for (const path of [
      `${STORE_PATH}/shardkeep.manifest`,
      world.path(1, 'wal-1'),
      world.path(1, 'values-1-0.dat'),
    ]) {
      DAMAGE['a flipped bit in its contents'](world, path);
    }
    world.volume.losePower(world.random, 1);
  };
  let expected;
  for (let step = 100_000, gotThrough = false; !gotThrough; step = step === 100_000 ? 0 : step + 9 * STRIDE) {
    const { world } = cloneOf(original);
    damage(world);
    world.start().crashAfter(step);
    await world.survive(world.process.recover(world.options));
    gotThrough = !world.process.dead && step !== 100_000;
    await world.losePower();
    await world.start().recover(world.options);
    const store = await world.start().open(world.options);
    const found = valuesOf(await listEverything(store));
    t.deepEqual(found, (expected ??= found), `step ${step}`);
    t.deepEqual((await store.verify()).problems, []);
    await store.close();
  }
  t.true(expected.size >= original.before.size - 1);
});
