// Checks and encodes the usual kind of item in one pass. Measuring, escaping and packing it take three.
import { KIB } from '../limits.js';
import { AWKWARD_FIELDS } from './codec.js';

const MAX_BYTES = 8 * KIB;
const SLAB_BYTES = 64 * KIB;
const MAX_DEPTH = 16;
/** Up to this length, a loop is faster than a call into Node. */
const MAX_LOOPED_TEXT = 64;
/** Room for any value but a string, and for the header of that. */
const MARGIN_BYTES = 16;
const BYTE_ORDER_MARK = 0xfeff;

let slab = Buffer.alloc(0);
let position = 0;
let limit = 0;
/** A getter of the caller's may encode another item meanwhile. */
let isBusy = false;

/** The bytes that `encodeValue` gives, or `undefined` unless the value is small and needs no escape. */
export function encodePlain(value: unknown): Buffer | undefined {
  if (isBusy) return undefined;
  if (position + MAX_BYTES + MARGIN_BYTES > slab.length)
    [slab, position] = [Buffer.allocUnsafeSlow(SLAB_BYTES), 0];
  const start = position;
  let end = start;
  limit = start + MAX_BYTES;
  isBusy = true;
  try {
    if (write(value, 0)) end = position;
  } finally {
    isBusy = false;
    position = end;
  }
  return end === start ? undefined : slab.subarray(start, end);
}

function write(value: unknown, depth: number): boolean {
  if (position > limit) return false;
  if (typeof value === 'string') return writeText(value);
  if (typeof value === 'number') return writeNumber(value);
  if (typeof value === 'boolean' || value === null) {
    slab[position++] = value === null ? 0xc0 : value ? 0xc3 : 0xc2;
    return true;
  }
  if (typeof value !== 'object' || depth === MAX_DEPTH) return false;
  return Array.isArray(value)
    ? writeArray(value, depth + 1)
    : writeObject(value as Record<string, unknown>, depth + 1);
}

function writeArray(items: unknown[], depth: number): boolean {
  const { length } = items;
  if (length > MAX_BYTES || Object.getPrototypeOf(items) !== Array.prototype) return false;
  writeCount(length, 0x90, 0xdc);
  for (let index = 0; index < length; index++) if (!write(items[index], depth)) return false;
  return true;
}

function writeObject(object: Record<string, unknown>, depth: number): boolean {
  if (Object.getPrototypeOf(object) !== Object.prototype || Object.getOwnPropertySymbols(object).length > 0)
    return false;
  const fields = Object.keys(object);
  if (fields.length > MAX_BYTES) return false;
  writeCount(fields.length, 0x80, 0xde);
  for (const field of fields)
    if (AWKWARD_FIELDS.has(field) || !writeText(field) || !write(object[field], depth)) return false;
  return true;
}

function writeCount(count: number, shortType: number, longType: number): void {
  slab[position++] = count < 16 ? shortType | count : longType;
  if (count >= 16) position = slab.writeUInt16BE(count, position);
}

function writeNumber(value: number): boolean {
  if (Object.is(value, -0)) return false;
  if (value >= -32 && value < 128 && (value | 0) === value) {
    slab[position++] = value;
  } else if (value >>> 0 === value) {
    writeInteger(0xcc, value, value < 2 ** 8 ? 0 : value < 2 ** 16 ? 1 : 2);
  } else if ((value | 0) === value) {
    writeInteger(0xd0, value, value >= -(2 ** 7) ? 0 : value >= -(2 ** 15) ? 1 : 2);
  } else {
    slab[position] = 0xcb;
    position = slab.writeDoubleBE(value, position + 1);
  }
  return true;
}

/** It takes 2 to the power of `size` bytes. */
function writeInteger(firstType: number, value: number, size: number): void {
  slab[position++] = firstType + size;
  for (let shift = 8 * ((1 << size) - 1); shift >= 0; shift -= 8) slab[position++] = value >> shift;
}

function writeText(text: string): boolean {
  const { length } = text;
  if (position + 3 * length > limit) return false;
  if (length <= MAX_LOOPED_TEXT) {
    const bytes = slab;
    const start = position + (length < 32 ? 1 : 2);
    let index = 0;
    for (let code; index < length && (code = text.charCodeAt(index)) < 0x80; index++)
      bytes[start + index] = code;
    if (index === length) {
      writeTextHeader(length);
      position += length;
      return true;
    }
  }
  if (text.charCodeAt(0) === BYTE_ORDER_MARK || !text.isWellFormed()) return false;
  writeTextHeader(Buffer.byteLength(text));
  position += slab.write(text, position);
  return true;
}

function writeTextHeader(bytes: number): void {
  if (bytes < 32) slab[position++] = 0xa0 | bytes;
  else writeInteger(0xd9, bytes, bytes < 2 ** 8 ? 0 : 1);
}
