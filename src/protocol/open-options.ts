import { availableParallelism } from 'node:os';
import { GIB, MIB } from './limits.js';

/**
 * `sync`: a write resolves once it would survive a power cut.
 * `buffered`: it resolves once readable; it is durable after the next flush. Atomic either way.
 */
export type Durability = 'sync' | 'buffered';

/** How to open or create a store. */
export interface OpenOptions {
  /** Worker threads, one per shard, from 1 to 64. Fixed at creation. Default: available cores, from 2 to 8. */
  shards?: number;
  /** Allocation unit of blocks, in bytes, from 16 to 16 MiB. Fixed at creation. Default 4096. */
  chunkSize?: number;
  /** Soft cap of a data file, in bytes: one write may overshoot it. Remembered; may change. Default 4_096_000_000. */
  maxFileSize?: number;
  /** Default `sync`. */
  durability?: Durability;
  /** Longest wait before buffered writes are flushed. Default 1000. */
  flushIntervalMs?: number;
  /** Unacknowledged input held in memory; past it a write is refused as OVERLOADED. Default 1 GiB. */
  maxPendingBytes?: number;
  /** For the caches and write buffers of all shards together, from 1 MiB on. Default 128 MiB, or an eighth of a container's limit if that is less. */
  memoryBytes?: number;
  /** Default true. */
  createIfMissing?: boolean;
  /** Changes no stored data; several read-only openers may share a store that has no writer. Default false. */
  readOnly?: boolean;
  /** How long to wait for another owner to let go. Default 0. */
  lockTimeoutMs?: number;
  /** Lets other threads and processes of this machine open the store too, if they also pass it. Default false. */
  shared?: boolean;
}

function defaultMemoryBytes(): number {
  // Where there is no limit, Node gives 0, nothing or a huge number, by version.
  const limit = process.constrainedMemory() || Infinity;
  return Math.max(MIB, Math.min(128 * MIB, Math.floor(limit / 8)));
}

export function defaultOptions(): Required<OpenOptions> {
  return {
    shards: Math.min(8, Math.max(2, availableParallelism())),
    chunkSize: 4096,
    maxFileSize: 4_096_000_000,
    durability: 'sync',
    flushIntervalMs: 1000,
    maxPendingBytes: GIB,
    memoryBytes: defaultMemoryBytes(),
    createIfMissing: true,
    readOnly: false,
    lockTimeoutMs: 0,
    shared: false,
  };
}
