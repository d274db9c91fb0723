import { World } from './world.ts';

export const isTimer = ({ kind }) => kind === 'timer';
export const isWalSync = ({ kind, path }) => kind === 'sync' && path.includes('/wal-');

/** An open store in which no time passes, so that nothing is flushed or tidied unasked. */
export async function stillWorld(options = {}, tuning = {}, seed = 1) {
  const world = new World(seed, options, tuning);
  world.onStart = (process) => process.events.hold(isTimer);
  await world.reopen();
  return world;
}

/** Holds back the matching events too, and lets everything else run out. */
export function runUntilHeld(world, matches) {
  world.process.events.hold((event) => isTimer(event) || matches(event));
  return world.process.events.quiet();
}

export function carryOn(world) {
  return runUntilHeld(world, () => false);
}

/** Replaces one block again and again, which keeps every write on its shard. Returns the last. */
export async function churn(world, block, times) {
  let current = block;
  for (let round = 0; round < times; round++)
    [current] = await world.model.batch(world.store, [600], [current]);
  return current;
}

export function checkpointsOf(world, shard) {
  return world.process.steps.filter(
    ({ kind, path }) => kind === 'rename' && path === world.path(shard, 'checkpoint'),
  ).length;
}

/** A batch with no writes is decided by the last shard that its frees name. */
export function batchDecidedBy(world, decider, byShard) {
  return world.model.batch(world.store, [], [byShard[1 - decider].pop(), byShard[decider].pop()]);
}

export function changeFile(world, path, change) {
  const bytes = world.volume.read(path);
  world.volume.get(path).replace(change(bytes) ?? bytes);
}

export function flipBit(world, path, position) {
  changeFile(world, path, (bytes) => void (bytes[position] ^= 1));
}

/** Where the last thing that was written to a WAL file starts, if no space has been recycled. */
export function lastGroupOffset(world, path) {
  const lastByte = world.volume.read(path).findLastIndex((byte) => byte !== 0);
  return lastByte - (lastByte % 512);
}

export function stateOf(promise) {
  const state = { status: 'pending' };
  promise.then(
    (value) => Object.assign(state, { status: 'resolved', value }),
    (error) => Object.assign(state, { status: 'rejected', error }),
  );
  return state;
}
