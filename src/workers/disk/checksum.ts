import { createRequire } from 'node:module';
import { crc32 } from 'node:zlib';

type Crc32 = (bytes: Uint8Array, previous: number) => number;

/** From here on the addon is faster than zlib: twice as fast at 4 KiB. Both give the same values. */
const MIN_ADDON_BYTES = 256;

function loadAddon(): Crc32 | undefined {
  try {
    return (createRequire(import.meta.url)('@node-rs/crc32') as { crc32: Crc32 }).crc32;
  } catch {
    // It has no binary for this platform, or addons are forbidden.
    return undefined;
  }
}

const fastCrc32 = loadAddon() ?? crc32;

/** CRC-32 of `bytes`, continuing from the checksum of whatever came before them. */
export function checksum(bytes: Uint8Array, previous = 0): number {
  if (bytes.length >= MIN_ADDON_BYTES) return fastCrc32(bytes, previous);
  // Given an empty buffer, zlib may return 0 instead of the running value.
  return bytes.length === 0 ? previous : crc32(bytes, previous);
}
