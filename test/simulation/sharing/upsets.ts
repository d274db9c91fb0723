/** Each may come at any step. Between two owners, a client stands in for the owner. */
const ORDERLY = [
  (world) => world.addClient(),
  (world) => world.handOver(),
  (world, { host, clients }) => world.closeClient(host ?? clients[0]),
  (world, { clients }) => world.closeClient(world.random.pick(clients)),
];
const DEADLY = [
  (world, { host, clients }) => world.killClient(host ?? clients[0]),
  (world, { host, clients }) => world.killClient(host ?? clients[0], true),
  (world, { clients }) => world.killClient(world.random.pick(clients)),
];

/** Plans up to three, the first within this many steps. The later ones often fall into the takeover that it causes. */
export function planUpsets(world, withinSteps) {
  const { random, machine } = world;
  const choices = random.pick([ORDERLY, DEADLY, [...ORDERLY, ...DEADLY]]);
  let steps = random.below(withinSteps);
  for (let left = random.between(1, 3); left > 0; left--) {
    const upset = random.pick(choices);
    machine.after(steps, () => machine.clients.length > 0 && upset(world, machine));
    steps += random.below(random.pick([10, 100]));
  }
}
