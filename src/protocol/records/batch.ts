import { ByteReader } from '../byte-reader.js';
import { ByteWriter } from '../byte-writer.js';
import { MIB } from '../limits.js';

// A batch is what a thread encodes or indexes without a pause.
const BATCH_ITEMS = 256;
const BATCH_BYTES = 4 * MIB;

/**
 * New records, ready to be sent. Records go round the shards in turn, so each stripe goes to one shard whole,
 * whatever number the first record gets. It lists its records under their places in the batch.
 */
export interface RecordBatch {
  count: number;
  stripes: Uint8Array[];
  /** Its unique values, if another thread has listed them. */
  uniqueValues?: Uint8Array;
}

export function isFullBatch(items: number, bytes: number): boolean {
  return items >= BATCH_ITEMS || bytes >= BATCH_BYTES;
}

const scratch = new ByteWriter();

/** Adds a record to a list: its number, its length and its bytes. One that is removed has none. */
export function listRecord(list: ByteWriter, number: number, record: Uint8Array | undefined): void {
  list.varint(number);
  list.varint(record?.length ?? 0);
  if (record !== undefined) list.raw(record);
}

export function forEachListed(
  list: Buffer,
  visit: (number: number, start: number, end: number) => void,
): void {
  for (const reader = new ByteReader(list); !reader.done;) {
    const number = reader.varint();
    const length = reader.varint();
    const start = reader.skip(length);
    visit(number, start, start + length);
  }
}

export function packBatch(records: readonly Uint8Array[], shards: number): RecordBatch {
  const stripes: Uint8Array[] = [];
  for (let first = 0; first < Math.min(shards, records.length); first++) {
    for (let place = first; place < records.length; place += shards)
      listRecord(scratch, place, records[place]);
    stripes.push(scratch.take());
  }
  return { count: records.length, stripes };
}

/** Cuts any number of records into batches. */
export function packBatches(records: readonly Uint8Array[], shards: number): RecordBatch[] {
  const batches: RecordBatch[] = [];
  for (let start = 0, end = 0, bytes = 0; end < records.length;) {
    bytes += records[end++].length;
    if (end < records.length && !isFullBatch(end - start, bytes)) continue;
    batches.push(packBatch(records.slice(start, end), shards));
    [start, bytes] = [end, 0];
  }
  return batches;
}

/** Views of each record, in order. */
export function unpackBatch({ count, stripes }: RecordBatch): Buffer[] {
  const records = new Array<Buffer>(count);
  for (const { buffer, byteOffset, length } of stripes) {
    const list = Buffer.from(buffer, byteOffset, length);
    forEachListed(list, (place, start, end) => (records[place] = list.subarray(start, end)));
  }
  return records;
}
