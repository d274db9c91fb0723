import type { RecordQuery } from '../../protocol/link/record-reads.js';
import { Matcher, MAX_TESTED_BYTES } from '../../protocol/records/matcher.js';
import { recordNumber } from '../../protocol/records/record-key.js';
import { sortKeysFor } from '../../protocol/records/sorting.js';
import { StoredRecord } from '../../protocol/records/stored-record.js';
import type { RawKey } from '../../protocol/tables/keys.js';
import type { Row } from '../../protocol/tables/scans.js';
import { Extent } from '../tables/extent.js';
import type { Read } from '../tables/watches.js';
import type { RecordChange } from './changes.js';

/** A read of more records than this is taken to have read them all. */
const MAX_NUMBERS = 100_000;

const record = new StoredRecord();

/** What a search has read. A change touches it by altering a record that it gave, or by making one that it would have given. */
export class RecordRead implements Read<RecordChange> {
  readonly query: RecordQuery;
  readonly #extent = new Extent(false);
  #numbers: Set<number> | undefined = new Set();
  #matcher: Matcher | undefined;
  #sortKeyOf: ReturnType<typeof sortKeysFor> | undefined;

  constructor(query: RecordQuery) {
    this.query = query;
  }

  /** Passes on the search's batches. */
  follow(batches: AsyncIterable<Row[]>): AsyncGenerator<Row[]> {
    return this.#extent.follow(batches, this.query.limit, (rows) => {
      for (const { key } of rows) this.#numbers?.add(recordNumber(key));
      if ((this.#numbers?.size ?? 0) > MAX_NUMBERS) this.#numbers = undefined;
    });
  }

  isTouchedBy({ number, isNew, after }: RecordChange): boolean {
    const only = this.query.number;
    if (only !== undefined) return number === only;
    if (!isNew && (!this.#extent.hasEnded || this.#numbers?.has(number) !== false)) return true;
    if (after === undefined) return false;
    if (after.length > MAX_TESTED_BYTES) return true;
    const key = this.placeOf(number, after);
    return key !== undefined && this.#extent.reaches(() => key);
  }

  /** A record's key in the search's order, if it matches. The slow part of the test is taken to pass. */
  placeOf(number: number, bytes: Buffer): RawKey | undefined {
    const { test, sort, after = '' } = this.query;
    if (!(this.#matcher ??= new Matcher(test)).passesQuick(record.set(number, bytes))) return undefined;
    const key = (this.#sortKeyOf ??= sortKeysFor(sort))(record);
    return key > after ? key : undefined;
  }
}
