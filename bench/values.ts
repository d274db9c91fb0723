import { randomBytes } from 'node:crypto';

export const KIB = 1024;
export const MIB = 1024 * KIB;
export const GIB = 1024 * MIB;

const POOL = randomBytes(4 * MIB);
const OFFSETS = POOL.length - MIB;

function offsetOf(number: number): number {
  return (number * 104_729) % OFFSETS;
}

/** Random bytes, of up to 1 MiB, that can be checked later from their number alone. */
export function valueOf(number: number, size: number): Buffer {
  const offset = offsetOf(number);
  return POOL.subarray(offset, offset + size);
}

export function checkValue(number: number, size: number, value: Uint8Array | undefined): void {
  const offset = offsetOf(number);
  if (value === undefined || POOL.compare(value, 0, value.length, offset, offset + size) !== 0) {
    throw new Error(`Value ${number} came back different.`);
  }
}

export function randomBelow(limit: number): number {
  return Math.floor(Math.random() * limit);
}
