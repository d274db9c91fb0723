import type { ByteReader } from '../byte-reader.js';
import { ByteWriter } from '../byte-writer.js';

/** `<dataFileId>:<blockId>`. URL-safe, stable through compaction, and never issued twice. */
export type BlockKey = string;

/** Where a shard finds a block. The random tag tells it from every other block that has had the slot. */
export interface BlockId {
  file: number;
  slot: number;
  /** The tag's halves, as signed 32-bit numbers. */
  tagHigh: number;
  tagLow: number;
}

export interface BlockAddress extends BlockId {
  shard: number;
}

const DATA_FILE_ID = /^(0|[1-9]\d?)-([1-9]\d{0,8})$/;
const BLOCK_ID_LENGTH = 24;
const HEX_DIGITS = Buffer.from('0123456789abcdef');
const HEX_VALUES = Int8Array.from({ length: 128 }, (_, code) => HEX_DIGITS.indexOf(code));

export function formatDataFileId(shard: number, file: number): string {
  return `${shard}-${file}`;
}

/** `undefined` for an id that no store issues. */
export function decodeDataFileId(id: string): { shard: number; file: number } | undefined {
  const match = DATA_FILE_ID.exec(id);
  return match === null ? undefined : { shard: Number(match[1]), file: Number(match[2]) };
}

/** The part that all keys of a data file share. */
export function keyPrefix(shard: number, file: number): Buffer {
  return Buffer.from(`${formatDataFileId(shard, file)}:`);
}

/** Writes the key's length (u8) and its characters. The shard spells keys to spare the caller's thread. */
export function writeBlockKey(writer: ByteWriter, prefix: Uint8Array, id: BlockId): void {
  const length = prefix.length + BLOCK_ID_LENGTH;
  writer.u8(length);
  let offset = writer.skip(length);
  const { buffer } = writer;
  for (let index = 0; index < prefix.length; index++) buffer[offset++] = prefix[index];
  writeHex(buffer, offset, id.slot);
  writeHex(buffer, offset + 8, id.tagHigh);
  writeHex(buffer, offset + 16, id.tagLow);
}

const spelling = new ByteWriter();

export function formatKey(prefix: Uint8Array, id: BlockId): BlockKey {
  spelling.reset();
  writeBlockKey(spelling, prefix, id);
  return spelling.buffer.toString('latin1', 1, spelling.length);
}

/** `undefined` for a string that no store issues. Every read passes here, so it allocates only its result. */
export function decodeKey(key: string): BlockAddress | undefined {
  const colon = key.length - BLOCK_ID_LENGTH - 1;
  const dash = key[1] === '-' ? 1 : 2;
  if (key[colon] !== ':' || key[dash] !== '-') return undefined;
  const shard = readDecimal(key, 0, dash);
  const file = readDecimal(key, dash + 1, colon);
  const slot = readHex(key, colon + 1);
  const tagHigh = readHex(key, colon + 9);
  const tagLow = readHex(key, colon + 17);
  if (shard < 0 || file < 0 || slot < 0 || tagHigh < 0 || tagLow < 0) return undefined;
  return { shard, file, slot, tagHigh: tagHigh | 0, tagLow: tagLow | 0 };
}

export function writeBlockId(writer: ByteWriter, id: BlockId): void {
  writer.u32(id.file);
  writer.u32(id.slot);
  writer.u32(id.tagHigh);
  writer.u32(id.tagLow);
}

export function readBlockId(reader: ByteReader): BlockId {
  return { file: reader.u32(), slot: reader.u32(), tagHigh: reader.i32(), tagLow: reader.i32() };
}

function writeHex(buffer: Buffer, offset: number, value: number): void {
  for (let digit = 0; digit < 8; digit++) {
    buffer[offset + digit] = HEX_DIGITS[(value >>> (28 - 4 * digit)) & 15];
  }
}

/** Eight lower-case digits, or -1. */
function readHex(text: string, start: number): number {
  let value = 0;
  for (let index = start; index < start + 8; index++) {
    const code = text.charCodeAt(index);
    if (code >= HEX_VALUES.length || HEX_VALUES[code] < 0) return -1;
    value = (value << 4) | HEX_VALUES[code];
  }
  return value >>> 0;
}

/** One to nine digits with no leading zero, so that a block has exactly one key; or -1. */
function readDecimal(text: string, start: number, end: number): number {
  const length = end - start;
  if (length < 1 || length > 9 || (length > 1 && text[start] === '0')) return -1;
  let value = 0;
  for (let index = start; index < end; index++) {
    const digit = text.charCodeAt(index) - 48;
    if (digit < 0 || digit > 9) return -1;
    value = value * 10 + digit;
  }
  return value;
}
