import { setImmediate as nextTurn } from 'node:timers/promises';
import { KIB } from '../protocol/limits.js';

/** How many bytes a long task handles before its thread answers other requests. */
export const SLICE_BYTES = 256 * KIB;

/** Cuts a long task into slices, so that reads do not wait for it. */
export class Pacer {
  #spentBytes = 0;

  /** Records work done. True when it is time to `rest`. */
  spend(bytes: number): boolean {
    this.#spentBytes += bytes;
    return this.#spentBytes >= SLICE_BYTES;
  }

  rest(): Promise<void> {
    this.#spentBytes = 0;
    return nextTurn();
  }
}
