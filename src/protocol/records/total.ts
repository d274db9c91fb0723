import type { ByteReader } from '../byte-reader.js';
import type { ByteWriter } from '../byte-writer.js';
import { readKey, writeKey } from '../tables/operations.js';

/** Adds up numbers and BigInts. Integers add exactly, and the others with Neumaier's correction. */
export class Total {
  count = 0;
  /** A safe integer. What would not fit goes to `#large`. */
  #small = 0;
  #large = 0n;
  #hasBigInt = false;
  #rounded = 0;
  /** What the rounding of `#rounded` has lost. */
  #lost = 0;
  #hasRounded = false;

  /** A BigInt if it has had one, and otherwise only safe integers. */
  get sum(): number | bigint {
    const whole = this.#large === 0n && !this.#hasBigInt ? this.#small : this.#large + BigInt(this.#small);
    if (!this.#hasRounded) return this.#hasBigInt ? whole : Number(whole);
    const sum = Number(whole) + this.#rounded;
    return Number.isFinite(sum) ? sum + this.#lost : sum;
  }

  /** Passes over a value of any other kind. */
  add(value: unknown): void {
    if (typeof value === 'number') {
      if (Number.isSafeInteger(value)) this.#addSmall(value);
      else this.#addRounded(value);
    } else if (typeof value === 'bigint') {
      this.#large += value;
      this.#hasBigInt = true;
    } else {
      return;
    }
    this.count++;
  }

  write(writer: ByteWriter): void {
    writer.varint(this.count);
    writeDouble(writer, this.#small);
    writeKey(writer, this.#large === 0n ? '' : String(this.#large));
    writer.u8(Number(this.#hasBigInt));
    writer.u8(Number(this.#hasRounded));
    if (!this.#hasRounded) return;
    writeDouble(writer, this.#rounded);
    writeDouble(writer, this.#lost);
  }

  /** Adds one that another has written. */
  merge(reader: ByteReader): void {
    this.count += reader.varint();
    this.#addSmall(readDouble(reader));
    const large = readKey(reader);
    if (large !== '') this.#large += BigInt(large);
    if (reader.u8() === 1) this.#hasBigInt = true;
    if (reader.u8() === 0) return;
    this.#addRounded(readDouble(reader));
    this.#lost += readDouble(reader);
  }

  #addSmall(value: number): void {
    if (Number.isSafeInteger(this.#small + value)) this.#small += value;
    else this.#large += BigInt(value);
  }

  #addRounded(value: number): void {
    const [before, sum] = [this.#rounded, this.#rounded + value];
    this.#lost += Math.abs(before) >= Math.abs(value) ? before - sum + value : value - sum + before;
    this.#rounded = sum;
    this.#hasRounded = true;
  }
}

function writeDouble(writer: ByteWriter, value: number): void {
  const offset = writer.skip(8);
  writer.buffer.writeDoubleLE(value, offset);
}

function readDouble(reader: ByteReader): number {
  return reader.buffer.readDoubleLE(reader.skip(8));
}
