import test from 'ava';
import { I_KNOW_WHAT_I_AM_DOING } from '../../src/index.ts';
import { quickOrAll, STRIDE } from '../support/run-size.ts';
import { STORE_PATH } from './simulated-process.ts';
import { batchAcrossShards, openAndFill, sweep } from './sweep.ts';
import { World } from './world.ts';

const SEEDS = quickOrAll([1], [1, 2, 3]);

function crashAtEveryStep(title, minSteps, scenario) {
  test.serial(`a crash at any step of ${title} loses nothing`, async (t) => {
    for (const seed of SEEDS) {
      const steps = await sweep({ seed, stride: STRIDE, prepare: openAndFill, ...scenario });
      t.true(steps >= minSteps, `the scenario has only ${steps} steps`);
    }
  });
}

async function fragment(world) {
  const byShard = await openAndFill(world);
  await world.model.batch(
    world.store,
    [],
    byShard.flatMap((blocks) => [blocks.shift(), blocks.splice(1, 1)[0]]),
  );
  return byShard;
}

for (const durability of ['sync', 'buffered']) {
  for (const [kind, inlineBytes] of [
    ['small', 10_000],
    ['large', 0],
  ]) {
    crashAtEveryStep(`a ${durability} batch of ${kind} values across three shards`, 12, {
      // This is the commit protocol, so even the quick run leaves out none of its steps.
      stride: durability === 'sync' ? 1 : STRIDE,
      options: { shards: 3, durability },
      tuning: { inlineBytes },
      act: (world, byShard) => batchAcrossShards(world, byShard, 700),
    });
  }
}

crashAtEveryStep('a checkpoint with batches in flight', 40, {
  tuning: { checkpointBytes: 1 },
  act: (world, byShard) => Promise.all([1, 2, 3].map(() => batchAcrossShards(world, byShard, 2000))),
});

crashAtEveryStep('a compaction with a batch in flight', 40, {
  tuning: { compactionStepBytes: 256 },
  prepare: fragment,
  act: (world, byShard) =>
    Promise.all([world.store.dataFiles.compactAll(), batchAcrossShards(world, byShard, 100)]),
});

for (const method of ['clearAll', 'deleteAll']) {
  crashAtEveryStep(method, 10, { act: (world) => world.model.eraseAll(world.store, method) });
}

for (const actor of ['keyspace', 'collection', 'transactions', 'cache']) {
  crashAtEveryStep(`three changes to ${actor}`, 12, {
    tuning: { reclaimBytes: 1 },
    setUp: (world) => world.useTables(),
    prepare: async (world) => {
      await openAndFill(world);
      for (let change = 0; change < 3; change++) await world.tables[actor].act(world.store);
    },
    act: async (world) => {
      for (let change = 0; change < 3; change++) await world.tables[actor].act(world.store);
    },
  });
}

for (const change of ['appends', 'transaction', 'outbox', 'rtrim', 'ltrim', 'dropIndex', 'drop']) {
  for (const inlineBytes of quickOrAll([1e6], [0, 1e6])) {
    crashAtEveryStep(`a log's ${change}, then appends, with inlineBytes ${inlineBytes}`, 8, {
      tuning: { inlineBytes },
      setUp: (world) => world.useLog({ maxFileSize: 3000 }),
      prepare: async (world) => {
        await world.reopen();
        for (let round = 0; round < 3; round++) await world.log.act(world.store, 'appends');
      },
      act: async (world) => {
        for (const step of [change, 'appends', 'flush']) await world.log.act(world.store, step);
      },
    });
  }
}

crashAtEveryStep('closing', 20, {
  options: { durability: 'buffered' },
  act: (world) =>
    Promise.all([world.model.write(world.store, 100), world.model.makeDurable(() => world.store.close())]),
});

crashAtEveryStep('the very first creation', 40, {
  prepare: (world) => world.start(),
  act: (world) => world.open(),
});

crashAtEveryStep('a change of maxFileSize', 20, {
  prepare: async (world) => {
    await openAndFill(world);
    await world.kill();
    world.options.maxFileSize = 1000;
    world.start();
  },
  act: (world) => world.open(),
});

for (const [outcome, stepsIntoBatch] of [
  ['only some of its prepares', 4],
  ['no outcome', Infinity],
]) {
  crashAtEveryStep(`recovery from a batch with ${outcome}`, 20, {
    prepare: async (world) => {
      const byShard = await openAndFill(world);
      world.process.events.hold(({ kind }) => kind === 'timer');
      world.process.crashAfter(stepsIntoBatch);
      await world.survive(batchAcrossShards(world, byShard, 700));
      await world.losePower(0.9);
      world.start();
    },
    act: (world) => world.open(),
  });
}

test.serial('a crash at any step of destroy leaves the whole store or an empty one', async (t) => {
  const outcomes = new Set();
  for (let step = 0, gotThrough = false; !gotThrough; step += STRIDE) {
    const world = new World(step);
    const count = (await openAndFill(world)).flat().length;
    world.process.crashAfter(step);
    await world.survive(world.store.destroy(I_KNOW_WHAT_I_AM_DOING));
    gotThrough = !world.process.dead;
    await world.losePower();
    if (gotThrough) t.deepEqual(world.volume.list(STORE_PATH), []);

    const store = await world.start().open(world.options);
    const { usedBytes } = await store.blocks.byteSize();
    t.true(usedBytes === 0 || usedBytes === count * 128, `step ${step} left ${usedBytes} bytes`);
    outcomes.add(usedBytes);
    await store.close();
  }
  t.is(outcomes.size, 2);
});
