// Finding a unique value means reading a record and hashing. A list of them can be routed with neither.
import { ByteReader } from '../byte-reader.js';
import { ByteWriter } from '../byte-writer.js';
import { CommitSize } from '../commit-size.js';
import type { RawKey } from '../tables/keys.js';
import { readKey, writeKey } from '../tables/operations.js';
import { unpackBatch, type RecordBatch } from './batch.js';
import type { IndexKeys } from './index-keys.js';
import { StoredRecord } from './stored-record.js';

/** Something that no two records may share. */
export interface Unique {
  table: number;
  keys: IndexKeys;
}

/** A unique value that a new record takes. */
export interface TakenValue {
  number: number;
  table: number;
  key: RawKey;
}

const record = new StoredRecord();

/** In the order of the records, and for each in that of `uniques`. */
export function listUniqueValues(batch: RecordBatch, uniques: readonly Unique[]): Uint8Array {
  const [list, size] = [new ByteWriter(), new CommitSize()];
  for (const value of findValues(batch, 0, uniques, size)) {
    list.varint(value.number);
    list.varint(value.table);
    writeKey(list, value.key);
  }
  return list.take();
}

/** Those of the batches, whose records have the numbers from `first` on. */
export function takenValues(
  batches: readonly RecordBatch[],
  first: number,
  uniques: readonly Unique[],
): TakenValue[] {
  const size = new CommitSize();
  let next = first;
  return batches.flatMap((batch) => {
    const values =
      batch.uniqueValues === undefined
        ? findValues(batch, next, uniques, size)
        : readValues(batch.uniqueValues, next);
    next += batch.count;
    return values;
  });
}

function findValues(
  batch: RecordBatch,
  first: number,
  uniques: readonly Unique[],
  size: CommitSize,
): TakenValue[] {
  const values: TakenValue[] = [];
  for (const [place, bytes] of unpackBatch(batch).entries()) {
    record.set(0, bytes);
    for (const { table, keys } of uniques) {
      const found = keys.uniqueKeysOf(record);
      size.add(0, found.length);
      for (const key of found) values.push({ number: first + place, table, key });
    }
  }
  return values;
}

function readValues({ buffer, byteOffset, length }: Uint8Array, first: number): TakenValue[] {
  const values: TakenValue[] = [];
  for (const list = new ByteReader(Buffer.from(buffer, byteOffset, length)); !list.done;)
    values.push({ number: first + list.varint(), table: list.varint(), key: readKey(list) });
  return values;
}
