import type { Oversight } from '../protocol/link/handles.js';

/** Adds up the progress of work that runs in several places, and tells the caller. */
export class Progress {
  readonly #onProgress: Oversight['onProgress'];
  #doneBytes = 0;
  #totalBytes: number;

  constructor(totalBytes: number, onProgress: Oversight['onProgress']) {
    this.#totalBytes = totalBytes;
    this.#onProgress = onProgress;
  }

  /** Reports that the estimate of the total has been met. Returns the total. */
  finish(): number {
    this.advance(0, this.#doneBytes - this.#totalBytes);
    return this.#doneBytes;
  }

  /** Reports work done, and by how much the estimate of the total has turned out to be short. */
  advance(doneBytes: number, extraBytes: number): void {
    this.#doneBytes += doneBytes;
    this.#totalBytes = Math.max(this.#doneBytes, this.#totalBytes + extraBytes);
    this.#onProgress?.({ doneBytes: this.#doneBytes, totalBytes: this.#totalBytes });
  }
}
