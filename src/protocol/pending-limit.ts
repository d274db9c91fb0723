import { containerBytes } from './heap.js';
import { GIB, MIB } from './limits.js';

/** What a process with an idle store takes. */
const RESTING_BYTES = 128 * MIB;

export function defaultPendingBytes(): number {
  return Math.min(GIB, Math.max(8 * MIB, Math.floor((containerBytes() - RESTING_BYTES) / 4)));
}

/**
 * Applies `maxPendingBytes`. A container lowers its default, but a program must not depend on where it runs, and
 * no waiting makes room for a write above the limit. So the default lets one such write at a time go beside the rest.
 */
export class PendingLimit {
  readonly bytes: number;
  readonly #largestWrite: number;
  /** The size of the write that was last let in above the limit, until less than that is pending. */
  #oversized = 0;

  constructor(maxPendingBytes: number) {
    this.bytes = maxPendingBytes;
    this.#largestWrite = maxPendingBytes === defaultPendingBytes() ? GIB : maxPendingBytes;
  }

  admits(pending: number, write: number): boolean {
    if (pending < this.#oversized) this.#oversized = 0;
    if (write <= this.bytes) return pending - this.#oversized + write <= this.bytes;
    if (pending > this.bytes || write > this.#largestWrite) return false;
    this.#oversized = write;
    return true;
  }
}
