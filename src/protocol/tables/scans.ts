import { deserialize, serialize } from 'node:v8';
import type { ByteReader } from '../byte-reader.js';
import type { ByteWriter } from '../byte-writer.js';
import { allocateAnswer, type FrameReader, type FrameWriter } from '../frame.js';
import type { PackedRecords } from '../jobs.js';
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
  /** One for each key. */
  values: PackedRecords;
  /** The last key that was looked at, or `undefined` if the scan is complete. */
  frontier: RawKey | undefined;
  /** The candidates that are left, if there were any. */
  candidates: string | undefined;
}

/** In place of a length. */
const NO_TEXT = 0xffff_ffff;

/** Every step on every shard sends the same filter. */
const serialized = new WeakMap<Test, Buffer>();

export function writeScanRequest(writer: ByteWriter, request: ScanRequest): void {
  const { filter, index } = request;
  writer.u32(request.table);
  writeBounds(writer, request.range);
  writer.u8(Number(request.reverse));
  writer.u64(Math.min(request.limit, Number.MAX_SAFE_INTEGER));
  writer.u8(Number(request.withValues));
  writeText(writer, request.candidates);
  writer.u8(Number(index !== undefined));
  if (index !== undefined) {
    writer.u32(index.table);
    writer.u32(index.ranges.length);
    for (const range of index.ranges) writeBounds(writer, range);
  }
  if (filter !== undefined && !serialized.has(filter)) serialized.set(filter, serialize(filter));
  writer.bytes((filter && serialized.get(filter)) ?? new Uint8Array());
}

export function readScanRequest(reader: ByteReader): ScanRequest {
  const request: ScanRequest = {
    table: reader.u32(),
    range: readBounds(reader),
    reverse: reader.u8() === 1,
    limit: reader.u64(),
    withValues: reader.u8() === 1,
    candidates: readText(reader),
  };
  if (reader.u8() === 1) {
    request.index = { table: reader.u32(), ranges: [] };
    for (let count = reader.u32(); count > 0; count--) request.index.ranges.push(readBounds(reader));
  }
  const filter = reader.bytes();
  if (filter.length > 0) request.filter = deserialize(filter) as Test;
  return request;
}

export function writePage(frame: FrameWriter, { keys, values, frontier, candidates }: Page): void {
  frame.u32(keys.length);
  for (const [index, key] of keys.entries()) {
    writeText(frame, key);
    frame.u32(values.ends[index]);
  }
  const bytes = allocateAnswer(values.bytes.length);
  bytes.set(values.bytes);
  frame.answer(bytes);
  writeText(frame, frontier);
  writeText(frame, candidates);
}

export function readPage(frame: FrameReader): Page {
  const keys: RawKey[] = [];
  const ends: number[] = [];
  for (let count = frame.u32(); count > 0; count--) {
    keys.push(readText(frame) ?? '');
    ends.push(frame.u32());
  }
  return {
    keys,
    values: { bytes: frame.detachedPayload(), ends },
    frontier: readText(frame),
    candidates: readText(frame),
  };
}

/** A bound may be longer than any stored key. */
function writeBounds(writer: ByteWriter, { from, to }: RawRange): void {
  writeText(writer, from);
  writeText(writer, to);
}

function readBounds(reader: ByteReader): RawRange {
  return { from: readText(reader) ?? '', to: readText(reader) };
}

/** A byte for each character. */
function writeText(writer: ByteWriter, text: string | undefined): void {
  writer.u32(text?.length ?? NO_TEXT);
  if (text === undefined) return;
  const offset = writer.skip(text.length);
  writer.buffer.write(text, offset, 'latin1');
}

function readText(reader: ByteReader): string | undefined {
  const length = reader.u32();
  if (length === NO_TEXT) return undefined;
  const offset = reader.skip(length);
  return reader.buffer.toString('latin1', offset, offset + length);
}
