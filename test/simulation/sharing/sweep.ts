import { SharedWorld } from './shared-world.ts';

/**
 * Runs `upset` before the first step of `act`, then before its second, and so on until after its last, and checks the
 * store after each. A step is a piece of the owner's I/O, or a sending or an arrival on a socket. Both functions are
 * given the world and `{ owner, caller, other }`. Returns for each run what `upset` gave, or else `act`.
 */
export async function sweepShared({
  durabilities = ['sync', 'sync', 'sync'],
  prepare,
  act,
  upset,
  stride = 1,
}) {
  const results = [];
  for (let step = 0, gotThrough = false; !gotThrough; step += stride) {
    // One seed fixes the order of the steps.
    const world = new SharedWorld(1);
    const { machine } = world;
    world.durabilities = durabilities;
    try {
      await world.run(async () => {
        const [owner, caller, other] = await joinInTurn(world, durabilities);
        const cast = { owner, caller, other };
        await prepare?.(world);
        await machine.clock.quiet();
        // The flush interval would end between two steps, and hide a sync that is missing.
        const { events } = world.process;
        if (durabilities[0] === 'buffered') events.hold(({ kind }) => kind === 'timer');
        let upsetting;
        machine.after(step, () => (upsetting = upset(world, cast)));
        const result = await act(world, cast);
        await machine.clock.quiet();
        gotThrough = machine.callOff() > 0;
        results.push((await (gotThrough ? upset(world, cast) : upsetting)) ?? result);
        events.release();
        await world.check();
      });
    } catch (error) {
      throw new Error(`Upset at step ${step}: ${error.message}`, { cause: error });
    }
  }
  return results;
}

async function joinInTurn(world, durabilities) {
  for (const durability of durabilities) await world.join({ durability });
  return world.machine.clients;
}
