// What the sweeps do, and who dies.

/** Mostly the disk also loses what was not synced. */
function kill(world, client) {
  world.killClient(client, world.random.chance(0.75));
}

export const DEATHS = {
  'the owner': (world, { owner }) => kill(world, owner),
  'the caller': (world, { caller }) => kill(world, caller),
  'the next owner': (world, { owner, other }) => {
    const { host } = world.machine;
    kill(world, host === undefined || host === owner ? other : host);
  },
};

const prepare = (world) => world.useCommits();

export function commitScene(name) {
  return { prepare, act: (world, { caller }) => world.commits.make(name, caller) };
}

/** The owner goes a few steps into the commits of two clients, and a third commit is made before there is another. */
export function changeOfOwnerScene(go) {
  const act = async (world, cast) => {
    const { machine, commits } = world;
    const late = new Promise((resolve) => {
      machine.after(12, () => {
        if (!cast.owner.keeper.dead) go(world, cast);
        machine.clock.after(2, resolve);
      });
    });
    return Promise.all([
      commits.make('a transaction', cast.caller),
      commits.make('a batch of blocks', cast.other),
      late.then(() => commits.make('an update', cast.caller)),
    ]);
  };
  return { prepare, act };
}

export const HANDOVER = changeOfOwnerScene((world, { owner }) => world.closeClient(owner));
export const TAKEOVER = changeOfOwnerScene(DEATHS['the owner']);

/** The caller writes to both shards, and once it has the answers, `then` follows. */
export function bufferedScene(then) {
  const act = async (world, cast) => {
    const write = { act: (store) => world.model.write(store, 100) };
    await Promise.all([1, 2, 3, 4].map(() => world.perform(write, cast.caller)));
    return then(world, cast);
  };
  return { durabilities: ['buffered', 'buffered', 'buffered'], act };
}

/** Gives `flushed`, which the model then holds the store to, or `in doubt`. */
export async function flush(world, { caller }) {
  // A step may fall in the middle of the client's own code.
  await Promise.resolve();
  const act = (store) => world.model.makeDurable(() => store.flush(), store).then(() => 'flushed');
  return (await world.perform({ act }, caller)) ?? 'in doubt';
}
