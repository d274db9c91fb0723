import { ignore } from '../../protocol/errors.js';
import type { RawKey } from '../../protocol/tables/keys.js';
import type { Page, Row } from '../../protocol/tables/scans.js';
import { readAhead } from '../engine/read-ahead.js';
import type { ShardClient } from '../engine/shard-client.js';

const MAX_PAGE_ROWS = 2048;
const PAGE_GROWTH = 8;

/** Asks a shard for its next page. `frontier` is that of the page before, and `limit` the rows that are still wanted in all. */
export type FetchPage = (
  shard: ShardClient,
  frontier: RawKey | undefined,
  pageRows: number,
  limit: number,
) => Promise<Page>;

export interface Paging {
  fetch: FetchPage;
  reverse: boolean;
  limit: number;
  /** Of the first page. */
  pageRows: number;
  /** Runs before each step, and ends the reading by throwing. */
  check: () => void;
  /** Told after the first step which shards have more, and so keep something until `onEnd`. */
  onStarted: (unfinished: ShardClient[]) => void;
  onEnd: () => void;
}

/** One shard's pages. */
class Source {
  readonly shard: ShardClient;
  rows: Row[] = [];
  /** Every key up to here has been seen. `undefined` once they all have. */
  frontier: RawKey | undefined = '';
  #pageRows: number;
  #lastRows: number | undefined;

  constructor(shard: ShardClient, pageRows: number) {
    this.shard = shard;
    this.#pageRows = pageRows;
  }

  get isLow(): boolean {
    return this.frontier !== undefined && 2 * this.rows.length <= (this.#lastRows ?? 0);
  }

  ask(fetch: FetchPage, limit: number): Promise<Page> {
    return fetch(this.shard, this.#lastRows === undefined ? undefined : this.frontier, this.#pageRows, limit);
  }

  add({ rows, frontier }: Page): void {
    this.rows = this.rows.length === 0 ? rows : this.rows.concat(rows);
    this.#lastRows = rows.length;
    this.frontier = frontier;
    this.#pageRows = Math.min(MAX_PAGE_ROWS, PAGE_GROWTH * this.#pageRows);
  }

  /** Gives up the rows that do not come after a key. */
  takeUpTo(last: RawKey | undefined, reverse: boolean): Row[] {
    const { rows } = this;
    let count = rows.length;
    if (last !== undefined) while (count > 0 && precedes(last, rows[count - 1].key, reverse)) count--;
    this.rows = count === rows.length ? [] : rows.splice(count);
    return rows;
  }
}

export function precedes(a: RawKey, b: RawKey, reverse: boolean): boolean {
  return reverse ? b < a : a < b;
}

export function mergeRows(lists: Row[][], reverse: boolean): Row[] {
  if (lists.length <= 2) return lists.length === 1 ? lists[0] : mergeTwo(lists[0], lists[1], reverse);
  const half = lists.length >>> 1;
  return mergeTwo(mergeRows(lists.slice(0, half), reverse), mergeRows(lists.slice(half), reverse), reverse);
}

function mergeTwo(left: Row[], right: Row[], reverse: boolean): Row[] {
  if (left.length === 0 || right.length === 0) return left.length === 0 ? right : left;
  const merged: Row[] = [];
  let l = 0;
  let r = 0;
  while (l < left.length && r < right.length)
    merged.push(precedes(left[l].key, right[r].key, reverse) ? left[l++] : right[r++]);
  while (l < left.length) merged.push(left[l++]);
  while (r < right.length) merged.push(right[r++]);
  return merged;
}

/** Yields the shards' rows in one order, a batch at a time. A batch may be empty. */
export function mergePages(shards: readonly ShardClient[], paging: Paging): AsyncGenerator<Row[]> {
  return new MergedPages(shards, paging);
}

type Step = IteratorResult<Row[], undefined>;

const DONE: Step = { done: true, value: undefined };

/** Most readings end with their first pages, and a generator would cost them as much as all the rest. */
class MergedPages implements AsyncGenerator<Row[]> {
  readonly #paging: Paging;
  readonly #sources: Source[];
  #remaining: number;
  #hasBegun = false;
  /** Set until the first step has ended. Other calls wait for it. */
  #first: Promise<Step> | undefined;
  #rest: AsyncGenerator<Row[], undefined> | undefined;

  constructor(shards: readonly ShardClient[], paging: Paging) {
    this.#paging = paging;
    this.#sources = shards.map((shard) => new Source(shard, paging.pageRows));
    this.#remaining = paging.limit;
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.return();
  }

  next(): Promise<Step> {
    if (this.#first !== undefined) return this.#first.catch(ignore).then(() => this.next());
    if (this.#hasBegun) return this.#rest?.next() ?? Promise.resolve(DONE);
    this.#hasBegun = true;
    try {
      this.#paging.check();
      return this.#remaining === 0 ? Promise.resolve(DONE) : (this.#first = this.#begin());
    } catch (error) {
      return this.throw(error);
    }
  }

  async return(): Promise<Step> {
    this.#hasBegun = true;
    if (this.#first !== undefined) await this.#first.catch(ignore);
    await this.#rest?.return(undefined);
    this.#paging.onEnd();
    return DONE;
  }

  async throw(error: unknown): Promise<never> {
    await this.return();
    throw error;
  }

  /** All shards get the first step in one synchronous step, which makes the moment. */
  #begin(): Promise<Step> {
    const pages = this.#sources.map((source) => source.ask(this.#paging.fetch, this.#remaining));
    return new Promise((resolve, reject) => {
      let missing = pages.length;
      const fail = (error: Error): void => {
        missing = -1;
        if (this.#first !== undefined) this.#endFirstStep();
        this.#paging.onEnd();
        reject(error);
      };
      const finish = (): void => {
        this.#endFirstStep();
        const value = this.#takeBatch();
        if (this.#remaining > 0) this.#rest = this.#goOn();
        resolve({ done: false, value });
      };
      for (let index = 0; index < pages.length; index++) {
        const add = (page: Page): void => {
          try {
            this.#sources[index].add(page);
            if (--missing === 0) finish();
          } catch (error) {
            fail(error as Error);
          }
        };
        pages[index].then(add, fail);
      }
    });
  }

  #endFirstStep(): void {
    this.#first = undefined;
    this.#paging.onStarted(unfinishedOf(this.#sources));
  }

  /** Many callers stop within the first batch, so only those after it are read ahead. */
  async *#goOn(): AsyncGenerator<Row[], undefined> {
    const shards = this.#sources.map(({ shard }) => shard);
    try {
      await refill(this.#sources, this.#paging, this.#remaining);
      for (;;) {
        const batch = this.#takeBatch();
        const ahead =
          this.#remaining === 0
            ? undefined
            : readAhead(shards, refill(this.#sources, this.#paging, this.#remaining));
        ahead?.catch(ignore);
        yield batch;
        if (ahead === undefined) return undefined;
        await ahead;
      }
    } finally {
      this.#paging.onEnd();
    }
  }

  /** After the last, nothing remains. */
  #takeBatch(): Row[] {
    const { reverse, onEnd } = this.#paging;
    const last = commonFrontier(this.#sources, reverse);
    const batch = takeUpTo(this.#sources, last, reverse);
    if (batch.length > this.#remaining) batch.length = this.#remaining;
    this.#remaining = last === undefined ? 0 : this.#remaining - batch.length;
    if (this.#remaining === 0) onEnd();
    return batch;
  }
}

async function refill(sources: readonly Source[], { fetch, check }: Paging, limit: number): Promise<void> {
  check();
  const low = sources.filter(({ isLow }) => isLow);
  const pages = await Promise.all(low.map((source) => source.ask(fetch, limit)));
  for (let index = 0; index < low.length; index++) low[index].add(pages[index]);
}

function unfinishedOf(sources: readonly Source[]): ShardClient[] {
  const shards: ShardClient[] = [];
  for (const { shard, frontier } of sources) if (frontier !== undefined) shards.push(shard);
  return shards;
}

/** Every shard has seen its keys up to here. `undefined` once they have seen them all. */
function commonFrontier(sources: readonly Source[], reverse: boolean): RawKey | undefined {
  let last: RawKey | undefined;
  for (const { frontier } of sources)
    if (frontier !== undefined && (last === undefined || precedes(frontier, last, reverse))) last = frontier;
  return last;
}

function takeUpTo(sources: readonly Source[], last: RawKey | undefined, reverse: boolean): Row[] {
  return mergeRows(
    sources.map((source) => source.takeUpTo(last, reverse)),
    reverse,
  );
}
