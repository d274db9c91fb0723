// Batches across shards that meet a second fault while they are being settled.
import test from 'ava';
import { slowTest, STRIDE } from '../support/run-size.ts';
import { FAULTS } from './faults.ts';
import { carryOn, flipBit, freeOnEveryShard, isWalSync, settle, stillWorld } from './scenes.ts';

const lastKeys = (byShard) => byShard.map((blocks) => blocks.at(-1).key);
const presence = async (store, keys) => [...(await store.blocks.readMany(keys)).values()].map(Boolean);

function failWalSyncs(world, ...shards) {
  world.process.failsAt = (step) => (isWalSync(step) && shards.includes(step.shard) ? 'EIO' : undefined);
}

/** Each leaves a batch on three shards with no outcome on some of them, and returns what starts a reload. */
const DOUBTS = {
  'one failed prepare': async (world, send) => {
    failWalSyncs(world, 1);
    await send();
    return () => world.store.uncorrupt({ kind: 'reloadShard', shard: 1 });
  },
  'a failed prepare and a dead peer': async (world, send) => {
    failWalSyncs(world, 0);
    await send();
    return () => world.process.threads[2].kill();
  },
  'a prepare that was never written': async (world, send) => {
    world.process.failsAt = ({ kind, path }) =>
      kind === 'write' && path.startsWith(world.path(2, 'wal-')) ? 'EIO' : undefined;
    await send();
    return () => world.store.uncorrupt({ kind: 'reloadShard', shard: 0 });
  },
  'an acknowledgement with no outcome on disk': async (world, send) => {
    await send();
    return () => world.process.threads[1].kill();
  },
};
const SECOND_FAULTS = {
  'a crash': (process, begun) => (process.crashesAt = begun),
  'one failed step': FAULTS['one failed step'],
  'the death of a thread': FAULTS['the death of a thread'],
  'the death of another thread': FAULTS['the death of another thread'],
  'a full disk': FAULTS['a full disk'],
};

async function resumeEveryShard({ process, store, options }) {
  process.failsAt = () => undefined;
  process.killsThreadAt = process.crashesAt = () => false;
  await process.events.quiet();
  for (let shard = 0; shard < options.shards; shard++) await store.uncorrupt({ kind: 'reloadShard', shard });
}

for (const [row, [doubt, arrange]] of Object.entries(DOUBTS).entries()) {
  for (const [column, [fault, install]] of Object.entries(SECOND_FAULTS).entries()) {
    const declare = row === column ? test.serial : slowTest;
    declare(`after ${doubt}, ${fault} at any step of the reload splits no batch`, async (t) => {
      let step = 0;
      for (let hasBegun = true; hasBegun; step += STRIDE) {
        const world = await stillWorld({ shards: 3 }, { inlineBytes: 300, checkpointBytes: 1500 }, step);
        const { process } = world;
        const byShard = await world.fillShards(2);
        const frees = byShard.map((blocks) => blocks.pop());
        world.isFaulty = true;
        const reload = await arrange(world, () =>
          world.survive(world.model.batch(world.store, [700, 100], frees)),
        );
        await process.events.quiet();
        process.failsAt = () => undefined;
        const target = process.steps.length + step;
        install(process, () => process.steps.length >= target);
        try {
          const reloading = world.survive(reload());
          await settle(world);
          await reloading;
          hasBegun = process.steps.length >= target;
          if (!process.dead) {
            process.events.release();
            await resumeEveryShard(world);
            await world.checkModels();
            await world.model.batch(world.store, [100], world.model.live);
          }
          await world.losePower();
          await world.reopen();
        } catch (error) {
          throw new Error(`At step ${step}: ${error.message}`, { cause: error });
        }
      }
      t.true(step > STRIDE);
    });
  }
}

test.serial(
  'a readOnly store keeps a batch whole when a shard that lacks its outcome restarts',
  async (t) => {
    const world = await stillWorld();
    const byShard = await world.fillShards(2);
    const keys = lastKeys(byShard);
    await freeOnEveryShard(world, byShard);
    // This takes the outcome to the disk on shard 1 alone.
    await world.model.free(world.store, byShard[1].pop());
    await world.losePower(0);

    const store = await world.start().open({ ...world.options, readOnly: true });
    t.deepEqual(await presence(store, keys), [false, false]);
    world.process.threads[0].kill();
    await carryOn(world);
    t.deepEqual(await presence(store, keys), [false, false]);
  },
);

test.serial('a salvage that is cut short has not acted on a prepare whose sync had failed', async (t) => {
  const world = await stillWorld();
  const byShard = await world.fillShards(2);
  const keys = lastKeys(byShard);
  failWalSyncs(world, 1);
  await t.throwsAsync(freeOnEveryShard(world, byShard), { code: 'OUTCOME_UNKNOWN' });
  await world.kill();

  // Shard 0 needs a new checkpoint, which holds the outcome. The power fails before the shards are opened.
  flipBit(world, world.path(0, 'checkpoint.copy'), 60);
  world.start().crashesAt = ({ kind, path }) => kind === 'remove' && path.endsWith('/closed');
  await world.survive(world.process.recover(world.options));
  t.true(world.process.dead);
  await world.losePower(0);

  const { lost } = await world.start().recover(world.options);
  const [first, second] = await presence(await world.start().open(world.options), keys);
  t.deepEqual({ lost, isWhole: first === second }, { lost: [], isWhole: true });
});
