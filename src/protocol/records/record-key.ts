import type { RawKey } from '../tables/keys.js';

/** A record's key is its number, big-endian, so that keys sort in insertion order. An index entry ends with it. */
export const RECORD_KEY_BYTES = 6;
export const MAX_RECORD_BYTES = 16 * 1024 * 1024;

const scratch = Buffer.alloc(RECORD_KEY_BYTES);

export function recordKey(number: number): RawKey {
  scratch.writeUIntBE(number, 0, RECORD_KEY_BYTES);
  return scratch.toString('latin1');
}

export function recordNumber(key: RawKey): number {
  let number = 0;
  for (let index = 0; index < key.length; index++) number = number * 256 + key.charCodeAt(index);
  return number;
}
