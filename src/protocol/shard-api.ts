import type { BlockApi } from './blocks/block-api.js';
import type { LogApi } from './logs/log-api.js';
import type { TableApi } from './tables/table-api.js';

export function shardFolder(shard: number): string {
  return `shard-${shard}`;
}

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

export interface ClaimRequest {
  path: string;
  /** What the caller asked for. A stored `shards` or `chunkSize` must agree with it. */
  requested: Partial<StoredOptions>;
  /** What a new store gets. `shards` is also the number of threads that are running. */
  initial: StoredOptions;
  createIfMissing: boolean;
  lockTimeoutMs: number;
}

export interface DestroyRequest {
  path: string;
  storeId: string;
  lockTimeoutMs: number;
}

export type Claim =
  | { status: 'existing' | 'new'; manifest: Manifest }
  /** The store needs another number of threads. Nothing is locked. */
  | { status: 'resize'; shards: number };

export interface ShardSettings {
  path: string;
  shard: number;
  manifest: Manifest;
  flushIntervalMs: number;
  lockTimeoutMs: number;
}

/** What a shard's own files say about two-phase commits. */
export interface RecoveredShard {
  walPath: string;
  /** The number of the last WAL group that survived. */
  lastGroup: number;
  /** For each shard, the highest of its groups that this one knows to have been durable. */
  witnessedGroups: number[];
  lastTransaction: number;
  /** Prepared here, with no outcome. */
  inDoubt: number[];
  /** Decided here, and perhaps still needed elsewhere. */
  decided: number[];
}

/** The calls about the store as a whole. The first shard's thread answers them. */
export interface DirectoryApi {
  claimDirectory(request: ClaimRequest): Promise<Claim>;
  /** Makes a new store real, once all its shards are. Stores a changed `maxFileSize`. */
  commitManifest(): Promise<void>;
  releaseDirectory(): Promise<void>;
  /** Removes the store, whose shards must be closed. */
  destroyDirectory(request: DestroyRequest): Promise<void>;
}

/** The life of one shard, in call order. */
export interface LifecycleApi {
  create(settings: ShardSettings): Promise<void>;
  recover(settings: ShardSettings): Promise<RecoveredShard>;
  /** Settles the transactions in doubt, durably. `committed` maps those that commit to the decider's last group. */
  resume(committed: Map<number, number>): Promise<void>;
  flush(): Promise<void>;
  walBytes(): number;
  /** Resolves once the disk space that is no longer needed has been given back. */
  awaitRemovals(): Promise<void>;
  close(): Promise<void>;
}

/** What a shard's thread exposes through comlink. */
export type ShardApi = DirectoryApi & LifecycleApi & BlockApi & TableApi & LogApi;
