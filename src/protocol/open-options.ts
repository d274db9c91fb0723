import { availableParallelism } from 'node:os';
import { containerBytes } from './heap.js';
import { MIB } from './limits.js';
import { defaultPendingBytes } from './pending-limit.js';

/**
 * `sync`: a write resolves once it would survive a power cut.
 * `buffered`: it resolves once readable; it is durable after the next flush. Atomic either way.
 */
export type Durability = 'sync' | 'buffered';

/** How to open or create a store. */
export interface OpenOptions {
  /** Worker threads, one per shard, from 1 to 64. Fixed at creation. Default: available cores, from 2 to 8, within a container's limits. */
  shards?: number;
  /** Allocation unit of blocks, in bytes, from 16 to 16 MiB. Fixed at creation. Default 4096. */
  chunkSize?: number;
  /** Soft cap of a data file, in bytes: one write may overshoot it. Remembered; may change. Default 4_096_000_000. */
  maxFileSize?: number;
  /** Default `sync`. */
  durability?: Durability;
  /** Longest wait before buffered writes are flushed. Default 1000. */
  flushIntervalMs?: number;
  /** Unacknowledged input held in memory; past it a write is refused as OVERLOADED. Default 1 GiB, or less in a small container. */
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

/** What a shard needs of a container's memory, with its share of the program's. */
const CONTAINER_BYTES_PER_SHARD = 128 * MIB;

function within(min: number, value: number, max: number): number {
  return Math.min(max, Math.max(min, Math.floor(value)));
}

export function shardsFor(cores: number): number {
  return within(2, cores, 8);
}

export function defaultOptions(): Required<OpenOptions> {
  const limit = containerBytes();
  return {
    shards: shardsFor(Math.min(availableParallelism(), limit / CONTAINER_BYTES_PER_SHARD)),
    chunkSize: 4096,
    maxFileSize: 4_096_000_000,
    durability: 'sync',
    flushIntervalMs: 1000,
    maxPendingBytes: defaultPendingBytes(),
    memoryBytes: within(MIB, limit / 8, 128 * MIB),
    createIfMissing: true,
    readOnly: false,
    lockTimeoutMs: 0,
    shared: false,
  };
}
