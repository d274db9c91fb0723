import type { ByteReader } from '../byte-reader.js';
import type { ByteWriter } from '../byte-writer.js';
import type { RawKey } from '../tables/keys.js';
import { readKey, writeKey } from '../tables/operations.js';
import { Row } from '../tables/scans.js';

/** What has happened to a key. Under a filter, a value that does not pass counts as none. One of the two is set. */
export interface Change {
  key: RawKey;
  /** Without it, the key has been removed. */
  value: Buffer | undefined;
  /** The record that was there, while a filter has yet to be tried on it. */
  before: Buffer | undefined;
}

/** As `before`: something was there, and needs no test. No record is empty. */
export const SOMETHING = Buffer.alloc(0);

export function writeChange(writer: ByteWriter, { key, value, before }: Change): void {
  writeKey(writer, key);
  writeOptionalBytes(writer, value);
  writeOptionalBytes(writer, before);
}

/** The result is a view of the reader's bytes. */
export function readChange(reader: ByteReader): Change {
  return { key: readKey(reader), value: readOptionalBytes(reader), before: readOptionalBytes(reader) };
}

export function writeOptionalBytes(writer: ByteWriter, bytes: Buffer | undefined): void {
  writer.varint(bytes === undefined ? 0 : bytes.length + 1);
  if (bytes !== undefined) writer.raw(bytes);
}

export function readOptionalBytes(reader: ByteReader): Buffer | undefined {
  const length = reader.varint() - 1;
  return length < 0 ? undefined : length === 0 ? SOMETHING : reader.raw(length);
}

/** Leaves out the records that `keep` does not return, and the changes that have none left. */
export async function narrow(changes: Change[], keep: (rows: Row[]) => Promise<Row[]>): Promise<Change[]> {
  const records = changes
    .flatMap(({ value, before }) => [value, before])
    .filter((record): record is Buffer => record !== undefined && record.length > 0);
  const rows = records.length === 0 ? [] : await keep(records.map((record) => new Row('', record)));
  const passing = new Set([SOMETHING, ...rows.map(({ page }) => page)]);
  const ifPassing = (record: Buffer | undefined): Buffer | undefined =>
    record !== undefined && passing.has(record) ? record : undefined;
  return changes
    .map(({ key, value, before }) => ({ key, value: ifPassing(value), before: ifPassing(before) }))
    .filter(({ value, before }) => (value ?? before) !== undefined);
}
