// Keys in the tree are bytes: the number of a table, in a form that sorts, and then the table's own key.
import { Malformed } from '../../protocol/byte-reader.js';
import type { RawKey, RawRange } from '../../protocol/tables/keys.js';

/** From `from` up to, but not including, `to`. */
export interface Range {
  readonly from: Buffer;
  readonly to: Buffer;
}

/** A table with a lower number takes one byte. Any other takes this byte and then four. */
const WIDE_TABLE = 0xff;
const WIDE_PREFIX_BYTES = 5;

export const ALL_KEYS: Range = { from: Buffer.alloc(0), to: Buffer.alloc(WIDE_PREFIX_BYTES + 1, 0xff) };

/** A key in memory that is used again and again, so that looking at one allocates nothing. */
export class Key {
  bytes: Buffer = Buffer.allocUnsafeSlow(64);
  length = 0;

  /** Keeps the first `kept` bytes, and takes the rest from `source`. */
  set(source: Buffer, start: number, end: number, kept = 0): this {
    this.resize(kept + end - start, kept);
    copy(source, start, end, this.bytes, kept);
    return this;
  }

  setRaw(table: number, key: RawKey): this {
    const start = this.#setTable(table, key.length);
    const { bytes } = this;
    for (let index = 0; index < key.length; index++) bytes[start + index] = key.charCodeAt(index);
    return this;
  }

  /** The table's own key is a part of `source`. */
  setInTable(table: number, source: Buffer, start: number, end: number): this {
    const offset = this.#setTable(table, end - start);
    copy(source, start, end, this.bytes, offset);
    return this;
  }

  get table(): number {
    if (this.length < this.prefixBytes) throw new Malformed('a key lacks its table');
    return this.bytes[0] < WIDE_TABLE ? this.bytes[0] : this.bytes.readUInt32BE(1);
  }

  get prefixBytes(): number {
    return this.bytes[0] < WIDE_TABLE ? 1 : WIDE_PREFIX_BYTES;
  }

  /** The table's own key. */
  get raw(): RawKey {
    return this.bytes.toString('latin1', this.prefixBytes, this.length);
  }

  hash(): number {
    return hashOf(this.bytes, this.length);
  }

  compare(bound: Buffer): number {
    return compare(this.bytes, 0, this.length, bound, 0, bound.length);
  }

  toBuffer(): Buffer {
    const bytes = Buffer.allocUnsafe(this.length);
    copy(this.bytes, 0, this.length, bytes, 0);
    return bytes;
  }

  /** The first key after this one. */
  successor(): Buffer {
    return Buffer.concat([this.bytes.subarray(0, this.length)], this.length + 1);
  }

  /** Keeps the first `kept` bytes. The caller fills in the rest. */
  resize(length: number, kept: number): void {
    if (length > this.bytes.length) {
      const grown = Buffer.allocUnsafeSlow(2 * length);
      this.bytes.copy(grown, 0, 0, kept);
      this.bytes = grown;
    }
    this.length = length;
  }

  /** Returns where the table's own key goes. */
  #setTable(table: number, ownBytes: number): number {
    const start = table < WIDE_TABLE ? 1 : WIDE_PREFIX_BYTES;
    this.resize(start + ownBytes, 0);
    this.bytes[0] = Math.min(table, WIDE_TABLE);
    if (table >= WIDE_TABLE) this.bytes.writeUInt32BE(table, 1);
    return start;
  }
}

/** FNV-1a, mixed. Filters are made from it, so it is part of the on-disk format. */
export function hashOf(key: Buffer, length: number): number {
  let hash = 0x811c9dc5 | 0;
  for (let index = 0; index < length; index++) hash = Math.imul(hash ^ key[index], 0x01000193);
  hash = Math.imul(hash ^ (hash >>> 15), 0x2c1b3c6d);
  return hash ^ (hash >>> 12);
}

export function compare(
  a: Buffer,
  aStart: number,
  aLength: number,
  b: Buffer,
  bStart: number,
  bLength: number,
): number {
  const length = aLength < bLength ? aLength : bLength;
  for (let index = 0; index < length; index++) {
    const difference = a[aStart + index] - b[bStart + index];
    if (difference !== 0) return difference;
  }
  return aLength - bLength;
}

/** How many bytes two keys have in common at their start. */
export function sharedBytes(a: Buffer, aLength: number, b: Buffer, bLength: number): number {
  const length = aLength < bLength ? aLength : bLength;
  let shared = 0;
  while (shared < length && a[shared] === b[shared]) shared++;
  return shared;
}

/** Below this, a loop is faster than a call into Node. */
const MIN_NATIVE_BYTES = 48;

export function copy(source: Buffer, start: number, end: number, target: Buffer, offset: number): void {
  if (end - start >= MIN_NATIVE_BYTES)
    target.set(new Uint8Array(source.buffer, source.byteOffset + start, end - start), offset);
  else for (let from = start, to = offset; from < end;) target[to++] = source[from++];
}

const scratch = new Key();

export function rangeOf(table: number, { from, to }: RawRange): Range {
  return {
    from: scratch.setRaw(table, from).toBuffer(),
    to: (to === undefined ? scratch.setRaw(table + 1, '') : scratch.setRaw(table, to)).toBuffer(),
  };
}

export function isBefore(a: Buffer, b: Buffer): boolean {
  return compare(a, 0, a.length, b, 0, b.length) < 0;
}

/** It is empty if the two do not meet. */
export function overlap(a: Range, b: Range): Range {
  return { from: isBefore(a.from, b.from) ? b.from : a.from, to: isBefore(a.to, b.to) ? a.to : b.to };
}

export function isEmpty({ from, to }: Range): boolean {
  return !isBefore(from, to);
}

export function contains(outer: Range, inner: Range): boolean {
  return !isBefore(inner.from, outer.from) && !isBefore(outer.to, inner.to);
}

/** Of ranges that are sorted and apart, the index of the first that ends after the key. */
export function firstEndingAfter(ranges: readonly Range[], key: Buffer, length: number): number {
  let low = 0;
  let high = ranges.length;
  while (low < high) {
    const middle = (low + high) >>> 1;
    const { to } = ranges[middle];
    if (compare(key, 0, length, to, 0, to.length) < 0) high = middle;
    else low = middle + 1;
  }
  return low;
}
