import type { ByteReader } from '../byte-reader.js';
import type { ByteWriter } from '../byte-writer.js';
import type { FrameReader, FrameWriter, Payload } from '../frame.js';
import type { RawKey, RawRange } from './keys.js';

/** Tables are numbered, ordered maps. Keyspaces, collections, indexes and the catalog are all made of them. */
export const TABLE_MODEL = 2;

export const TableOp = {
  Put: 0x20,
  /** Sets a key to a number instead of a value. It takes no space in a data file. */
  Mark: 0x21,
  Delete: 0x22,
  /** Fails the commit as CONFLICT unless the key has this version. */
  Expect: 0x23,
  Clear: 0x24,
  /** Replaces a file of values with its compacted copy. A shard sends this to itself. */
  SwapFile: 0x25,
} as const;

export const TableQuery = {
  /** A count (u32), then a table (u32) and a key for each. Answered with a version (u64) for each, then as a read of blocks is. */
  Get: 0x20,
  /** Answered with the versions alone. */
  Versions: 0x21,
  /** A `ScanRequest`, answered with a `Page`. */
  Scan: 0x22,
} as const;

/** The version of a key that is absent. A mark's version is its number; a value's changes with every put. */
export const ABSENT = 0;

export type TableOperation<Data> =
  | { type: typeof TableOp.Put; table: number; key: RawKey; data: Data }
  | { type: typeof TableOp.Mark | typeof TableOp.Expect; table: number; key: RawKey; version: number }
  | { type: typeof TableOp.Delete; table: number; key: RawKey }
  | { type: typeof TableOp.Clear; table: number; range: RawRange }
  | { type: typeof TableOp.SwapFile; file: number };

/** For a delete, 1 if the key existed. Otherwise 0. */
export type TableResults = Record<TableOperation<Payload>['type'], number>;

export function writeKey(writer: ByteWriter, key: RawKey): void {
  const offset = writer.skip(2 + key.length);
  const { buffer } = writer;
  buffer[offset] = key.length;
  buffer[offset + 1] = key.length >>> 8;
  for (let index = 0; index < key.length; index++) buffer[offset + 2 + index] = key.charCodeAt(index);
}

export function readKey(reader: ByteReader): RawKey {
  const length = reader.u8() | (reader.u8() << 8);
  const start = reader.skip(length);
  return reader.buffer.toString('latin1', start, start + length);
}

export function writeRange(writer: ByteWriter, { from, to }: RawRange): void {
  writeKey(writer, from);
  writer.u8(to === undefined ? 0 : 1);
  if (to !== undefined) writeKey(writer, to);
}

export function readRange(reader: ByteReader): RawRange {
  return { from: readKey(reader), to: reader.u8() === 0 ? undefined : readKey(reader) };
}

export function writeTableOperation(frame: FrameWriter, operation: TableOperation<Payload>): void {
  frame.u32(operation.type === TableOp.SwapFile ? operation.file : operation.table);
  if (operation.type === TableOp.SwapFile) return;
  if (operation.type === TableOp.Clear) {
    writeRange(frame, operation.range);
    return;
  }
  writeKey(frame, operation.key);
  if (operation.type === TableOp.Put) frame.payload(operation.data);
  else if (operation.type !== TableOp.Delete) frame.u64(operation.version);
}

export function readTableOperation(type: number, frame: FrameReader): TableOperation<Buffer> {
  const table = frame.u32();
  if (type === TableOp.Put) return { type, table, key: readKey(frame), data: frame.payload() };
  if (type === TableOp.Mark || type === TableOp.Expect)
    return { type, table, key: readKey(frame), version: frame.u64() };
  if (type === TableOp.Delete) return { type, table, key: readKey(frame) };
  if (type === TableOp.Clear) return { type, table, range: readRange(frame) };
  return { type: TableOp.SwapFile, file: table };
}
