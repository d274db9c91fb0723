import { ShardkeepError } from '../errors.js';
import type { Change } from '../feeds/changes.js';
import type { Test } from '../records/filter.js';
import type { RawRange } from '../tables/keys.js';

/** Which changes of a keyspace or a collection. */
export interface FeedRequest {
  range: RawRange;
  /** For records. It has no predicate. */
  test: Test;
  /** The caller tests the records too, so it wants those that were there before. */
  hasPredicate: boolean;
}

export interface FeedPage {
  changes: Change[];
  /** If not, the listener hears of the next change. */
  hasMore: boolean;
}

export interface FeedListener {
  /** There is something to take, which may be an error. */
  changed(): void;
  /** The store is closing, and its writes have ended. It waits for the last takes. */
  closing(): Promise<void>;
  closed(): void;
}

/** The durable changes from its opening on, in order for each key. After a take that has failed, it must be closed. */
export interface FeedLink {
  /** It waits for no change. Only with `asksAll` is it sure to find those that the listener has yet to hear of. One at a time. */
  take(asksAll: boolean): Promise<FeedPage>;
  /** Which of the records pass a test that may be slow. It still works once their collection has been dropped. */
  test(records: Buffer[], test: Test): Promise<boolean[]>;
  /** Says whether its reader is waiting. Where others can write, that keeps the process alive. */
  expect?(isExpecting: boolean): void;
  /** Safe to repeat. */
  close(): void;
}

export function shardReplaced(shard: number, cause?: unknown): ShardkeepError {
  const message = `Shard ${shard} has stopped or been reloaded, so the watcher may have missed changes. Watch again and read anew.`;
  return new ShardkeepError('CONFLICT', message, { cause });
}

export function closedBehind(): ShardkeepError {
  return new ShardkeepError('CLOSED', 'The store was closed before the watcher had been given all changes.');
}
