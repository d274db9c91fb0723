import { copyBytes } from './copy-bytes.js';
import { MIB } from './limits.js';

const INITIAL_BYTES = 1024;
/** A writer that one large message has inflated gives the memory back. */
const MAX_KEPT_BYTES = 4 * MIB;

/** Up to this length, a loop is faster than a call into Node. */
const MAX_LOOPED_BYTES = 128;

/** Appends little-endian fields to a buffer that grows as needed. */
export class ByteWriter {
  buffer: Buffer = Buffer.allocUnsafeSlow(INITIAL_BYTES);
  length = 0;

  /** Makes room for `count` bytes and returns their offset. `buffer` may be a new one afterwards. */
  skip(count: number): number {
    const offset = this.length;
    if (offset + count > this.buffer.length) this.#grow(offset + count);
    this.length = offset + count;
    return offset;
  }

  u8(value: number): void {
    const offset = this.skip(1);
    this.buffer[offset] = value;
  }

  u32(value: number): void {
    this.setU32(this.skip(4), value);
  }

  setU32(offset: number, value: number): void {
    const { buffer } = this;
    buffer[offset] = value;
    buffer[offset + 1] = value >>> 8;
    buffer[offset + 2] = value >>> 16;
    buffer[offset + 3] = value >>> 24;
  }

  /** A whole number up to `Number.MAX_SAFE_INTEGER`. */
  u64(value: number): void {
    this.u32(value >>> 0);
    this.u32(Math.floor(value / 2 ** 32));
  }

  /** A whole number, seven bits to a byte, the lowest first. */
  varint(value: number): void {
    let rest = value;
    for (; rest >= 0x80; rest = Math.floor(rest / 0x80)) this.u8(rest | 0x80);
    this.u8(rest);
  }

  /** The bytes alone, with no length. */
  raw(bytes: Uint8Array): void {
    const offset = this.skip(bytes.length);
    copyBytes(bytes, this.buffer, offset);
  }

  /** A length, then the bytes. */
  bytes(bytes: Uint8Array): void {
    this.u32(bytes.length);
    this.raw(bytes);
  }

  /** What has been written. Valid until the next write or reset. */
  view(): Buffer {
    return this.buffer.subarray(0, this.length);
  }

  /** A copy of what has been written. The writer starts over. */
  take(): Buffer {
    const copy = Buffer.allocUnsafe(this.length);
    const { buffer, length } = this;
    if (length > MAX_LOOPED_BYTES) buffer.copy(copy, 0, 0, length);
    else for (let index = 0; index < length; index++) copy[index] = buffer[index];
    this.reset();
    return copy;
  }

  reset(): void {
    this.length = 0;
    if (this.buffer.length > MAX_KEPT_BYTES) this.buffer = Buffer.allocUnsafeSlow(INITIAL_BYTES);
  }

  #grow(neededBytes: number): void {
    const grown = Buffer.allocUnsafeSlow(Math.max(neededBytes, this.buffer.length * 2));
    this.buffer.copy(grown, 0, 0, this.length);
    this.buffer = grown;
  }
}
