import type { ByteReader } from '../byte-reader.js';
import type { ByteWriter } from '../byte-writer.js';
import { readBlockId, writeBlockId, type BlockId } from './block-key.js';

/** Each block in an answer starts with a byte that says whether it exists. */
export const BlockQuery = {
  /** Answered with a payload for each block. */
  Read: 0x10,
  /** Answered with a length (u64) for each block. */
  Size: 0x11,
  /** A draft (u64) and its likely length (u64), in place of a selection. Answered with the key that it will have. */
  Reserve: 0x12,
} as const;

/** `end` is exclusive. Both may lie past the end of the block. */
export interface Span {
  start: number;
  end: number;
}

export const WHOLE_BLOCK: Span = { start: 0, end: Number.MAX_SAFE_INTEGER };

export interface BlockSelection {
  ids: readonly BlockId[];
  span: Span;
}

export function writeSelection(writer: ByteWriter, { ids, span }: BlockSelection): void {
  writer.u8(span === WHOLE_BLOCK ? 0 : 1);
  if (span !== WHOLE_BLOCK) {
    writer.u64(span.start);
    writer.u64(span.end);
  }
  writer.u32(ids.length);
  for (const id of ids) writeBlockId(writer, id);
}

export function readSelection(reader: ByteReader): BlockSelection {
  const span = reader.u8() === 0 ? WHOLE_BLOCK : { start: reader.u64(), end: reader.u64() };
  const ids: BlockId[] = [];
  for (let count = reader.u32(); count > 0; count--) ids.push(readBlockId(reader));
  return { ids, span };
}
