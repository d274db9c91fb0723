import { ShardkeepError } from '../../protocol/errors.js';
import { invalid } from '../../protocol/invalid.js';
import { MAX_CALL_BYTES } from '../../protocol/limits.js';
import { leastByteLength, toBytes, type Bytes } from '../input.js';

/** A view of the caller's bytes. */
export function toItem(data: Bytes): Uint8Array {
  const size = leastByteLength(data, MAX_CALL_BYTES);
  if (size > MAX_CALL_BYTES)
    throw new ShardkeepError('TOO_LARGE', `An item may hold at most 1 GiB, not ${size} bytes. Split it.`);
  const bytes = toBytes('data', data);
  if (bytes.length === 0) throw invalid('data', 'at least one byte', data);
  return bytes;
}

export function checkFitsBuffer(data: Bytes, maxBufferBytes: number): void {
  const size = leastByteLength(data, maxBufferBytes);
  if (size <= maxBufferBytes) return;
  throw new ShardkeepError(
    'TOO_LARGE',
    `An item of ${size} bytes or more does not fit maxBufferBytes, which is ${maxBufferBytes}. Raise it, or use a transaction.`,
  );
}
