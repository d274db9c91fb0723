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
    const moved = this.#find(chunk);
    if (moved === undefined) throw new Error(`chunk ${chunk} was not copied`);
    return moved;
  }

  /** Whether both ends of each extent were copied, and nothing between them was left out. */
  covers(extents: Extents): boolean {
    for (let index = 0; index < extents.length; index += 2) {
      const [first, distance] = [this.#find(extents[index]), extents[index + 1] - 1];
      if (first === undefined || this.#find(extents[index] + distance) !== first + distance) return false;
    }
    return true;
  }

  #find(chunk: number): number | undefined {
    let low = 0;
    let high = this.#targets.length - 1;
    while (low < high) {
      const middle = (low + high + 1) >>> 1;
      if (this.#runs[2 * middle] <= chunk) low = middle;
      else high = middle - 1;
    }
    const offset = chunk - this.#runs[2 * low];
    return offset >= 0 && offset < this.#runs[2 * low + 1] ? this.#targets[low] + offset : undefined;
  }

  moveExtents(extents: Extents): number[] {
    return Array.from(extents, (value, index) => (index % 2 === 0 ? this.move(value) : value));
  }
}
