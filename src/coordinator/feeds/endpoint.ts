import { ignore, type ShardkeepError } from '../../protocol/errors.js';
import { narrow, SOMETHING, type Change } from '../../protocol/feeds/changes.js';
import { FeedQuery, FeedState, readTaken, writeFeedSettings } from '../../protocol/feeds/queries.js';
import type { FrameReader, FrameWriter } from '../../protocol/frame.js';
import type { Calls } from '../../protocol/link/calls.js';
import {
  closedBehind,
  shardReplaced,
  type FeedLink,
  type FeedListener,
  type FeedPage,
  type FeedRequest,
} from '../../protocol/link/feeds.js';
import { dropped } from '../../protocol/link/handles.js';
import { ALL_RECORDS } from '../../protocol/link/record-reads.js';
import { writeExpiry, type Expiry } from '../../protocol/records/expiry.js';
import { allOf, type Test } from '../../protocol/records/filter.js';
import { Matcher } from '../../protocol/records/matcher.js';
import { recordKey } from '../../protocol/records/record-key.js';
import { encodeTest } from '../../protocol/records/test-codec.js';
import { Stopper } from '../../protocol/stop.js';
import type { RawKey } from '../../protocol/tables/keys.js';
import { writeOptionalKey } from '../../protocol/tables/operations.js';
import { Row } from '../../protocol/tables/scans.js';
import { allOrFirstFailure } from '../engine/all-or-first-failure.js';
import type { Engine, Member } from '../engine/engine.js';
import { readAhead } from '../engine/read-ahead.js';
import type { ShardClient } from '../engine/shard-client.js';
import type { CollectionDescription } from '../records/description.js';
import { filterRows } from '../records/search.js';
import type { Description } from '../tables/description.js';
import type { Named } from '../tables/named.js';

let lastId = 0;

/** The first key of a bulk insert that has not finished. */
function hiddenFrom(description: Description): RawKey | undefined {
  const { loadingFrom = null } = description as Partial<CollectionDescription>;
  return loadingFrom === null ? undefined : recordKey(loadingFrom);
}

function expiryOf(description: Description): Expiry | undefined {
  return description.kind === 'collection' ? (description as CollectionDescription).expiry : undefined;
}

/**
 * A feed on all shards. They keep its changes, and say when they have some. So no request waits for a change,
 * and a reader that is idle holds up neither a reload, nor a close, nor the end of the process.
 */
export class FeedEndpoint implements FeedLink, Member {
  readonly #id = ++lastId;
  readonly #engine: Engine;
  readonly #source: Named<Description>;
  readonly #listener: FeedListener;
  readonly #hasPredicate: boolean;
  /** `undefined` if every record passes. */
  readonly #test: Test | undefined;
  readonly #opener: Calls | undefined;
  /** The shards that have something to take. */
  readonly #ready = new Set<ShardClient>();
  /** It aborts with the feed's failure, or at its close. */
  readonly #stop = new Stopper();
  #hiddenFrom: RawKey | undefined;
  #expiry: Expiry | undefined;

  /** In a shared store, `opener` is the calls of whoever reads it. */
  constructor(source: Named<Description>, request: FeedRequest, listener: FeedListener, opener?: Calls) {
    source.checkUsable();
    const { range, test, hasPredicate } = request;
    const { quick, passesAll } = new Matcher(test);
    this.#engine = source.engine;
    this.#source = source;
    this.#listener = listener;
    this.#hasPredicate = hasPredicate;
    this.#test = passesAll ? undefined : test;
    this.#opener = opener;
    this.#hiddenFrom = hiddenFrom(source.description);
    this.#expiry = expiryOf(source.description);
    const settings = {
      table: source.description.tables[0],
      range,
      hiddenFrom: this.#hiddenFrom,
      test: passesAll && !hasPredicate ? undefined : encodeTest(allOf(quick)),
      expiry: this.#expiry,
    };
    for (const shard of this.#engine.shards) this.#listenTo(shard);
    this.#tellAll(FeedQuery.Open, (frame) => writeFeedSettings(frame, settings));
    this.#engine.members.add(this);
    source.feeds.add(this.#followSource);
  }

  async take(asksAll: boolean): Promise<FeedPage> {
    this.#stop.throwIfAborted();
    const { removed, description, name } = this.#source;
    const shards = asksAll || removed ? this.#engine.shards : [...this.#ready];
    const taking = allOrFirstFailure(shards.map((shard) => this.#takeFrom(shard)));
    try {
      const taken = await readAhead(shards, taking);
      const changes = await this.#applyFilter(taken.flatMap((each) => each.changes));
      const hasMore = taken.some(({ state }) => state !== FeedState.Empty);
      if (removed && !hasMore && changes.length === 0) throw dropped(description.kind, name);
      return { changes, hasMore: hasMore || removed };
    } finally {
      this.#stop.throwIfAborted();
    }
  }

  async test(records: Buffer[], test: Test): Promise<boolean[]> {
    const rows = records.map((record) => new Row('', record));
    const passing = new Set(
      await this.#filter(rows, test).catch((error: unknown) => {
        this.#stop.throwIfAborted();
        throw error;
      }),
    );
    return rows.map((row) => passing.has(row));
  }

  close(): void {
    this.#end(closedBehind());
    this.#engine.members.delete(this);
  }

  /** As the store closes, the reader gets its last changes. */
  async flush(): Promise<void> {
    const { calls, coordinator } = this.#engine;
    if (!calls.closed) return;
    await coordinator.settled();
    await this.#listener.closing();
  }

  onClosed(): void {
    this.#listener.closed();
    this.close();
  }

  #listenTo(shard: ShardClient): void {
    const onChange = (): void => {
      this.#ready.add(shard);
      this.#listener.changed();
    };
    const onFailure = (error: ShardkeepError): void => this.#fail(shardReplaced(shard.index, error));
    shard.feedListeners.set(this.#id, onChange);
    // A reloaded shard knows the feed only if its opening was held back until afterwards. The next take finds out.
    shard.reloadListeners.add(onChange);
    shard.failureListeners.add(onFailure);
    shard.tell(FeedQuery.Listen, this.#id);
    this.#stop.addEventListener('abort', () => {
      shard.feedListeners.delete(this.#id);
      shard.reloadListeners.delete(onChange);
      shard.failureListeners.delete(onFailure);
      shard.tell(FeedQuery.Close, this.#id);
    });
  }

  /** A bulk insert keeps the collection to itself until this has run, so the shards hear of it between the right commits. */
  readonly #followSource = (): void => {
    const from = hiddenFrom(this.#source.description);
    if (this.#source.removed) this.#listener.changed();
    const expiry = expiryOf(this.#source.description);
    if (expiry !== this.#expiry) this.#tellAll(FeedQuery.Expire, (frame) => writeExpiry(frame, expiry));
    this.#expiry = expiry;
    if (from === this.#hiddenFrom) return;
    this.#hiddenFrom = from;
    this.#tellAll(FeedQuery.Hide, (frame) => writeOptionalKey(frame, from));
  };

  /** A change that a crash could undo is not given out, so a reader that waits for one has it flushed. */
  async #takeFrom(shard: ShardClient): Promise<ReturnType<typeof readTaken>> {
    this.#ready.delete(shard);
    let taken = await this.#ask(shard, FeedQuery.Take, ignore, readTaken);
    if (taken.state === FeedState.AwaitsSync) {
      if (!shard.isClosing) await shard.call((api) => api.flush());
      taken = await this.#ask(shard, FeedQuery.Take, ignore, readTaken);
    }
    if (taken.state !== FeedState.Empty) this.#ready.add(shard);
    return taken;
  }

  /** The shards have run only the quick part of the test. */
  async #applyFilter(changes: Change[]): Promise<Change[]> {
    const test = this.#test;
    if (test === undefined) return changes;
    const passing = await narrow(changes, (rows) => this.#filter(rows, test));
    if (!this.#hasPredicate) for (const change of passing) change.before &&= SOMETHING;
    return passing;
  }

  #filter(rows: Row[], test: Test): Promise<Row[]> {
    return filterRows(this.#engine, rows, { ...ALL_RECORDS, test, signal: this.#stop, opener: this.#opener });
  }

  #tellAll(type: number, write: (frame: FrameWriter) => void): void {
    for (const shard of this.#engine.shards)
      this.#ask(shard, type, write, ignore).catch((error: unknown) => this.#fail(error as Error));
  }

  #ask<Value>(
    shard: ShardClient,
    type: number,
    write: (frame: FrameWriter) => void,
    read: (reply: FrameReader) => Value,
  ): Promise<Value> {
    if (shard.isClosing) return Promise.reject(closedBehind());
    const writeAll = (frame: FrameWriter): void => {
      frame.u64(this.#id);
      write(frame);
    };
    return shard.query(type, writeAll, read);
  }

  #fail(error: Error): void {
    if (this.#stop.aborted) return;
    this.#end(error);
    this.#listener.changed();
  }

  #end(reason: Error): void {
    this.#source.feeds.delete(this.#followSource);
    this.#stop.abort(reason);
  }
}
