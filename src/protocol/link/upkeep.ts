import type { Problem, RecoveryReport } from '../upkeep-api.js';
import type { Oversight } from './handles.js';

/** What a store takes up. */
export interface StoreStats {
  /** The space of each shard. */
  shards: {
    /** The chunks that hold blocks, the live keys and values, and the payload of logs. */
    usedBytes: number;
    /** Chunks that await reuse or compaction, and dead entries that await a merge. */
    freeBytes: number;
    /** The length of both WAL files, with the space that is written ahead. */
    walBytes: number;
  }[];
  /** The values of writes that have not been acknowledged yet. */
  pendingBytes: number;
  /** Those of `store.snapshot`, and those of unfinished iterations, searches and dumps. */
  snapshots: {
    /** How many there are. */
    open: number;
    /** The disk space that would be given back if all were closed. */
    heldBytes: number;
  };
}

/** What `store.verify` has found. */
export interface VerifyReport {
  /** Whether `problems` is empty. */
  ok: boolean;
  /** How much was read and compared, over all shards. */
  checkedBytes: number;
  /** Nothing has been done about them. `store.recover` does that. */
  problems: Problem[];
}

export interface UpkeepLink {
  stats(): Promise<StoreStats>;
  verify(oversight: Oversight): Promise<VerifyReport>;
  backup(path: string, oversight: Oversight): Promise<void>;
  recover(): Promise<RecoveryReport>;
  /** Of the values, it checks only the blocks of this data file, or of all. */
  recoverDataFiles(id?: string): Promise<RecoveryReport>;
  uncorrupt(shard: number): Promise<void>;
}
