import { ShardkeepError } from '../errors.js';
import type { RecordBatch } from '../records/batch.js';
import type { Row } from '../tables/scans.js';
import type { RecordQuery } from './record-reads.js';

/** A promise only where a schema is asynchronous. The write keeps its place in line meanwhile. */
export type Soon<Value> = Value | Promise<Value>;

export interface NewRecords {
  ready: Soon<RecordBatch>[];
  /** Those that are made only as they are asked for. */
  rest: Iterable<Soon<RecordBatch>> | AsyncIterable<RecordBatch> | undefined;
}

/** What becomes of a record that a search has found: its new bytes, or it is removed, or it does not really match. */
export type Verdict = Buffer | 'remove' | 'skip';

/** What to do with the records that a search finds. */
export interface Revision {
  query: Soon<RecordQuery>;
  /** Called once for each batch of matches, in order. It gives a verdict for each row. */
  revise: (rows: Row[]) => Soon<Verdict[]>;
  /** Inserted if nothing matches. A function is called only then. */
  otherwise?: Soon<Buffer> | (() => Soon<Buffer>) | undefined;
  /** It ends at the first match, and its result has that record. */
  isSingle?: boolean | undefined;
}

/** A revision by update operators, which needs nothing more of its caller. */
export interface Modification {
  query: RecordQuery;
  /** As `encodeUpdate` gives it. None of its tests is slow. */
  update: Buffer;
  /** If nothing matches, the update is applied to this record, which is then inserted. */
  seed?: Buffer | undefined;
  isSingle: boolean;
}

export interface Revised {
  matched: number;
  /** The number of the record that was inserted instead. */
  inserted?: number;
  /** Of a single revision: the record that has matched or was inserted, as it is afterwards. */
  record?: { number: number; bytes: Buffer };
}

/** The writes of a collection: each a commit of its own, or all part of a transaction. They apply in call order. */
export interface RecordWrites {
  /** All or none. Returns each record's number, which for an ignored duplicate is that of the stored one. */
  insert(records: NewRecords): Promise<number[]>;
  /** Replaces a record, or with no bytes removes it. False if it does not exist. */
  change(number: number, after?: Soon<Buffer>): Promise<boolean>;
  /** All or none. */
  revise(revision: Revision): Promise<Revised>;
  /** All or none. */
  modify(modification: Modification): Promise<Revised>;
}

/** A change to one record, as a revision. */
export function revisionOf(query: Soon<RecordQuery>, after: Soon<Buffer> | undefined): Revision {
  return { query, revise: async () => [(await after) ?? 'remove'] };
}

/** Without an `owner`, two new items collide. */
export function duplicate(
  name: string,
  owner: number | undefined,
  fields: readonly string[] = [],
): ShardkeepError {
  const what =
    fields.length === 0 ? 'an equal item' : `the same ${fields.join(' and ')}, which must be unique`;
  const who = owner === undefined ? 'Another of the new records' : `Record ${owner}`;
  return new ShardkeepError('DUPLICATE', `${who} of ${JSON.stringify(name)} has ${what}.`);
}

/** A record's number, or why it was not inserted. */
export type Inserted = number | ShardkeepError;
