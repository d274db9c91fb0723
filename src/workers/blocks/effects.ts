import { readBlockId, writeBlockId, type BlockId } from '../../protocol/blocks/block-key.js';
import type { ByteReader } from '../../protocol/byte-reader.js';
import type { ByteWriter } from '../../protocol/byte-writer.js';
import { ShardkeepError } from '../../protocol/errors.js';
import { readExtents, readLayout, writeExtents, writeLayout, type Layout } from '../chunks/layout.js';
import type { Extents } from '../chunks/run-allocator.js';

/** The changes to blocks, as the WAL holds them. These numbers are part of the on-disk format. */
export const Effect = {
  /** A new block whose bytes are durable in its data file. */
  Put: 0x10,
  /** A new block, followed by its bytes. */
  PutInline: 0x11,
  Free: 0x12,
  Clear: 0x13,
  Delete: 0x14,
  /** The file's new generation holds these runs of the old one's chunks, back to back. */
  Swap: 0x15,
} as const;

export type BlockEffect =
  | { type: typeof Effect.Put; id: BlockId; layout: Layout }
  | { type: typeof Effect.PutInline; id: BlockId; layout: Layout; data: Uint8Array }
  | { type: typeof Effect.Free; file: number; slot: number }
  | { type: typeof Effect.Clear; file: number; generation: number }
  | { type: typeof Effect.Delete; file: number }
  | { type: typeof Effect.Swap; file: number; generation: number; runs: Extents };

export function writeEffect(writer: ByteWriter, effect: BlockEffect): void {
  writer.u8(effect.type);
  if (effect.type === Effect.Put || effect.type === Effect.PutInline) {
    writeBlockId(writer, effect.id);
    writeLayout(writer, effect.layout);
    if (effect.type === Effect.PutInline) writer.raw(effect.data);
    return;
  }
  writer.u32(effect.file);
  if (effect.type === Effect.Free) writer.u32(effect.slot);
  if (effect.type === Effect.Clear || effect.type === Effect.Swap) writer.u32(effect.generation);
  if (effect.type === Effect.Swap) writeExtents(writer, effect.runs);
}

/** Only recovery needs inline values. Without them, an inline put reads as a plain one. */
export function readEffect(type: number, reader: ByteReader, withValues: boolean): BlockEffect {
  switch (type) {
    case Effect.Put:
      return { type, id: readBlockId(reader), layout: readLayout(reader) };
    case Effect.PutInline: {
      const id = readBlockId(reader);
      const layout = readLayout(reader);
      if (withValues) return { type, id, layout, data: reader.raw(layout.size) };
      reader.skip(layout.size);
      return { type: Effect.Put, id, layout };
    }
    case Effect.Free:
      return { type, file: reader.u32(), slot: reader.u32() };
    case Effect.Clear:
      return { type, file: reader.u32(), generation: reader.u32() };
    case Effect.Delete:
      return { type, file: reader.u32() };
    case Effect.Swap:
      return { type, file: reader.u32(), generation: reader.u32(), runs: readExtents(reader) };
    default:
      throw new ShardkeepError('CORRUPTED', `A block effect has the unknown type ${type}.`);
  }
}
