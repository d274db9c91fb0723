import { markAsUntransferable } from 'node:worker_threads';
import { KIB } from './limits.js';

// Node pools buffers below 4 KiB, in slabs whose size depends on its version. A buffer of its own for each
// somewhat larger result would cost more than reading it, so those share slabs here, and one that is kept
// pins at most 16 times its size.
export const MIN_SHARED_BYTES = 4 * KIB;
const MAX_SHARED_BYTES = 16 * KIB;
const SLAB_BYTES = 64 * KIB;

let slab: ArrayBuffer | undefined;
let usedBytes = 0;

/** An uninitialised buffer for several results. A caller who transfers one must not take its neighbours along. */
export function allocateJoined(length: number): Buffer<ArrayBuffer> {
  const joined = Buffer.allocUnsafeSlow(length);
  markAsUntransferable(joined.buffer);
  return joined;
}

/** An uninitialised buffer for a caller to keep. */
export function allocateResult(length: number): Buffer {
  if (length < MIN_SHARED_BYTES || length > MAX_SHARED_BYTES) return Buffer.allocUnsafe(length);
  if (slab === undefined || usedBytes + length > SLAB_BYTES) {
    slab = allocateJoined(SLAB_BYTES).buffer;
    usedBytes = 0;
  }
  const result = Buffer.from(slab, usedBytes, length);
  usedBytes += Math.ceil(length / 8) * 8;
  return result;
}
