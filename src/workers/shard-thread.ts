import type { LaneParts } from '../protocol/lanes/thread-lane.js';
import { nodeDisk } from './disk/node-disk.js';
import { DEFAULT_TUNING } from './host.js';
import { serveShard } from './shard-server.js';
import { SpinningLane } from './spinning-lane.js';

function after(delayMs: number, task: () => void): () => void {
  const timer = setTimeout(task, delayMs);
  return () => clearTimeout(timer);
}

/** The thread's only task. It returns at once, and the shard lives on in the port's listeners. */
export default function attach(parts: LaneParts): void {
  serveShard(new SpinningLane(parts), { disk: nodeDisk, tuning: DEFAULT_TUNING, after });
}
