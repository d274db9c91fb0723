import { Malformed, type ByteReader } from '../byte-reader.js';
import type { ByteWriter } from '../byte-writer.js';
import type { FrameReader, FrameWriter, Payload } from '../frame.js';
import type { RawKey, RawRange } from './keys.js';
import { readTtl, writeTtl, type Ttl } from './ttl.js';

/** Tables are numbered, ordered maps. Keyspaces, collections, indexes and the catalog are all made of them. */
export const TABLE_MODEL = 4;

/** The names in a store. It lives on the first shard, in its checkpoints, so that no other file's damage costs a name. */
export const CATALOG_TABLE = 0;

export const TableOp = {
  Put: 0x40,
  /** Sets a key to a number from 1 on instead of a value. */
  Mark: 0x41,
  Delete: 0x42,
  /** Fails the commit as CONFLICT unless the key has this version. */
  Expect: 0x43,
  /** It is the commit's only change to that table. */
  Clear: 0x44,
  /** As `Mark`, but fails the commit as DUPLICATE if the key exists. The error's cause is its `Holder`. */
  Take: 0x48,
  /** Puts and deletes many keys. `data` is one of the lists of a `KeyBatch`. */
  Batch: 0x49,
  /** Fails the commit as CONFLICT once the clock has reached `deadline`. */
  ExpectBefore: 0x4a,
  // A shard sends the rest to itself.
  /** Replaces a file of large values with its compacted copy. */
  SwapFile: 0x45,
  /** Frees blocks that no key has. `slots` is a first slot and a count, again and again. */
  FreeValues: 0x46,
  /** Moves a value that is small enough from its block into the tree. */
  Repack: 0x47,
  /** Deletes a key if it has a deadline that is not after `time`. */
  Expire: 0x4b,
} as const;

/** Each starts with the id of a snapshot (u64). */
export const TableQuery = {
  /**
   * `Wanted` flags (u8), a count (u32), then a table (u32) and a key for each. Answered with a `Found` (u8) for each,
   * its version (u64) unless it is absent, and any small value. The large values follow, as a read of blocks gives them.
   */
  Get: 0x40,
  /** A table. Answered with its number of keys (u64), and a time before which none of them expires. */
  Count: 0x41,
  /** A `ScanRequest`, answered with a `Page` and the earliest deadline of its rows. */
  Scan: 0x42,
  /** These two take no answer. */
  OpenSnapshot: 0x43,
  CloseSnapshot: 0x44,
  /** A table and a key. Answered with the time that the key has left, which is 0 if it is absent. */
  TimeLeft: 0x45,
  /** Answered with the time of the snapshot. */
  Time: 0x46,
} as const;

/** In place of a snapshot's id. */
export const NOW = 0;

export const Wanted = {
  Values: 1,
  /** Without it, every small value has the version 1. */
  Versions: 2,
  /** Adds `IS_STALE` to the `Found` of a key whose version is another by now. It needs `Versions`. */
  Staleness: 4,
  /** Only the first key comes with a table, which is that of all. */
  OneTable: 8,
} as const;

export const Found = { Absent: 0, NoValue: 1, SmallValue: 2, LargeValue: 3 } as const;
export const IS_STALE = 0x80;

/** The version of a key that is absent. A mark's version is its number; a value's changes whenever the value does. */
export const ABSENT = 0;

/** What was in the way of a `Take`. */
export interface Holder {
  table: number;
  mark: number;
}

/** With `isNew`, which is never sent, the shard knows that the key does not exist, and does not look it up. */
export type TableOperation<Data> =
  | { type: typeof TableOp.Put; table: number; key: RawKey; data: Data; isNew?: boolean; ttlMs?: Ttl }
  | { type: typeof TableOp.Mark; table: number; key: RawKey; version: number; isNew?: boolean }
  | { type: typeof TableOp.Expect | typeof TableOp.Take; table: number; key: RawKey; version: number }
  | { type: typeof TableOp.Delete | typeof TableOp.Repack; table: number; key: RawKey }
  | { type: typeof TableOp.Expire; table: number; key: RawKey; time: number }
  | { type: typeof TableOp.ExpectBefore; deadline: number }
  | { type: typeof TableOp.Batch; table: number; hasPuts: boolean; data: Data }
  | { type: typeof TableOp.Clear; table: number; range: RawRange }
  | { type: typeof TableOp.SwapFile; file: number }
  | { type: typeof TableOp.FreeValues; file: number; slots: number[] };

/** For a delete, 1 if the key existed, and for `Expire`, 1 if it has gone. Otherwise 0. */
export type TableResults = Record<TableOperation<Payload>['type'], number>;

/** From here on, a call into Node is faster than a loop. */
const MIN_NATIVE_BYTES = 64;

export function writeKey(writer: ByteWriter, key: RawKey): void {
  writer.varint(key.length);
  const offset = writer.skip(key.length);
  const { buffer } = writer;
  if (key.length >= MIN_NATIVE_BYTES) buffer.write(key, offset, 'latin1');
  else for (let index = 0; index < key.length; index++) buffer[offset + index] = key.charCodeAt(index);
}

export function readKey(reader: ByteReader): RawKey {
  const length = reader.varint();
  const start = reader.skip(length);
  return reader.buffer.toString('latin1', start, start + length);
}

export function writeOptionalKey(writer: ByteWriter, key: RawKey | undefined): void {
  writer.u8(key === undefined ? 0 : 1);
  if (key !== undefined) writeKey(writer, key);
}

export function readOptionalKey(reader: ByteReader): RawKey | undefined {
  return reader.u8() === 0 ? undefined : readKey(reader);
}

export function writeRange(writer: ByteWriter, { from, to }: RawRange): void {
  writeKey(writer, from);
  writeOptionalKey(writer, to);
}

export function readRange(reader: ByteReader): RawRange {
  return { from: readKey(reader), to: readOptionalKey(reader) };
}

export function writeTableOperation(frame: FrameWriter, operation: TableOperation<Payload>): void {
  if (operation.type === TableOp.ExpectBefore) {
    frame.u64(operation.deadline);
    return;
  }
  if (!('table' in operation)) throw new Error("a shard's own operation cannot be sent");
  frame.u32(operation.table);
  if (operation.type === TableOp.Clear) {
    writeRange(frame, operation.range);
    return;
  }
  if (operation.type === TableOp.Batch) {
    frame.u8(Number(operation.hasPuts));
    frame.payload(operation.data);
    return;
  }
  writeKey(frame, operation.key);
  if (operation.type === TableOp.Put) {
    writeTtl(frame, operation.ttlMs);
    frame.payload(operation.data);
  } else if ('version' in operation) {
    frame.u64(operation.version);
  }
}

export function readTableOperation(type: number, frame: FrameReader): TableOperation<Buffer> {
  if (type === TableOp.ExpectBefore) return { type, deadline: frame.u64() };
  const table = frame.u32();
  if (type === TableOp.Put)
    return { type, table, key: readKey(frame), ttlMs: readTtl(frame), data: frame.payload() };
  if (type === TableOp.Mark || type === TableOp.Expect || type === TableOp.Take)
    return { type, table, key: readKey(frame), version: frame.u64() };
  if (type === TableOp.Delete) return { type, table, key: readKey(frame) };
  if (type === TableOp.Batch) return { type, table, hasPuts: frame.u8() === 1, data: frame.payload() };
  if (type === TableOp.Clear) return { type, table, range: readRange(frame) };
  throw new Malformed(`an operation has the unknown type ${type}`);
}
