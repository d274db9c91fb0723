import type { LaneParts } from '../protocol/lanes/thread-lane.js';
import { cpuQuota } from './disk/cpu-quota.js';
import { descriptorLimit } from './disk/descriptors.js';
import { nodeDisk } from './disk/node-disk.js';
import { DEFAULT_TUNING } from './host.js';
import { serveShard } from './shard-server.js';
import { SpinningLane } from './spinning-lane.js';

function after(delayMs: number, task: () => void): () => void {
  const timer = setTimeout(task, delayMs);
  return () => clearTimeout(timer);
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
  serveShard(new SpinningLane(parts), { disk: nodeDisk, tuning, after, every });
}
