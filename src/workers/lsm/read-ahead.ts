import type { Items } from './key-order.js';

const ITEMS_AHEAD = 32;
const LINE_WORDS = 16;

/**
 * Passes on items that are places in `words`, having touched the first three cache lines of the next few.
 * In key order they are scattered, and a processor waits for many such reads in the time of one.
 */
export class ReadAhead implements Items {
  /** Keeps the compiler from dropping the reads. */
  touched = 0;
  readonly #items: Items;
  readonly #words: Uint32Array;
  readonly #ahead = new Int32Array(ITEMS_AHEAD);
  #count = 0;
  #given = 0;

  constructor(items: Items, words: Uint32Array) {
    this.#items = items;
    this.#words = words;
  }

  next(): number | undefined {
    if (this.#given === this.#count) this.#refill();
    return this.#given < this.#count ? this.#ahead[this.#given++] : undefined;
  }

  #refill(): void {
    const ahead = this.#ahead;
    let count = 0;
    for (let item; count < ITEMS_AHEAD && (item = this.#items.next()) !== undefined;) ahead[count++] = item;
    this.#count = count;
    this.#given = 0;

    const words = this.#words;
    const last = words.length - 1;
    let touched = 0;
    for (let index = 0; index < count; index++) {
      const place = ahead[index];
      touched |=
        words[place] |
        words[Math.min(place + LINE_WORDS, last)] |
        words[Math.min(place + 2 * LINE_WORDS, last)];
    }
    this.touched = touched & 1;
  }
}
