import assert from 'node:assert/strict';
import { Random } from '../support/random.ts';
import { FAULTS, heal, inject } from './faults.ts';
import { Workload } from './workload.ts';
import { World } from './world.ts';

const MIB = 1024 * 1024;

/** Small limits, so that a short history rolls files, checkpoints, and runs out of descriptors. */
export function randomWorld(seed, Kind = World) {
  const random = new Random(~seed);
  const options = {
    shards: random.between(1, 4),
    chunkSize: random.pick([16, 64, 100, 512, 4096]),
    maxFileSize: random.pick([500, 5000, 50_000, 4e9]),
  };
  const tuning = {
    checkpointBytes: random.pick([1000, 5000, 30_000, 12 * MIB]),
    keptWalBytes: random.pick([16_384, 65_536]),
    maxGroupBytes: random.pick([500, MIB]),
    inlineBytes: random.pick([0, 300, 3000, MIB]),
    compactionStepBytes: random.pick([1000, 200_000]),
    reclaimBytes: random.pick([100, MIB]),
    openFiles: random.pick([3, 64]),
    writeBufferBytes: random.pick([1000, 1000, 5000, 50_000]),
    carriedBytes: random.pick([0, 2000]),
    pagedValueBytes: random.pick([20, 500, 8192]),
    pageBytes: random.pick([64, 512]),
    sortedFileBytes: random.pick([1000, 20_000]),
    ownFileBytes: random.pick([500, MIB]),
    closedWalBytes: random.pick([0, 4 * MIB]),
  };
  const world = new Kind(seed, options, tuning);
  if (seed % 2 === 0) world.useTables();
  if (seed % 3 === 0) world.useLog({ maxFileSize: random.pick([100, 5000, 1e6]) });
  if (seed % 5 === 0) world.useTree();
  return world;
}

async function runOneProcess(world) {
  const { random, model } = world;
  world.options.durability = random.pick(['sync', 'sync', 'buffered']);
  // Some crashes fall inside recovery, or the very first creation.
  world.start().crashAfter(random.below(random.pick([40, 300, 1000, 2000])));
  const store = await world.open();
  const hasFault = random.chance(0.3);
  if (hasFault) {
    world.faults++;
    inject(world, random.pick(Object.keys(FAULTS)), random.below(random.pick([20, 150])));
    await new Workload(world).run(random.between(1, 40));
    if (random.chance(0.25)) return;
    await heal(world);
  }
  await new Workload(world).run(random.between(1, hasFault ? 20 : 80));
  // What a fault has kept from being removed stays until the next opening.
  if (!hasFault && random.chance(0.3)) {
    await model.makeDurable(() => store.flush());
    await world.process.events.quiet();
    if (!world.process.dead) await world.checkSpace();
  }
  if (random.chance(0.03)) assert.deepEqual((await store.verify()).problems, []);
  if (random.chance(0.03)) assert.deepEqual(await store.recover(), { lost: [], quarantinedFiles: [] });
  if (random.chance(0.2)) {
    await model.makeDurable(() => store.close());
    if (!world.process.dead) assert.equal(world.process.openFiles, 0, 'a file was left open');
  }
}

/** Runs one seeded history of calls and crashes, and throws if the store breaks a promise. */
export async function runHistory(seed, crashes, setUp = (_world) => {}) {
  const world = randomWorld(seed);
  setUp(world);
  try {
    while (world.crashes < crashes) {
      await world.survive(runOneProcess(world));
      await (world.random.chance(0.25) ? world.kill() : world.losePower());
    }
    await (await world.reopen()).close();
  } catch (error) {
    throw new Error(`Seed ${seed}, after ${world.crashes} crashes: ${error.message}`, { cause: error });
  }
  return { crashes: world.crashes, faults: world.faults };
}
