import type { Extents } from './run-allocator.js';

/** Where chunks end up when ascending runs of one file are copied, back to back, into another. */
export class Relocation {
  readonly #runs: Extents;
  readonly #targets: Uint32Array;
  readonly totalChunks: number;

  constructor(runs: Extents) {
    this.#runs = runs;
    this.#targets = new Uint32Array(runs.length / 2);
    let total = 0;
    for (let run = 0; run < this.#targets.length; run++) {
      this.#targets[run] = total;
      total += runs[2 * run + 1];
    }
    this.totalChunks = total;
  }

  /** An extent lies within runs that touch, so it stays in one piece and only its start moves. */
  move(chunk: number): number {
    let low = 0;
    let high = this.#targets.length - 1;
    while (low < high) {
      const middle = (low + high + 1) >>> 1;
      if (this.#runs[2 * middle] <= chunk) low = middle;
      else high = middle - 1;
    }
    const offset = chunk - this.#runs[2 * low];
    if (!(offset >= 0 && offset < this.#runs[2 * low + 1])) throw new Error(`chunk ${chunk} was not copied`);
    return this.#targets[low] + offset;
  }

  moveExtents(extents: Extents): number[] {
    return Array.from(extents, (value, index) => (index % 2 === 0 ? this.move(value) : value));
  }
}
