import { digestOf } from '../records/digest.js';
import { EVERY_RECORD, type Test } from '../records/filter.js';
import { KeySet } from '../records/key-set.js';
import { kindOf } from '../records/kinds.js';
import type { Path } from '../records/paths.js';
import type { SortField } from '../records/sorting.js';
import type { SummaryRow, SummarySpec } from '../records/summary.js';
import type { Stop } from '../stop.js';
import type { RawKey } from '../tables/keys.js';
import type { Row } from '../tables/scans.js';
import type { Calls } from './calls.js';

/** An item is looked for by this many of its fields too, if they are short and plain. */
const MAX_HINTS = 8;
const MAX_HINT_LENGTH = 256;

/** How a search was done, over all shards. */
export interface Explanation {
  /** The fields of each index that served it. None if it read the whole collection. */
  indexes: string[][];
  /** Whether an index gave the order of `sort`, so that the search could stop at its limit. */
  sortedByIndex: boolean;
  /** How many index entries were read. */
  keysRead: number;
  /** How many records were read. */
  recordsRead: number;
}

export interface RecordQuery {
  /** It has no predicate. */
  test: Test;
  sort: readonly SortField[];
  limit: number;
  withValues: boolean;
  /** Only the matches past this key of a row. */
  after?: RawKey | undefined;
  /** A row has only these parts of its record. */
  fields?: Path[] | undefined;
  /** A row may be an `UpdatedRow`, with what these operators make of its record. */
  update?: Buffer | undefined;
  /** Only this record. The test is not applied. */
  number?: number;
  /** The test is for the items with this digest. */
  digest?: RawKey;
  /** Runs before each step, and ends the search by throwing. */
  check?: () => void;
  /** Ends a step that waits for a slow filter. */
  signal?: Stop | undefined;
  /** In a shared store: the calls of whoever asks. Their `close` ends such a step too. */
  opener?: Calls | undefined;
  /** It is filled in as the search goes on. */
  explanation?: Explanation;
}

export const ALL_RECORDS: RecordQuery = { test: EVERY_RECORD, sort: [], limit: Infinity, withValues: true };

/** The reads of a collection: in the present, in a snapshot or in a transaction. */
export interface RecordReads {
  get(number: number): Promise<Buffer | undefined>;
  /** Yields the matches of one moment, a batch at a time. A row's key ends with its record's. */
  search(query: RecordQuery): AsyncGenerator<Row[]>;
  count(query: RecordQuery): Promise<number>;
  summarize(query: RecordQuery, spec: SummarySpec): Promise<SummaryRow[]>;
  /** Keeps the rows that pass the query's test, without holding up the thread. */
  filter(rows: Row[], query: RecordQuery): Promise<Row[]>;
}

/** For the first record that is deeply equal to an item. Its fields let any index serve, and spare a scan most digests. */
export function firstEqualTo(item: unknown): RecordQuery {
  const digest = digestOf(item);
  const fields = kindOf(item) === 'object' ? Object.entries(item as object) : [];
  const hints = [
    { path: [], value: item },
    ...fields.map(([field, value]: [string, unknown]) => ({ path: [field], value })),
  ]
    .filter(({ path, value }) => path.every(isPlainField) && isShort(value))
    .slice(0, MAX_HINTS)
    .map(({ path, value }): Test => ({ is: 'in', path, keys: KeySet.of([value]) }));
  return { ...ALL_RECORDS, test: { is: 'and', tests: [...hints, { is: 'same', digest }] }, limit: 1, digest };
}

function isPlainField(field: string): boolean {
  return /^[^.]+$/.test(field) && field.isWellFormed();
}

function isShort(value: unknown): boolean {
  return typeof value === 'string'
    ? value.length <= MAX_HINT_LENGTH
    : typeof value === 'number' || typeof value === 'boolean';
}
