import type { KnownDirectory } from './directories.js';

/** The options that a store remembers. */
export interface StoredOptions {
  shards: number;
  chunkSize: number;
  maxFileSize: number;
}

export interface Manifest extends StoredOptions {
  /** 32 random hex digits, repeated in every file of the store. */
  storeId: string;
}

export interface LockRequest {
  path: string;
  readOnly: boolean;
  lockTimeoutMs: number;
}

/** What every shard of a store is told. */
export interface StoreSettings extends LockRequest {
  manifest: Manifest;
  flushIntervalMs: number;
  /** For the caches and write buffers of all shards together. */
  memoryBytes: number;
  /** The directory that was at `path` when the store was opened. */
  directory: KnownDirectory;
  /** The same for the folder of each shard, once all have been opened. */
  folders?: KnownDirectory[];
}

export interface ShardSettings extends StoreSettings {
  shard: number;
}

/** What a shard's own files say about two-phase commits. */
export interface RecoveredShard {
  walPath: string;
  /** The number of the last WAL group that survived. */
  lastGroup: number;
  /** For each shard, the highest of its groups that this one knows to have been durable. */
  witnessedGroups: number[];
  lastTransaction: number;
  /** Prepared here, with no outcome: by transaction, the other shards that take part. */
  inDoubt: ReadonlyMap<number, readonly number[]>;
  /** Committed here, and perhaps still in doubt elsewhere. */
  committed: ReadonlySet<number>;
}

/** Those of a shard's transactions in doubt that commit, each with a durable group of each of its peers. */
export type Committed = ReadonlyMap<number, readonly number[]>;
