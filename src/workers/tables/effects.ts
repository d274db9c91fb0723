import { readBlockId, writeBlockId, type BlockId } from '../../protocol/blocks/block-key.js';
import { Malformed, type ByteReader } from '../../protocol/byte-reader.js';
import type { ByteWriter } from '../../protocol/byte-writer.js';
import { isBlock, isVersion, Kind, KIND_BITS, KIND_MASK, payloadWord, type Entry } from '../lsm/entry.js';
import { copy, type Key } from '../lsm/keys.js';
import { blockOf } from './payloads.js';

/** The changes to tables, as the WAL holds them. These numbers are part of the on-disk format. */
export const TableEffect = {
  /** A key, what it had before, and its new payload. For a large value, the effect that puts its block follows. */
  Set: 0x40,
  /** A table, a range, and the tally of what the range holds. */
  Clear: 0x41,
  /** An effect on the files of large values alone. */
  Values: 0x42,
  /** A file of large values, and runs of its slots. */
  FreeValues: 0x43,
} as const;

export const NOTHING = -1;
/** The page that would say is damaged. */
export const UNKNOWN = -2;

/**
 * What a key has before a write: one of the two above, the length of a payload, or a block.
 * The WAL says it, so that applying a write and replaying it read no file.
 */
export type Prior = number | BlockId;

const BLOCK_CODE = 0;
const CODE_BIAS = 3;

export function priorOf(entry: Entry | undefined): Prior {
  if (entry === undefined || entry.kind === Kind.Tombstone) return NOTHING;
  return isBlock(entry.kind) ? blockOf(entry) : entry.end - entry.start;
}

export function writeSet(effects: ByteWriter, entry: Entry, prior: Prior): void {
  effects.u8(TableEffect.Set);
  effects.varint(typeof prior === 'number' ? prior + CODE_BIAS : BLOCK_CODE);
  if (typeof prior !== 'number') writeBlockId(effects, prior);
  writeEntry(effects, entry);
}

export function readPrior(effect: ByteReader): Prior {
  const code = effect.varint();
  return code === BLOCK_CODE ? readBlockId(effect) : code - CODE_BIAS;
}

export function writeBytes(writer: ByteWriter, bytes: Buffer, start: number, end: number): void {
  const offset = writer.skip(end - start);
  copy(bytes, start, end, writer.buffer, offset);
}

export function writePayload(writer: ByteWriter, entry: Entry): void {
  const offset = writer.skip(entry.end - entry.start);
  entry.copyPayload(writer.buffer, offset);
}

export function writeEntry(writer: ByteWriter, entry: Entry): void {
  const { key, kind, start, end } = entry;
  writer.varint(key.length);
  writeBytes(writer, key.bytes, 0, key.length);
  writer.varint(payloadWord(kind, end - start));
  writePayload(writer, entry);
}

export function readEntry(reader: ByteReader, entry: Entry): Entry {
  readKeyInto(reader, entry.key);
  const word = reader.varint();
  const kind = word & KIND_MASK;
  const length = word >>> KIND_BITS;
  const start = reader.skip(length);
  if (!isVersion(kind)) throw new Malformed('an entry is of an unknown kind');
  return entry.setPayload(kind, reader.buffer, start, start + length);
}

function readKeyInto(reader: ByteReader, key: Key): void {
  const length = reader.varint();
  const start = reader.skip(length);
  if (length === 0) throw new Malformed('a key lacks its table');
  key.set(reader.buffer, start, start + length);
}
