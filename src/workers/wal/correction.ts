import { KIB, MIB } from '../../protocol/limits.js';
import { checksum } from '../disk/checksum.js';

// Worse damage passes for one wrong bit or byte by a chance that grows with the length. These keep it below 1 in 1000,
// and the caller has to check the result by other means too.
const MAX_BYTES_FOR_A_BIT = MIB / 2;
const MAX_BYTES_FOR_A_BYTE = 4 * KIB;
const POLYNOMIAL = 0xedb88320;

/**
 * Undoes one flipped bit, or in a short text one wrong byte, if exactly one such change gives the expected checksum.
 * CRC-32 is linear, so the difference between the two checksums, run backwards, turns into the error where that lies.
 */
export function correct(bytes: Buffer, expected: number): boolean {
  let difference = (checksum(bytes) ^ expected) >>> 0;
  if (difference === 0) return true;
  const candidates: { index: number; error: number }[] = [];
  for (let index = bytes.length - 1; index >= 0; index--) {
    for (let bit = 0; bit < 8; bit++) {
      difference = (difference >>> 31 === 1 ? ((difference ^ POLYNOMIAL) << 1) | 1 : difference << 1) >>> 0;
    }
    const maxBytes = (difference & (difference - 1)) === 0 ? MAX_BYTES_FOR_A_BIT : MAX_BYTES_FOR_A_BYTE;
    if (difference < 256 && bytes.length <= maxBytes) candidates.push({ index, error: difference });
  }
  if (candidates.length !== 1) return false;
  bytes[candidates[0].index] ^= candidates[0].error;
  return true;
}
