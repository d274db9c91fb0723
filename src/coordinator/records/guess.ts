import { MIB } from '../../protocol/limits.js';
import type { RecordQuery } from '../../protocol/link/record-reads.js';
import type { Stop } from '../../protocol/stop.js';
import type { Row } from '../../protocol/tables/scans.js';
import type { Place } from '../access.js';
import type { Fence } from '../engine/fence.js';
import type { Watch } from '../tables/watches.js';
import type { RecordChange } from './changes.js';
import { RecordRead } from './record-read.js';
import { cutoffOf, type RecordSet } from './record-set.js';
import { makeWritable } from './repair.js';
import { searchRecords } from './search.js';

/** Many writes search at once, so one that finds more than this searches in its turn instead. */
export const MAX_FEW_ROWS = 64;
const MAX_FEW_BYTES = MIB;

export interface Found {
  batches: AsyncIterable<Row[]> | Iterable<Row[]>;
  fence: Fence;
  read: RecordRead;
}

/** The first matches of a search. */
export interface Few extends Found {
  rows: Row[];
  /** It has stopped short of its limit and of its end. */
  isCut: boolean;
}

/** Starts a write's search, once the writes that have been sent have ended. */
export async function beginSearch(records: RecordSet, read: RecordRead): Promise<Found> {
  const fence = await records.awaitReadable();
  return { batches: read.follow(searchRecords(records, read.query)), fence, read };
}

export async function findFew(
  records: RecordSet,
  query: RecordQuery,
  watch?: Watch<RecordChange>,
): Promise<Few> {
  const read = new RecordRead({ ...query, limit: Math.min(query.limit, MAX_FEW_ROWS + 1) });
  watch?.reads.push(read);
  const { batches, fence } = await beginSearch(records, read);
  const rows: Row[] = [];
  let isCut = false;
  for await (const batch of batches) {
    rows.push(...batch);
    isCut =
      rows.length > MAX_FEW_ROWS ||
      rows.reduce((bytes, { start, end }) => bytes + end - start, 0) > MAX_FEW_BYTES;
    if (isCut) break;
  }
  return { batches: [rows], rows, isCut, fence, read };
}

/** A write's searches, made ahead of its turn. They stand unless one of the writes in between has touched them, or a match has expired. */
export class Guess {
  readonly #records: RecordSet;
  readonly #watch: Watch<RecordChange>;
  readonly #found: Few[] = [];

  constructor(records: RecordSet) {
    this.#records = records;
    this.#watch = records.watches.open();
  }

  get stands(): boolean {
    const cutoff = cutoffOf(this.#records);
    const hasLapsed = ({ fence, rows }: Few): boolean =>
      fence.isOutdated || (cutoff !== undefined && rows.some(({ value }) => cutoff.hasExpired(value)));
    return !this.#found.some(hasLapsed) && !this.#watch.isDisturbed;
  }

  async search(query: RecordQuery): Promise<Few> {
    const few = await findFew(this.#records, query, this.#watch);
    this.#found.push(few);
    return few;
  }

  end(): void {
    this.#watch.close();
  }
}

/** Waits for a write's turn. `search` runs meanwhile, and what it gives is returned if that still stands. */
export async function awaitTurn<Value>(
  records: RecordSet,
  place: Place,
  stop: Stop | undefined,
  search: ((guess: Guess) => Promise<Value>) | undefined,
): Promise<Value | undefined> {
  let guess: Guess | undefined;
  let found: Value | undefined;
  try {
    if (place.turn !== undefined && search !== undefined) {
      await place.awaitNear(stop);
      if (!records.access.hasExclusive)
        found = await search((guess = new Guess(records))).catch(() => undefined);
    }
    await place.awaitTurn(stop);
    await makeWritable(records);
    return found !== undefined && guess?.stands === true ? found : undefined;
  } finally {
    guess?.end();
  }
}
