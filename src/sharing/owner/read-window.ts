import { clearTimeout, setTimeout } from 'node:timers';
import { MIB } from '../../protocol/limits.js';

const WINDOW_BYTES = 32 * MIB;
const MIN_READS = 4;
const MAX_READS = 256;
/** A read may be waiting for a later call of the same client, so it stops counting after this long. */
const ROUND_MS = 100;

/** Bounds the reads that one client has under way, by the size of its recent answers. It may never read them. */
export class ReadWindow {
  readonly #onRoom: () => void;
  #round = 1;
  #reads = 0;
  #recentBytes = WINDOW_BYTES / MIN_READS;
  #timer: NodeJS.Timeout | undefined;

  constructor(onRoom: () => void) {
    this.#onRoom = onRoom;
  }

  /** If so, `onRoom` is called later. */
  isFull(): boolean {
    const reads = this.#reads;
    if (reads < MIN_READS || (reads < MAX_READS && reads * this.#recentBytes < WINDOW_BYTES)) return false;
    this.#timer ??= setTimeout(() => {
      [this.#round, this.#reads, this.#timer] = [this.#round + 1, 0, undefined];
      this.#onRoom();
    }, ROUND_MS);
    return true;
  }

  /** Returns the round to give to `leave`. */
  enter(reads: number): number {
    this.#reads += reads;
    return this.#round;
  }

  leave(round: number, reads: number, answerBytes: number): void {
    this.#recentBytes = Math.max(answerBytes / reads, 0.9 ** reads * this.#recentBytes);
    if (round !== this.#round) return;
    this.#reads -= reads;
    if (this.#timer === undefined) return;
    clearTimeout(this.#timer);
    this.#timer = undefined;
    // The other answers of this turn come first, so that their places are filled in one go.
    process.nextTick(this.#onRoom);
  }
}
