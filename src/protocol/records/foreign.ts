import { ByteReader, Malformed } from '../byte-reader.js';
import { decodeValue, HAS_ESCAPES } from './codec.js';
import { kindOf } from './kinds.js';

/** By first byte, from 0xc0 on: the bytes that follow a value of a fixed size. */
const FIXED_BYTES = new Map([
  ...[0xc0, 0xc2, 0xc3].map((type) => [type, 0] as const),
  ...[4, 8, 1, 2, 4, 8, 1, 2, 4, 8].map((bytes, index) => [0xca + index, bytes] as const),
]);
/** For bytes and strings: the size of their length. */
const LENGTH_BYTES = new Map(
  [0xc4, 0xd9].flatMap((first) => [1, 2, 4].map((bytes, index) => [first + index, bytes])),
);

/** How each of the three forms of a timestamp starts, and the bytes that follow. It is the only standard extension. */
const TIMESTAMPS = new Map([
  [0xd6, { start: [0xff], bytes: 4 }],
  [0xd7, { start: [0xff], bytes: 8 }],
  [0xc7, { start: [12, 0xff], bytes: 12 }],
]);

/** Decodes a value from elsewhere, or throws. That takes memory in proportion to its length. */
export function decodeForeign(record: Buffer): unknown {
  const packed = record[0] === HAS_ESCAPES ? record.subarray(1) : record;
  checkCounts(packed);
  if (packed !== record && packed.includes('uint8')) checkByteArrays(decodeValue(packed));
  return decodeValue(record);
}

/** The decoder makes room for each array before it reads it, and nested ones can all claim the same bytes. */
function checkCounts(packed: Buffer): void {
  const reader = new ByteReader(packed);
  const number = (bytes: number): number => packed.readUIntBE(reader.skip(bytes), bytes);
  for (let owed = 1; owed > 0; owed--) {
    if (owed > packed.length) throw new Malformed('a record claims more values than it has bytes');
    const type = reader.u8();
    if (type < 0x80 || type >= 0xe0) continue;
    if (type < 0x90) owed += 2 * (type & 0x0f);
    else if (type < 0xa0) owed += type & 0x0f;
    else if (type < 0xc0) reader.skip(type & 0x1f);
    else if (type >= 0xdc) owed += number(type % 2 === 0 ? 2 : 4) * (type >= 0xde ? 2 : 1);
    else if (LENGTH_BYTES.has(type)) reader.skip(number(LENGTH_BYTES.get(type) as number));
    else if (FIXED_BYTES.has(type)) reader.skip(FIXED_BYTES.get(type) as number);
    else skipTimestamp(reader, type);
  }
}

function skipTimestamp(reader: ByteReader, type: number): void {
  const form = TIMESTAMPS.get(type);
  if (form?.start.every((byte) => reader.u8() === byte) !== true)
    throw new Malformed('a value has an unknown extension type');
  reader.skip(form.bytes);
}

/** Given a number, `Uint8Array` would take it for a length. */
function checkByteArrays(value: unknown): void {
  if (kindOf(value) !== 'array' && kindOf(value) !== 'object') return;
  const escape = (value as Record<string, unknown>)['\0'];
  if (Array.isArray(escape) && escape[0] === 'uint8' && kindOf(escape[1]) !== 'bytes')
    throw new Malformed('a byte array has no bytes');
  Object.values(value as object).forEach(checkByteArrays);
}
