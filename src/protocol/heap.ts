import { getHeapStatistics } from 'node:v8';
import { resourceLimits } from 'node:worker_threads';
import { MIB } from './limits.js';

const OLD_SPACE_FLAG = /--max[-_]old[-_]space[-_]size=(\d+)/g;

/**
 * How much of this thread's heap can hold objects that last. V8 reports one limit, which includes the young
 * generation: up to 48 MiB on Node 20 and 192 MiB on Node 24, however small the rest has been made.
 * A worker is told that share. The main thread is not, but there it is small unless the flag shrinks the rest.
 */
export function lastingHeapBytes(): number {
  const flags = [process.env.NODE_OPTIONS, ...process.execArgv].join(' ');
  const flagged = Number([...flags.matchAll(OLD_SPACE_FLAG)].at(-1)?.[1]) * MIB || Infinity;
  const limit = getHeapStatistics().heap_size_limit;
  const young = (resourceLimits.maxYoungGenerationSizeMb ?? 0) * MIB;
  // With --max-semi-space-size, the young generation may be smaller than the worker is told.
  return Math.min(flagged, Math.max(limit - young, 16 * MIB));
}

/** The memory limit of the process's container. */
export function containerBytes(): number {
  // Where there is no limit, Node gives 0, nothing or a huge number, by version.
  return process.constrainedMemory() || Infinity;
}

/** The heap by which pending calls are limited. In a small container, V8's own limit is more than there is. */
export function heapBytesForCalls(): number {
  return Math.min(lastingHeapBytes(), containerBytes() / 4);
}
