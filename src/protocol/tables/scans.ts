import { ByteReader } from '../byte-reader.js';
import type { ByteWriter } from '../byte-writer.js';
import type { FrameReader } from '../frame.js';
import type { RawKey, RawRange } from './keys.js';
import { readKey, readOptionalKey, readRange, writeRange } from './operations.js';

export interface ScanRequest {
  table: number;
  range: RawRange;
  reverse: boolean;
  /** The most entries that the whole scan still wants. */
  limit: number;
  /** The most to return in this step. */
  pageRows: number;
  withValues: boolean;
  /** The snapshot does not exist yet. The shard opens it, unless this step is all that the scan needs of the shard. */
  opensSnapshot: boolean;
}

/** The value is a part of a whole page, so it is decoded or copied before a caller gets it. */
export class Row {
  readonly key: RawKey;
  readonly page: Buffer;
  readonly start: number;
  readonly end: number;

  constructor(key: RawKey, page: Buffer, start = 0, end = page.length) {
    this.key = key;
    this.page = page;
    this.start = start;
    this.end = end;
  }

  get value(): Buffer {
    return this.page.subarray(this.start, this.end);
  }
}

/** What one short step of a scan has found. It is sent as a payload with each key and value, then the frontier. */
export interface Page {
  rows: Row[];
  /** The last key that was looked at, or `undefined` if the scan is complete. */
  frontier: RawKey | undefined;
}

export function writeScanRequest(writer: ByteWriter, request: ScanRequest): void {
  writer.u32(request.table);
  writeRange(writer, request.range);
  writer.u8(Number(request.reverse));
  writer.u64(Math.min(request.limit, Number.MAX_SAFE_INTEGER));
  writer.u32(request.pageRows);
  writer.u8(Number(request.withValues));
  writer.u8(Number(request.opensSnapshot));
}

export function readScanRequest(reader: ByteReader): ScanRequest {
  return {
    table: reader.u32(),
    range: readRange(reader),
    reverse: reader.u8() === 1,
    limit: reader.u64(),
    pageRows: reader.u32(),
    withValues: reader.u8() === 1,
    opensSnapshot: reader.u8() === 1,
  };
}

/** Most shards have nothing for a look-up, and making an empty buffer costs more than making a small one. */
const NO_ROWS = Buffer.alloc(0);

export function readPage(frame: FrameReader): Page {
  const rows: Row[] = [];
  for (const entries = new ByteReader(frame.detachedPayload(NO_ROWS)); !entries.done;) {
    const key = readKey(entries);
    const length = entries.varint();
    const start = entries.skip(length);
    rows.push(new Row(key, entries.buffer, start, start + length));
  }
  return { rows, frontier: readOptionalKey(frame) };
}
