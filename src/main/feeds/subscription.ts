import { aborted, ignore } from '../../protocol/errors.js';
import type { Change } from '../../protocol/feeds/changes.js';
import { closedBehind, type FeedLink, type FeedListener } from '../../protocol/link/feeds.js';
import type { Test } from '../../protocol/records/filter.js';
import type { Row } from '../../protocol/tables/scans.js';

/** A store that closes first takes this many pages for a reader that is behind. */
const LAST_PAGES = 8;

/** Takes a feed's pages as its reader asks for them. It does not lead back to a reader that is not waiting, so that can be collected. */
export class Subscription implements FeedListener {
  /** Set once the caller has ended it, by `close` or by its signal. What it has not read by then is dropped. */
  isCalledOff = false;
  readonly #feed: FeedLink;
  readonly #signal: AbortSignal | undefined;
  readonly #pages: Change[][] = [];
  #isBehind = false;
  #taking: Promise<boolean> | undefined;
  /** Set once the store is closing. */
  #closing: { taken: Promise<void>; hasAll: boolean } | undefined;
  #ending: { error: Error | undefined } | undefined;
  #wake = ignore;

  constructor(open: (listener: FeedListener) => FeedLink, signal: AbortSignal | undefined) {
    this.#feed = open(this);
    this.#signal = signal;
    if (signal?.aborted === true) this.#onAbort();
    else signal?.addEventListener('abort', this.#onAbort);
  }

  /** `undefined` at the end. One call at a time. */
  async nextPage(): Promise<Change[] | undefined> {
    while (this.#pages.length === 0 && this.#ending === undefined) {
      if (this.#isBehind && this.#taking === undefined && this.#closing === undefined) void this.#take(false);
      this.#feed.expect?.(true);
      await new Promise<void>((resolve) => (this.#wake = resolve));
      this.#wake = ignore;
      this.#feed.expect?.(false);
    }
    if (this.#pages.length === 0 && this.#ending?.error !== undefined) throw this.#ending.error;
    return this.#pages.shift();
  }

  /** Keeps the rows that pass. None does once it has been called off. */
  async filter(rows: Row[], test: Test): Promise<Row[]> {
    try {
      const verdicts = await this.#feed.test(
        rows.map(({ value }) => value),
        test,
      );
      return rows.filter((_, index) => verdicts[index]);
    } catch (error) {
      if (this.isCalledOff) return [];
      throw error;
    }
  }

  /** Safe to repeat. */
  readonly close = (error?: Error): void => {
    if (this.isCalledOff) return;
    this.isCalledOff = true;
    this.#pages.length = 0;
    this.#ending = undefined;
    this.#end(error);
    this.#signal?.removeEventListener('abort', this.#onAbort);
  };

  changed(): void {
    this.#isBehind = true;
    this.#wake();
  }

  /** It may be called again, after more writes. */
  closing(): Promise<void> {
    const earlier = this.#closing?.taken ?? this.#taking;
    const takeRest = async (): Promise<void> => {
      for (let pages = 0; pages < LAST_PAGES && !closing.hasAll && this.#ending === undefined; pages++)
        closing.hasAll = await this.#take(true);
    };
    const closing = { taken: Promise.resolve(earlier).then(takeRest), hasAll: false };
    this.#closing = closing;
    return closing.taken;
  }

  closed(): void {
    this.#end(this.#closing?.hasAll === true ? undefined : closedBehind());
  }

  /** Resolves to whether it has taken all that there was. */
  #take(asksAll: boolean): Promise<boolean> {
    this.#isBehind = false;
    const taking = this.#feed.take(asksAll).then(
      ({ changes, hasMore }) => {
        this.#isBehind ||= hasMore;
        if (changes.length > 0 && this.#ending === undefined) this.#pages.push(changes);
        return !hasMore;
      },
      (error: unknown) => {
        this.#end(error as Error);
        return false;
      },
    );
    return (this.#taking = taking.finally(() => {
      this.#taking = undefined;
      this.#wake();
    }));
  }

  #end(error: Error | undefined): void {
    this.#ending ??= { error };
    this.#feed.close();
    this.#wake();
  }

  readonly #onAbort = (): void => this.close(aborted('The watcher was aborted', this.#signal?.reason));
}
