import type { ByteWriter } from '../../protocol/byte-writer.js';
import { checksum } from '../disk/checksum.js';
import { FILE_HEADER_BYTES } from '../disk/file-header.js';

/** A piece's entry: its position, its length with its flags, and its checksum. */
export const ENTRY_BYTES = 12;

// These are part of the on-disk format.
export const STARTS_ITEM = 1 << 29;
export const ENDS_ITEM = 1 << 30;
/** The bytes were damaged, and have been given up. The checksum covers the entry alone. */
export const LOST = 1 << 31;
export const MAX_PIECE_LENGTH = STARTS_ITEM - 1;

/** An item, or up to 64 KiB of one: the unit that is verified. A file's pieces follow each other with no gap. */
export interface Piece {
  start: number;
  end: number;
  flags: number;
  checksum: number;
}

export function isWholeItem({ flags }: Piece): boolean {
  return flags === (STARTS_ITEM | ENDS_ITEM);
}

export function entryPosition(number: number): number {
  return FILE_HEADER_BYTES + number * ENTRY_BYTES;
}

/** What sets the checksums of one file apart from those of any other. */
export function fileSalt(log: number, index: number): number {
  return Math.imul(log, 0xc2b2ae35) ^ Math.imul(index, 0x85ebca6b);
}

/** The checksum starts from the entry's other fields, so it covers them too. */
export function makePiece(salt: number, start: number, end: number, flags: number, bytes: Uint8Array): Piece {
  const seed = salt ^ start ^ Math.imul((end - start) | flags, 0x9e3779b1);
  return { start, end, flags, checksum: checksum(bytes, seed >>> 0) | 0 };
}

export function isIntact(salt: number, piece: Piece, bytes: Uint8Array): boolean {
  return makePiece(salt, piece.start, piece.end, piece.flags, bytes).checksum === piece.checksum;
}

export function writePiece(writer: ByteWriter, { start, end, flags, checksum }: Piece): void {
  writer.u32(start);
  writer.u32((end - start) | flags);
  writer.u32(checksum);
}

export function readPiece(entries: Buffer, offset: number): Piece {
  const start = entries.readUInt32LE(offset);
  const word = entries.readInt32LE(offset + 4);
  const end = start + (word & MAX_PIECE_LENGTH);
  return { start, end, flags: word & ~MAX_PIECE_LENGTH, checksum: entries.readInt32LE(offset + 8) };
}
