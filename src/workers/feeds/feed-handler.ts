import { Malformed } from '../../protocol/byte-reader.js';
import { ignore, needsReload } from '../../protocol/errors.js';
import { FeedQuery, readFeedSettings, type FeedSettings } from '../../protocol/feeds/queries.js';
import type { FrameReader, FrameWriter } from '../../protocol/frame.js';
import { shardReplaced } from '../../protocol/link/feeds.js';
import { Notice } from '../../protocol/messages.js';
import { readExpiry } from '../../protocol/records/expiry.js';
import { readOptionalKey } from '../../protocol/tables/operations.js';
import type { Tuning } from '../host.js';
import { blame } from '../shard/blame.js';
import type { Answer, Handler } from '../shard/model.js';
import type { TableSet } from '../tables/table-set.js';
import { FeedSet } from './feed-set.js';
import { ShardFeed } from './shard-feed.js';

/** Feeds, as the engine sees them. They have queries alone, and end with the state of their shard. */
export class FeedHandler implements Handler {
  readonly #tables: TableSet;
  readonly #feeds: FeedSet;
  readonly #byId = new Map<number, ShardFeed>();
  #notices: Answer | undefined;

  constructor(tables: TableSet, tuning: Tuning) {
    this.#tables = tables;
    this.#feeds = new FeedSet(tables, tuning.feedBytes);
  }

  claim(): never {
    throw new Malformed('a feed takes no operation');
  }

  stage(): never {
    return this.claim();
  }

  query(type: number, query: FrameReader, answer: Answer): void {
    const id = query.u64();
    if (type === FeedQuery.Listen) {
      this.#notices = answer;
    } else if (type === FeedQuery.Open) {
      this.#open(id, readFeedSettings(query));
      answer.now(ignore);
    } else if (type === FeedQuery.Take) {
      answer.now((frame) => this.#take(id, frame));
    } else if (type === FeedQuery.Hide) {
      const from = readOptionalKey(query);
      this.#feeds.change(this.#get(id), (feed) => feed.hide(from));
      answer.now(ignore);
    } else if (type === FeedQuery.Expire) {
      this.#get(id).expiry = readExpiry(query);
      answer.now(ignore);
    } else if (type === FeedQuery.Close) {
      const feed = this.#byId.get(id);
      this.#byId.delete(id);
      if (feed !== undefined) this.#feeds.remove(feed);
    } else {
      throw new Malformed(`a query has the unknown type ${type}`);
    }
  }

  /** A shard that has stopped may hold commits that only its reload brings out. */
  #open(id: number, settings: FeedSettings): void {
    const { stopped, shard } = this.#tables.directory.health;
    if (stopped) throw needsReload('IO', `Shard ${shard} has stopped, so it cannot be watched.`, shard);
    const notify = (): void =>
      this.#notices?.now((frame) => {
        frame.u8(Notice.Feed);
        frame.u64(id);
      });
    const feed = new ShardFeed(this.#tables, settings, notify);
    this.#byId.set(id, feed);
    this.#feeds.add(feed);
  }

  #take(id: number, frame: FrameWriter): void {
    this.#feeds.change(this.#get(id), (feed) => feed.take(frame));
    // If that has failed, so does the answer.
    this.#get(id);
  }

  #get(id: number): ShardFeed {
    const [feed, { path, health }] = [this.#byId.get(id), this.#tables.directory];
    if (feed === undefined) throw shardReplaced(health.shard);
    if (feed.failure !== undefined) throw blame(path, feed.failure.error);
    return feed;
  }
}
