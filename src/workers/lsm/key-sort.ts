import { compare } from './keys.js';

/** Knows where in `bytes` the key of each item lies. */
export interface ItemKeys {
  readonly bytes: Buffer;
  keyStart(item: number): number;
  keyLength(item: number): number;
}

/** A stretch of up to so many items is sorted by insertion. */
const FEW_ITEMS = 12;
/** One for the keys that have ended, and one for each byte. */
const BUCKETS = 257;

/** The items from `start` up to `end`, whose keys have their first `depth` bytes in common. */
interface Stretch {
  start: number;
  end: number;
  depth: number;
}

const counts = new Int32Array(BUCKETS);

/**
 * Gives items in the order of their keys, which must all differ. It is a radix sort that goes only as far as
 * the items that have been asked for, so a flush spreads it over its slices.
 */
export class KeySort {
  readonly #keys: ItemKeys;
  readonly #items: Int32Array;
  /** While a stretch is split: its items as they were, and the bucket of each. */
  readonly #unsplit: Int32Array;
  readonly #buckets: Uint16Array;
  /** The stretches that have yet to be sorted. The leftmost is the last. */
  readonly #unsorted: Stretch[];
  #given = 0;

  /** It takes `items` for itself. */
  constructor(keys: ItemKeys, items: Int32Array) {
    this.#keys = keys;
    this.#items = items;
    this.#unsplit = new Int32Array(items.length);
    this.#buckets = new Uint16Array(items.length);
    this.#unsorted = items.length > 1 ? [{ start: 0, end: items.length, depth: 0 }] : [];
  }

  next(): number | undefined {
    const unsorted = this.#unsorted;
    while (unsorted.length > 0 && unsorted[unsorted.length - 1].start === this.#given) {
      const stretch = unsorted.pop() as Stretch;
      if (stretch.end - stretch.start <= FEW_ITEMS) this.#sortByInsertion(stretch);
      else this.#split(stretch);
    }
    return this.#given < this.#items.length ? this.#items[this.#given++] : undefined;
  }

  /** Divides a stretch by the first byte in which its keys differ. */
  #split(stretch: Stretch): void {
    const depth = this.#commonBytes(stretch);
    const { lowest, highest } = this.#countBuckets(stretch, depth);
    let end = stretch.end;
    for (let bucket = highest; bucket >= lowest; bucket--) {
      const start = end - counts[bucket];
      if (end - start > 1) this.#unsorted.push({ start, end, depth: depth + 1 });
      counts[bucket] = start;
      end = start;
    }
    this.#distribute(stretch);
    counts.fill(0, lowest, highest + 1);
  }

  #commonBytes({ start, end, depth }: Stretch): number {
    const keys = this.#keys;
    const { bytes } = keys;
    const first = keys.keyStart(this.#items[start]);
    let common = keys.keyLength(this.#items[start]);
    for (let index = start + 1; index < end && common > depth; index++) {
      const other = keys.keyStart(this.#items[index]);
      const limit = Math.min(common, keys.keyLength(this.#items[index]));
      common = depth;
      while (common < limit && bytes[first + common] === bytes[other + common]) common++;
    }
    return common;
  }

  #countBuckets({ start, end }: Stretch, depth: number): { lowest: number; highest: number } {
    const keys = this.#keys;
    const { bytes } = keys;
    const used = { lowest: BUCKETS, highest: 0 };
    for (let index = start; index < end; index++) {
      const item = this.#items[index];
      const bucket = depth < keys.keyLength(item) ? bytes[keys.keyStart(item) + depth] + 1 : 0;
      this.#unsplit[index] = item;
      this.#buckets[index] = bucket;
      counts[bucket]++;
      if (bucket < used.lowest) used.lowest = bucket;
      if (bucket > used.highest) used.highest = bucket;
    }
    return used;
  }

  /** `counts` has become the place of each bucket. */
  #distribute({ start, end }: Stretch): void {
    for (let index = start; index < end; index++)
      this.#items[counts[this.#buckets[index]]++] = this.#unsplit[index];
  }

  #sortByInsertion({ start, end, depth }: Stretch): void {
    const items = this.#items;
    for (let index = start + 1; index < end; index++) {
      const item = items[index];
      let place = index;
      for (; place > start && this.#isBefore(item, items[place - 1], depth); place--)
        items[place] = items[place - 1];
      items[place] = item;
    }
  }

  #isBefore(item: number, other: number, depth: number): boolean {
    const keys = this.#keys;
    const { bytes } = keys;
    const start = keys.keyStart(item) + depth;
    const otherStart = keys.keyStart(other) + depth;
    return (
      compare(bytes, start, keys.keyLength(item) - depth, bytes, otherStart, keys.keyLength(other) - depth) <
      0
    );
  }
}
