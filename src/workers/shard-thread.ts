import { PortLane } from '../protocol/port-lane.js';
import type { MessagePort } from 'node:worker_threads';
import { nodeDisk } from './disk/node-disk.js';
import { DEFAULT_TUNING } from './host.js';
import { serveShard } from './shard-server.js';

function after(delayMs: number, task: () => void): () => void {
  const timer = setTimeout(task, delayMs);
  return () => clearTimeout(timer);
}

/** The shard pool's only task. It returns at once, and the shard lives on in the port's listeners. */
export default function attach(port: MessagePort): void {
  serveShard(new PortLane(port), { disk: nodeDisk, tuning: DEFAULT_TUNING, after });
}
