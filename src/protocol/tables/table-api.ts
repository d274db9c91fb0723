import type { ByteSize } from '../blocks/block-api.js';
import type { Test } from '../records/filter.js';
import type { RawKey, RawRange } from './keys.js';

export interface ScanRequest {
  table: number;
  range: RawRange;
  reverse: boolean;
  /** The most entries to return. */
  limit: number;
  withValues: boolean;
  /** Keeps only the entries whose value, decoded as a record, passes. */
  filter?: Test;
  /** Looks only at these record keys, given back to back in ascending order. */
  candidates?: string;
  /** Finds the candidates in these ranges of an index, unless there are too many for that to pay. */
  index?: { table: number; ranges: RawRange[] };
}

/** The entries that one short step of a scan has found, from one moment in time. */
export interface Page {
  keys: RawKey[];
  /** The values, back to back, and the offset at which each ends. */
  values: ArrayBuffer;
  ends: number[];
  /** The last key that was looked at, or `undefined` if the scan is complete. */
  frontier: RawKey | undefined;
  /** The candidates that are left, if there were any. */
  candidates: string | undefined;
}

export interface TableApi {
  scan(request: ScanRequest): Page;
  /** How many keys a table has here, and the highest that it has had since it was last cleared whole. */
  describeTable(table: number): { size: number; highestKey: RawKey };
  /** The space that the values of all tables take. */
  valueSize(): ByteSize;
}
