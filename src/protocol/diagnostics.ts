import { channel } from 'node:diagnostics_channel';
import type { ShardkeepError } from './errors.js';
import type { DiskEvent } from './messages.js';

/** What `shardkeep:operation` publishes, once a commit or a look-up has been answered. */
export interface OperationMessage {
  /** The store's directory. */
  store: string;
  /** A `read` is a look-up by key or by location. */
  type: 'commit' | 'read';
  /** The numbers of those that took part. A read has one. */
  shards: number[];
  /** Concurrent writes share a commit, and a record takes an operation for each index entry. 1 for a read. */
  operations: number;
  /** The values that a commit carries. 0 for a read. */
  bytes: number;
  /** Until the answer reached the caller's thread, with the time spent in queues. */
  durationMs: number;
  /** Absent if it succeeded. */
  error?: ShardkeepError;
}

/** What `shardkeep:sync` and `shardkeep:checkpoint` publish, once one has succeeded. */
export interface DiskMessage {
  /** The store's directory. */
  store: string;
  /** Numbered from 0, as in `store.stats()`. */
  shard: number;
  /** The file that was synced, or that the checkpoint was written to. */
  file: string;
  /** Measured on the shard's thread. */
  durationMs: number;
  /** Written to the file since its last sync, or the size of the checkpoint. */
  bytes: number;
}

export const operationChannel = channel('shardkeep:operation');
const DISK_CHANNELS = { sync: channel('shardkeep:sync'), checkpoint: channel('shardkeep:checkpoint') };

export const CHANNEL_NAMES = [operationChannel, ...Object.values(DISK_CHANNELS)].map(({ name }) => name);

/** Shards report their disk work only while this holds. */
export function wantsDiskEvents(): boolean {
  return DISK_CHANNELS.sync.hasSubscribers || DISK_CHANNELS.checkpoint.hasSubscribers;
}

export function publishDiskEvent(store: string, shard: number, { type, ...event }: DiskEvent): void {
  DISK_CHANNELS[type].publish({ store, shard, ...event } satisfies DiskMessage);
}

/** `describe` runs at the end, since a commit may grow until it leaves. */
export function publishWhenDone(
  answer: Promise<unknown>,
  describe: () => Omit<OperationMessage, 'durationMs' | 'error'>,
): void {
  const startedAt = performance.now();
  const publish = (outcome: Pick<OperationMessage, 'error'>): void =>
    operationChannel.publish({ ...describe(), durationMs: performance.now() - startedAt, ...outcome });
  answer.then(
    () => publish({}),
    (error: unknown) => publish({ error: error as ShardkeepError }),
  );
}
