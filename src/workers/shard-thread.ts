import type { LaneParts } from '../protocol/lanes/thread-lane.js';
import { cpuQuota } from './disk/cpu-quota.js';
import { descriptorLimit } from './disk/descriptors.js';
import { nodeDisk } from './disk/node-disk.js';
import { DEFAULT_TUNING } from './host.js';
import { serveShard } from './shard-server.js';
import { SpinningLane } from './spinning-lane.js';

/** A timer does not notice that the clock is set or the machine is suspended, so none runs for longer than this. */
const MAX_WAIT_MS = 60_000;

function now(): number {
  return Date.now();
}

function after(delayMs: number, task: () => void): () => void {
  const timer = setTimeout(task, delayMs);
  return () => clearTimeout(timer);
}

function at(time: number, task: () => void): () => void {
  const wait = (): (() => void) => after(Math.min(Math.max(0, time - now()), MAX_WAIT_MS), look);
  const look = (): void => {
    if (now() >= time) task();
    else cancel = wait();
  };
  let cancel = wait();
  return () => cancel();
}

function every(intervalMs: number, task: () => void): () => void {
  let ranAt = performance.now();
  const run = (): void => {
    ranAt = performance.now();
    task();
  };
  setInterval(run, intervalMs);
  return () => {
    if (performance.now() - ranAt > 2 * intervalMs) run();
  };
}

/** The thread's only task. It returns at once, and the shard lives on in the port's listeners. */
export default function attach(parts: LaneParts): void {
  const tuning = { ...DEFAULT_TUNING, descriptorLimit, cpuQuota };
  serveShard(new SpinningLane(parts), { disk: nodeDisk, tuning, now, at, after, every });
}
