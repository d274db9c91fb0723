import type { ByteReader } from '../byte-reader.js';
import type { ByteWriter } from '../byte-writer.js';
import { decodeValue, encodeValue } from './codec.js';

type Parts = [count: number, small: number, large: string, hasBigInt: boolean, rounded: number, lost: number];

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
    const whole = this.#large + BigInt(this.#small);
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
    writer.u8(Number(this.#hasRounded));
    const parts: Parts = [
      this.count,
      this.#small,
      String(this.#large),
      this.#hasBigInt,
      this.#rounded,
      this.#lost,
    ];
    writer.bytes(encodeValue(parts));
  }

  /** Adds one that another has written. */
  merge(reader: ByteReader): void {
    const hasRounded = reader.u8() === 1;
    const [count, small, large, hasBigInt, rounded, lost] = decodeValue(reader.bytes()) as Parts;
    this.count += count;
    this.#addSmall(small);
    if (large !== '0') this.#large += BigInt(large);
    this.#hasBigInt ||= hasBigInt;
    if (hasRounded) this.#addRounded(rounded);
    this.#lost += lost;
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
