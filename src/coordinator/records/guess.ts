import { MIB } from '../../protocol/limits.js';
import type { RecordQuery } from '../../protocol/link/record-reads.js';
import type { Row } from '../../protocol/tables/scans.js';
import type { Fence } from '../engine/fence.js';
import type { Watch } from '../tables/watches.js';
import type { RecordChange } from './changes.js';
import { RecordRead } from './record-read.js';
import type { RecordSet } from './record-set.js';
import { searchRecords } from './search.js';

/** Many writes guess at once, so one that finds more than this searches in its turn instead. */
const MAX_ROWS = 64;
const MAX_BYTES = MIB;

export interface Found {
  batches: AsyncIterable<Row[]> | Iterable<Row[]>;
  fence: Fence;
  read: RecordRead;
}

/** Starts a write's search, once the writes that have been sent have ended. */
export async function beginSearch(records: RecordSet, read: RecordRead): Promise<Found> {
  const fence = await records.awaitReadable();
  return { batches: read.follow(searchRecords(records, read.query)), fence, read };
}

/** A write's search, made ahead of its turn. It stands unless one of the writes in between has touched it. */
export class Guess {
  readonly #records: RecordSet;
  readonly #watch: Watch<RecordChange>;
  #found: Found | undefined;

  constructor(records: RecordSet) {
    this.#records = records;
    this.#watch = records.watches.open();
  }

  async search(wanted: RecordQuery): Promise<void> {
    const read = new RecordRead({ ...wanted, limit: Math.min(wanted.limit, MAX_ROWS + 1) });
    this.#watch.reads.push(read);
    const { batches, fence } = await beginSearch(this.#records, read);
    const rows: Row[] = [];
    for await (const batch of batches) {
      rows.push(...batch);
      if (
        rows.length > MAX_ROWS ||
        rows.reduce((bytes, { start, end }) => bytes + end - start, 0) > MAX_BYTES
      )
        return;
    }
    this.#found = { batches: [rows], fence, read };
  }

  /** What it has found, if that still stands. */
  end(): Found | undefined {
    const found = this.#found;
    this.#found = undefined;
    this.#watch.close();
    return found === undefined || found.fence.isOutdated || this.#watch.isDisturbed ? undefined : found;
  }
}
