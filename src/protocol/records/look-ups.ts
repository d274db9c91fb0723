// The commonest search, for one value of an indexed field, needs no plan and no test: its entries are its matches, in order.
import type { ByteReader } from '../byte-reader.js';
import type { ByteWriter } from '../byte-writer.js';
import type { RawKey } from '../tables/keys.js';
import { readKey, writeKey } from '../tables/operations.js';
import { readCutoff, writeCutoff, type Cutoff } from './expiry.js';

/** One step of a look-up. A shard keeps nothing between two but the snapshot. */
export interface LookUpRequest {
  /** The tables of the records and of the index. */
  table: number;
  index: number;
  /** The value's key. */
  stem: RawKey;
  /** The numbers of the records, from one up to the other. */
  from: number;
  end: number;
  /** As in a `ScanRequest`. */
  limit: number;
  pageRows: number;
  opensSnapshot: boolean;
  cutoff: Cutoff | undefined;
}

export function writeLookUp(writer: ByteWriter, request: LookUpRequest): void {
  writer.u32(request.table);
  writer.u32(request.index);
  writeKey(writer, request.stem);
  writer.u64(request.from);
  writer.u64(request.end);
  writer.u64(Math.min(request.limit, Number.MAX_SAFE_INTEGER));
  writer.u32(request.pageRows);
  writer.u8(Number(request.opensSnapshot));
  writeCutoff(writer, request.cutoff);
}

export function readLookUp(reader: ByteReader): LookUpRequest {
  return {
    table: reader.u32(),
    index: reader.u32(),
    stem: readKey(reader),
    from: reader.u64(),
    end: reader.u64(),
    limit: reader.u64(),
    pageRows: reader.u32(),
    opensSnapshot: reader.u8() === 1,
    cutoff: readCutoff(reader),
  };
}
