import { PATIENCE } from '../../../src/sharing/owner/session.ts';
import { randomWorld } from '../history.ts';
import { Workload } from '../workload.ts';
import { SharedWorld } from './shared-world.ts';
import { planUpsets } from './upsets.ts';

/** Runs one seeded history of several clients that come, go and die, and throws if the store breaks a promise. */
export async function runSharedHistory(seed, rounds) {
  const world = randomWorld(seed, SharedWorld);
  const { random, machine } = world;
  world.durabilities = random.pick([['sync'], ['sync'], ['buffered'], ['sync', 'buffered']]);
  world.useFeed(random.pick(world.durabilities));
  machine.patience = { ...PATIENCE, readsMs: random.pick([0, 2, PATIENCE.readsMs]) };
  let round = 0;
  try {
    await world.run(async () => {
      await world.fill(3);
      await world.check();
      for (; round < rounds; round++) {
        machine.maxLatencyMs = random.pick([0, 1, 5]);
        planUpsets(world, random.pick([30, 300]));
        await new Workload(world).run(random.between(1, 60));
        await machine.clock.quiet();
        machine.callOff();
        await world.fill(random.between(3, 4));
        await world.check();
      }
    });
  } catch (error) {
    throw new Error(`Seed ${seed}, shared, in round ${round}: ${error.message}`, { cause: error });
  }
  return {
    crashes: world.crashes,
    takeovers: world.model.life,
    tenures: machine.tenures,
    steps: machine.steps,
  };
}
