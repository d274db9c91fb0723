import { openHandles, randomPrograms, runOnStore, SerialOrder } from '../serial-order.ts';
import { SharedWorld } from './shared-world.ts';
import { planUpsets } from './upsets.ts';

/** Spreads the programs of each round over several clients, which come, go and die. Returns how many met each fate. */
export async function checkSharedSerialOrder(seed, rounds) {
  const world = new SharedWorld(seed, { shards: 1 + (seed % 3) });
  const { random, machine } = world;
  const order = new SerialOrder();
  const handles = new Map();
  const fill = async () => {
    await world.fill(3);
    for (const client of machine.clients.filter((each) => !handles.has(each)))
      handles.set(client, await openHandles(client.store, seed));
  };
  const run = (program) => {
    const client = random.pick(machine.clients);
    const mayFail = (error) => world.mayFail(client, error, program.kind === 'snapshot');
    return runOnStore(handles.get(client), program, mayFail);
  };

  await world.run(async () => {
    await fill();
    for (let round = 0; round < rounds; round++) {
      const programs = randomPrograms(random, round);
      machine.maxLatencyMs = random.pick([0, 1, 5]);
      if (random.chance(0.7)) planUpsets(world, 200);
      await Promise.all(programs.map(run));
      await machine.clock.quiet();
      machine.callOff();
      await fill();
      await world.check();
      await order.check(handles.get(world.main), programs, `Seed ${seed}, shared, round ${round}`);
    }
  });
  return order.fates;
}
