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
export async function* mergePages(shards: readonly ShardClient[], paging: Paging): AsyncGenerator<Row[]> {
  const { fetch, reverse, pageRows, check, onStarted, onEnd } = paging;
  let remaining = paging.limit;
  check();
  if (remaining === 0) return;
  const sources = shards.map((shard) => new Source(shard, pageRows));
  try {
    try {
      // All shards get the first step in one synchronous step, which makes the moment.
      addPages(sources, await askAll(sources, fetch, remaining));
    } finally {
      onStarted(unfinishedOf(sources));
    }
    for (let isFirst = true; ; isFirst = false) {
      const last = commonFrontier(sources, reverse);
      const batch = takeUpTo(sources, last, reverse);
      if (batch.length > remaining) batch.length = remaining;
      remaining -= batch.length;
      if (last === undefined || remaining === 0) {
        onEnd();
        yield batch;
        return;
      }
      // Many callers stop within the first batch.
      const ahead = isFirst ? undefined : readAhead(shards, refill(sources, paging, remaining));
      ahead?.catch(ignore);
      yield batch;
      await (ahead ?? refill(sources, paging, remaining));
    }
  } finally {
    onEnd();
  }
}

function askAll(sources: readonly Source[], fetch: FetchPage, limit: number): Promise<Page[]> {
  return Promise.all(sources.map((source) => source.ask(fetch, limit)));
}

function addPages(sources: readonly Source[], pages: readonly Page[]): void {
  for (let index = 0; index < sources.length; index++) sources[index].add(pages[index]);
}

async function refill(sources: readonly Source[], { fetch, check }: Paging, limit: number): Promise<void> {
  check();
  const low = sources.filter(({ isLow }) => isLow);
  addPages(low, await askAll(low, fetch, limit));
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
