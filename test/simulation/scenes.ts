import { World } from './world.ts';

/** So small that a few dozen keys make files, with several index pages each, and merges. */
export const TINY_TABLES = {
  writeBufferBytes: 2000,
  carriedBytes: 0,
  pagedValueBytes: 500,
  pageBytes: 128,
  sortedFileBytes: 4000,
  ownFileBytes: 1000,
  reclaimBytes: 500,
};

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

/** Frees a block on each shard, as one batch. */
export function freeOnEveryShard(world, byShard) {
  return world.model.batch(
    world.store,
    [],
    byShard.map((blocks) => blocks.pop()),
  );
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

/** The paths of a shard's files that have a name like this. */
export function filesLike(world, pattern, shard = 0) {
  const names = world.volume.list(world.path(shard)).filter((name) => pattern.test(name));
  return names
    .sort((a, b) => a.localeCompare(b, 'en', { numeric: true }))
    .map((name) => world.path(shard, name));
}

export function bytesOf(world, paths) {
  return paths.reduce((total, path) => total + world.volume.get(path).cached.size, 0);
}

/** Lets time pass until the shards have nothing left to do, and stops it again. */
export async function settle(world) {
  world.process.events.release();
  // A long task rests on real turns of the event loop, which the queue cannot see.
  for (let steps = -1; steps < world.process.steps.length; await world.process.events.quiet())
    steps = world.process.steps.length;
  world.process.events.hold(isTimer);
}
