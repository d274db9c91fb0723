// When a record has expired. Shards and the coordinator both ask here.
import type { ByteReader } from '../byte-reader.js';
import type { ByteWriter } from '../byte-writer.js';
import { rawFromText, textFromRaw } from '../tables/keys.js';
import { readOptionalKey, writeOptionalKey } from '../tables/operations.js';
import type { Test } from './filter.js';
import { kindOf } from './kinds.js';
import { afterKey, fieldKey } from './ordering.js';
import { gatheredAt, valuesAt, type Path } from './paths.js';
import { StoredRecord, toRawPath, type RawPath } from './stored-record.js';

/** No Date is further than this from 1970. */
export const MAX_DATE_MS = 8.64e15;

/** A record expires `afterMs` after the Date in `field`. */
export interface Expiry {
  readonly field: string;
  readonly afterMs: number;
}

const scratch = new StoredRecord();
let last: { field: string; path: Path; rawPath: RawPath } | undefined;

/** What a record has in the field of its expiry. `null` for nothing. */
export function valueIn(record: StoredRecord, field: string): unknown {
  if (last?.field !== field) last = { field, path: field.split('.'), rawPath: toRawPath(field.split('.')) };
  const plain = record.plainAt(last.rawPath);
  if (plain !== undefined) return plain;
  const isMissing = valuesAt(record.item, last.path).every((value) => value === undefined || value === null);
  return isMissing ? null : gatheredAt(record.item, last.path);
}

/** The time of such a value: `Infinity` for nothing, and NaN for anything but a valid Date. */
export function timeOf(value: unknown): number {
  return value === null ? Infinity : kindOf(value) === 'date' ? (value as Date).getTime() : NaN;
}

/** For the records with a Date up to this time. An index on the field serves it exactly. */
export function datedUpTo(field: string, time: number): Test {
  const [from, to] = [fieldKey(new Date(-MAX_DATE_MS)), afterKey(fieldKey(new Date(time)))];
  return { is: 'range', path: field.split('.'), from, to };
}

/** An expiry at one instant, so that all parts of a read agree on what it leaves out. */
export class Cutoff {
  readonly expiry: Expiry;
  readonly now: number;
  /** The latest Date that has expired. */
  readonly time: number;

  constructor(expiry: Expiry, now: number) {
    this.expiry = expiry;
    this.now = now;
    this.time = now - expiry.afterMs;
  }

  /** Passes the records that have expired. */
  get test(): Test {
    return datedUpTo(this.expiry.field, this.time);
  }

  hasExpired(record: StoredRecord | Buffer): boolean {
    const stored = record instanceof StoredRecord ? record : scratch.set(0, record);
    return timeOf(valueIn(stored, this.expiry.field)) <= this.time;
  }
}

export function writeExpiry(writer: ByteWriter, expiry: Expiry | undefined): void {
  writeOptionalKey(writer, expiry && rawFromText(expiry.field));
  if (expiry !== undefined) writer.u64(expiry.afterMs);
}

export function readExpiry(reader: ByteReader): Expiry | undefined {
  const field = readOptionalKey(reader);
  return field === undefined ? undefined : { field: textFromRaw(field), afterMs: reader.u64() };
}

export function writeCutoff(writer: ByteWriter, cutoff: Cutoff | undefined): void {
  writeExpiry(writer, cutoff?.expiry);
  if (cutoff !== undefined) writer.u64(cutoff.now);
}

export function readCutoff(reader: ByteReader): Cutoff | undefined {
  const expiry = readExpiry(reader);
  return expiry && new Cutoff(expiry, reader.u64());
}
