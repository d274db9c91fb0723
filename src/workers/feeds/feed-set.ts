import { ShardkeepError } from '../../protocol/errors.js';
import type { Change } from '../../protocol/feeds/changes.js';
import type { RawKey, RawRange } from '../../protocol/tables/keys.js';
import { Kind, type Entry } from '../lsm/entry.js';
import type { Task } from '../shard/model.js';
import { NOTHING, type Prior } from '../tables/effects.js';
import type { Observer, TableSet } from '../tables/table-set.js';
import type { ShardFeed } from './shard-feed.js';
import { formerValue, isRepacking, valueOf } from './values.js';

/** All feeds of a shard together may hold as much as this many. */
const FULL_FEEDS = 8;

/** Hands each change to the feeds of its table, and fails those that hold too much. */
export class FeedSet implements Observer {
  readonly #tables: TableSet;
  readonly #maxBytes: number;
  /** A list is replaced and never changed, so a feed can fail in the middle of a loop. */
  readonly #byTable = new Map<number, readonly ShardFeed[]>();
  #bytes = 0;

  constructor(tables: TableSet, maxBytes: number) {
    this.#tables = tables;
    this.#maxBytes = maxBytes;
  }

  add(feed: ShardFeed): void {
    this.#byTable.set(feed.table, [...(this.#byTable.get(feed.table) ?? []), feed]);
    this.#tables.observer = this;
  }

  /** Safe to repeat. */
  remove(feed: ShardFeed): void {
    const others = this.#byTable.get(feed.table)?.filter((other) => other !== feed) ?? [];
    if (others.length > 0) this.#byTable.set(feed.table, others);
    else this.#byTable.delete(feed.table);
    if (this.#byTable.size === 0) this.#tables.observer = undefined;
    this.#bytes -= feed.backlog.bytes;
    feed.release();
  }

  set(entry: Entry, prior: Prior, whenDurable: Task[]): void {
    const feeds = this.#byTable.get(entry.key.table);
    if (feeds === undefined) return;
    const key = entry.key.raw;
    let change: Change | undefined | null;
    const offer = (feed: ShardFeed): void => {
      if (change === undefined) change = this.#describe(key, entry, prior, feeds);
      if (change !== null) feed.add(change, whenDurable);
    };
    for (const feed of feeds) if (feed.covers(key)) this.#offer(feed, whenDurable, offer);
  }

  clear(table: number, range: RawRange, whenDurable: Task[]): void {
    for (const feed of this.#byTable.get(table) ?? [])
      this.#offer(feed, whenDurable, () => feed.addRemovals(range, whenDurable));
  }

  /** Runs a task that may change a feed's backlog. Its error is the feed's, and no commit's. */
  change(feed: ShardFeed, task: (feed: ShardFeed) => void): void {
    const { backlog } = feed;
    let failure: { error: unknown } | undefined;
    this.#bytes -= backlog.bytes;
    try {
      task(feed);
    } catch (error) {
      failure = { error };
    }
    this.#bytes += backlog.bytes;
    if (failure !== undefined) this.#fail(feed, failure.error);
    while (this.#bytes > FULL_FEEDS * this.#maxBytes) if (!this.#failFullest()) break;
  }

  /** A feed's own limit applies between commits, so that one commit of any size reaches a reader that keeps up. */
  #offer(feed: ShardFeed, whenDurable: Task[], task: (feed: ShardFeed) => void): void {
    if (feed.commit !== whenDurable && feed.backlog.bytes > this.#maxBytes)
      this.#fail(feed, overloaded(`more than ${this.#maxBytes} bytes of changes were waiting for it`));
    feed.commit = whenDurable;
    if (feed.failure === undefined) this.change(feed, task);
  }

  /** `null` if nothing changes. */
  #describe(key: RawKey, entry: Entry, prior: Prior, feeds: readonly ShardFeed[]): Change | null {
    const tables = this.#tables;
    if (isRepacking(tables, entry, prior)) return null;
    const value = entry.kind === Kind.Tombstone ? undefined : valueOf(tables, entry);
    const wantsBefore = prior !== NOTHING && feeds.some(({ isFiltered }) => isFiltered);
    const find = (): Entry | undefined => tables.find(tables, entry.key.table, key);
    return { key, value, before: wantsBefore ? formerValue(tables, find) : undefined };
  }

  /** False if that is the only one that holds anything. */
  #failFullest(): boolean {
    const feeds = [...this.#byTable.values()].flat();
    const fullest = feeds.reduce((a, b) => (b.backlog.bytes > a.backlog.bytes ? b : a));
    if (fullest.backlog.bytes === this.#bytes) return false;
    const limit = FULL_FEEDS * this.#maxBytes;
    this.#fail(
      fullest,
      overloaded(`it had the most of the ${limit} bytes that all watchers may have waiting`),
    );
    return true;
  }

  #fail(feed: ShardFeed, error: unknown): void {
    feed.failure = { error };
    this.remove(feed);
    feed.notify();
  }
}

function overloaded(problem: string): ShardkeepError {
  return new ShardkeepError(
    'OVERLOADED',
    `A watcher has fallen too far behind: ${problem} on one shard. Watch again and read anew, or follow a log.`,
  );
}
