import { ignore } from '../../protocol/errors.js';
import type { RawKey } from '../../protocol/tables/keys.js';
import type { Page, Row } from '../../protocol/tables/scans.js';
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

  async refill(fetch: FetchPage, limit: number): Promise<void> {
    const after = this.#lastRows === undefined ? undefined : this.frontier;
    const { rows, frontier } = await fetch(this.shard, after, this.#pageRows, limit);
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
    this.rows = rows.splice(count);
    return rows;
  }
}

export function precedes(a: RawKey, b: RawKey, reverse: boolean): boolean {
  return reverse ? b < a : a < b;
}

export function mergeRows(lists: Row[][], reverse: boolean): Row[] {
  if (lists.length === 1) return lists[0];
  const half = lists.length >>> 1;
  const left = mergeRows(lists.slice(0, half), reverse);
  const right = mergeRows(lists.slice(half), reverse);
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
  const refill = (): Promise<unknown> =>
    Promise.all(sources.filter(({ isLow }) => isLow).map((source) => source.refill(fetch, remaining)));
  const checkAndRefill = async (): Promise<unknown> => {
    check();
    return refill();
  };

  try {
    try {
      // All shards get the first step in one synchronous step, which makes the moment.
      await refill();
    } finally {
      onStarted(sources.filter(({ frontier }) => frontier !== undefined).map(({ shard }) => shard));
    }
    for (let isFirst = true; ; isFirst = false) {
      let last: RawKey | undefined;
      for (const { frontier } of sources)
        if (frontier !== undefined && (last === undefined || precedes(frontier, last, reverse)))
          last = frontier;
      const batch = mergeRows(
        sources.map((source) => source.takeUpTo(last, reverse)),
        reverse,
      );
      batch.length = Math.min(batch.length, remaining);
      remaining -= batch.length;
      if (last === undefined || remaining === 0) {
        onEnd();
        yield batch;
        return;
      }
      // The shards find the next batch while the caller works through this one. Many callers stop within the first.
      const ahead = isFirst ? undefined : checkAndRefill();
      ahead?.catch(ignore);
      yield batch;
      await (ahead ?? checkAndRefill());
    }
  } finally {
    onEnd();
  }
}
