import { addToFilter, filterBytesFor, keysFitting, mayHold } from './filter.js';
import type { Run } from './runs.js';

/**
 * One Bloom filter over the newest runs, of a fixed size. Every write looks its key up, and for a new key this
 * answers for all of those runs at the cost of one. A merge keeps the id of its oldest run, so it stays true.
 */
export class RecentKeys {
  /** A shard that writes no key does without it. */
  #filter: Buffer = Buffer.alloc(0);
  readonly #capacity: number;
  #count = 0;
  /** The filter has every key of the runs from this id on. */
  #firstRun = 1;

  constructor(bytes: number) {
    this.#capacity = Math.max(1, keysFitting(bytes));
  }

  add(hash: number): void {
    if (this.#filter.length === 0) this.#filter = Buffer.alloc(filterBytesFor(this.#capacity));
    addToFilter(this.#filter, hash);
    this.#count++;
  }

  /** Comes before a new run takes its first key. A filter that is full starts over with that run. */
  startRun(id: number): void {
    if (this.#count < this.#capacity) return;
    this.#filter.fill(0);
    this.#count = 0;
    this.#firstRun = id;
  }

  /** How many of the runs, which come newest first, are known to lack a key. */
  runsWithout(runs: readonly Run[], hash: number): number {
    let covered = 0;
    while (covered < runs.length && runs[covered].id >= this.#firstRun) covered++;
    // Asking one run costs no more than asking the filter.
    return covered < 2 || mayHold(this.#filter, 0, this.#filter.length, hash) ? 0 : covered;
  }
}
