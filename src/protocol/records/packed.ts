import type { PackedRecords } from '../jobs.js';

export function packRecords(records: readonly Uint8Array[]): PackedRecords {
  let end = 0;
  return { bytes: Buffer.concat(records), ends: records.map(({ length }) => (end += length)) };
}

/** Views of each record. */
export function unpackRecords({ bytes, ends }: PackedRecords): Buffer[] {
  const buffer = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  return ends.map((end, index) => buffer.subarray(index === 0 ? 0 : ends[index - 1], end));
}
