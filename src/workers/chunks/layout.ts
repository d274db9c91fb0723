import type { ByteReader } from '../../protocol/byte-reader.js';
import type { ByteWriter } from '../../protocol/byte-writer.js';
import { KIB } from '../../protocol/limits.js';
import { checksum } from '../disk/checksum.js';
import type { Extents } from './run-allocator.js';

/** A value has one checksum for each piece of this size, so a range read verifies only what it touches. */
export const PIECE_BYTES = 64 * KIB;

/** Where a value lies in its file. */
export interface Layout {
  readonly size: number;
  readonly extents: Extents;
  /** Only the low 32 bits count: a checksum may be held signed or unsigned. */
  readonly checksums: ArrayLike<number>;
}

export function pieceCount(size: number): number {
  return Math.ceil(size / PIECE_BYTES);
}

/** Whether the extents are just the chunks that the size needs, and none is empty. */
export function fitsExtents({ size, extents }: Layout, chunkSize: number): boolean {
  let chunks = 0;
  for (let index = 1; index < extents.length; index += 2) {
    if (extents[index] === 0) return false;
    chunks += extents[index];
  }
  return chunks === Math.ceil(size / chunkSize);
}

export function checksumsOf(data: Uint8Array): number[] {
  if (data.length > 0 && data.length <= PIECE_BYTES) return [checksum(data) | 0];
  const checksums: number[] = [];
  extendChecksums(checksums, 0, data);
  return checksums;
}

/** Updates the checksums of a value of `size` bytes for `data` added to its end. */
export function extendChecksums(checksums: number[], size: number, data: Uint8Array): void {
  for (let done = 0; done < data.length;) {
    const inPiece = (size + done) % PIECE_BYTES;
    const length = Math.min(PIECE_BYTES - inPiece, data.length - done);
    checksums.push(checksum(data.subarray(done, done + length), inPiece === 0 ? 0 : checksums.pop()));
    done += length;
  }
}

export function writeLayout(writer: ByteWriter, { size, extents, checksums }: Layout): void {
  writer.u64(size);
  writeExtents(writer, extents);
  for (let index = 0; index < checksums.length; index++) writer.u32(checksums[index]);
}

export function readLayout(reader: ByteReader): Layout {
  const size = reader.u64();
  return { size, extents: readExtents(reader), checksums: readWords(reader, pieceCount(size)) };
}

export function writeExtents(writer: ByteWriter, extents: Extents): void {
  writer.u32(extents.length / 2);
  for (let index = 0; index < extents.length; index++) writer.u32(extents[index]);
}

export function readExtents(reader: ByteReader): number[] {
  return readWords(reader, reader.u32() * 2);
}

function readWords(reader: ByteReader, count: number): number[] {
  // Arrays of the exact length, for the one checksum and the one extent that most values have.
  if (count === 1) return [reader.i32()];
  if (count === 2) return [reader.u32(), reader.u32()];
  const words: number[] = [];
  while (words.length < count) words.push(reader.u32());
  return words;
}
