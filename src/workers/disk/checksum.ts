import { crc32 } from 'node:zlib';

/** CRC-32 of `bytes`, continuing from the checksum of whatever came before them. */
export function checksum(bytes: Uint8Array, previous = 0): number {
  // Given an empty buffer, zlib may return 0 instead of the running value.
  return bytes.length === 0 ? previous : crc32(bytes, previous);
}
