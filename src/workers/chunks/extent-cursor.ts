import type { Extents } from './run-allocator.js';

/** The header has a page to itself, so that chunks line up with the file system's blocks. */
export const FIRST_CHUNK_POSITION = 4096;

export function chunkPosition(chunk: number, chunkSize: number): number {
  return FIRST_CHUNK_POSITION + chunk * chunkSize;
}

/** Walks through a value's bytes, giving their positions in the file. */
export class ExtentCursor {
  readonly #extents: Extents;
  readonly #chunkSize: number;
  #index = 0;
  #offset = 0;

  constructor(extents: Extents, chunkSize: number, start: number) {
    this.#extents = extents;
    this.#chunkSize = chunkSize;
    for (let skipped = 0; skipped < start;) skipped += this.advance(start - skipped);
  }

  get position(): number {
    return chunkPosition(this.#extents[this.#index], this.#chunkSize) + this.#offset;
  }

  /** Moves on by `maxBytes`, or to the end of the extent if that is nearer. Returns how far it moved. */
  advance(maxBytes: number): number {
    const remaining = this.#extents[this.#index + 1] * this.#chunkSize - this.#offset;
    if (maxBytes < remaining) {
      this.#offset += maxBytes;
      return maxBytes;
    }
    this.#index += 2;
    this.#offset = 0;
    return remaining;
  }
}
