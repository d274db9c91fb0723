import type { BlockApi } from './blocks/block-api.js';
import type { KnownDirectory, Owner } from './directories.js';
import type { LogApi } from './logs/log-api.js';
import type {
  Committed,
  LockRequest,
  Manifest,
  RecoveredShard,
  ShardSettings,
  StoredOptions,
  StoreSettings,
} from './settings.js';
import type { TableApi } from './tables/table-api.js';
import type { Damage, RecoveryReport, SalvageApi, UpkeepApi } from './upkeep-api.js';

/** Holds the file trees that were given no directory. */
export const TREES_FOLDER = 'trees';
/** Holds the damaged files that recoveries have set aside. */
export const QUARANTINE_FOLDER = 'quarantine';

export function shardFolder(shard: number): string {
  return `shard-${shard}`;
}

export interface ClaimRequest extends LockRequest {
  /** What the caller asked for. A stored `shards` or `chunkSize` must agree with it. */
  requested: Partial<StoredOptions>;
  /** What a new store gets. `shards` is also the number of threads that are running. */
  initial: StoredOptions;
  createIfMissing: boolean;
  /** Falls back on the manifest's copy. */
  salvages: boolean;
}

export type Claim =
  | { status: 'existing' | 'new'; manifest: Manifest; directory: KnownDirectory }
  /** The store needs another number of threads. Nothing is locked. */
  | { status: 'resize'; shards: number };

/** The calls about the store as a whole. The first shard's thread answers them. */
export interface DirectoryApi {
  claimDirectory(request: ClaimRequest): Promise<Claim>;
  /** Takes the lock again, after the thread that held it has died. */
  lockDirectory(store: StoreSettings): Promise<void>;
  /** Comes before anything of the current format is written. */
  upgradeDirectory(path: string, storeId: string): Promise<void>;
  /** Makes a new store real, once all its shards are. Stores a changed `maxFileSize`. */
  commitManifest(): Promise<void>;
  releaseDirectory(): Promise<void>;
  /** Removes the store, whose shards must be closed. */
  destroyDirectory(store: StoreSettings): Promise<void>;
  checkDirectory(path: string, storeId: string): Promise<Damage[]>;
  /** The shards must be closed. */
  salvageDirectory(path: string, manifest: Manifest, quarantine: string): Promise<RecoveryReport>;
  /** What lost commits have left behind has been put right, so the store may be opened again. */
  endRecovery(path: string): Promise<void>;
  /** What root creates there goes to `owner`. */
  beginBackupDirectory(
    task: number,
    path: string,
    manifest: Manifest,
    owner: Owner | undefined,
  ): Promise<KnownDirectory>;
  /** Makes the destination a store, or empties it again. */
  endBackupDirectory(task: number, isComplete: boolean): Promise<void>;
}

/** The life of one shard, in call order. */
export interface LifecycleApi {
  create(settings: ShardSettings): Promise<void>;
  /** Ends the inspections and backups of a shard that is about to be read anew. */
  endTasks(): Promise<void>;
  /** Reads the shard from its files. If it is open, it stops writing, and goes on reading until `resume`. */
  recover(settings: ShardSettings): Promise<RecoveredShard>;
  abandonRecovery(): Promise<void>;
  /** Settles the transactions in doubt, durably, and returns the shard's folder. */
  resume(committed: Committed): Promise<KnownDirectory>;
  /** Flushes an open shard if it can, and says what it has promised. */
  describe(): Promise<RecoveredShard>;
  flush(): Promise<void>;
  walBytes(): number;
  reportDiskEvents(wanted: boolean): void;
  /** Resolves once the disk space that is no longer needed has been given back. */
  awaitRemovals(): Promise<void>;
  close(): Promise<void>;
}

/** What a shard's thread exposes through comlink. */
export type ShardApi = DirectoryApi & LifecycleApi & BlockApi & TableApi & LogApi & UpkeepApi & SalvageApi;
