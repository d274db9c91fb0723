import { KeySort, type ItemKeys } from './key-sort.js';
import { compare } from './keys.js';

const MAX_GROUP = 128;
/**
 * How many items may wait for their places, which bounds the pause of the next `seek`. While few have a place, all
 * are sorted anew. That is several times faster than a search for each, and most buffers are flushed before any seek.
 */
const MAX_WAITING = 8192;
const MAX_SORTED_AT_ONCE = 2 ** 18;

/** Gives items one by one. */
export interface Items {
  next(): number | undefined;
}

/** Numbers in the order of the keys that they stand for, in short groups so that an insertion moves few. */
export class KeyOrder {
  readonly groups: number[][] = [];
  /** Where the last `seek` has ended. The index may be the group's length. */
  group = 0;
  index = 0;
  readonly #keys: ItemKeys;
  #waiting = new Int32Array(MAX_GROUP);
  #waitingCount = 0;
  #placedCount = 0;

  constructor(keys: ItemKeys) {
    this.#keys = keys;
  }

  /** No item may have the same key yet. It is in `groups` after the next `seek`. */
  add(item: number): void {
    if (this.#waitingCount === this.#waiting.length) this.#makeRoom();
    this.#waiting[this.#waitingCount++] = item;
  }

  /** Finds the place of the first item whose key is not less than this one. */
  seek(key: Buffer, length: number): void {
    if (this.#waitingCount > 0) this.#placeWaiting();
    this.#search(key, 0, length);
  }

  /** The items from a key on, or in reverse from just before it. Nothing may be added meanwhile. */
  from(key: Buffer, reverse: boolean): Items {
    this.seek(key, key.length);
    const { groups } = this;
    let { group, index } = this;
    const backward = (): number | undefined => {
      if (index === 0 && group > 0) index = groups[--group].length;
      return index > 0 ? groups[group][--index] : undefined;
    };
    const forward = (): number | undefined => {
      if (group < groups.length && index === groups[group].length) {
        group++;
        index = 0;
      }
      return group < groups.length ? groups[group][index++] : undefined;
    };
    return { next: reverse ? backward : forward };
  }

  /** All the items in order, with no long pause at the start. Nothing may be added meanwhile. */
  all(): Items {
    return this.#sortsAnew ? this.#sortAll() : this.from(Buffer.alloc(0), false);
  }

  get #sortsAnew(): boolean {
    return this.#placedCount < this.#waitingCount;
  }

  #makeRoom(): void {
    if (this.#waitingCount >= (this.#sortsAnew ? MAX_SORTED_AT_ONCE : MAX_WAITING)) {
      this.#placeWaiting();
      return;
    }
    const grown = new Int32Array(2 * this.#waitingCount);
    grown.set(this.#waiting);
    this.#waiting = grown;
  }

  #sortAll(): KeySort {
    const items = new Int32Array(this.#waitingCount + this.#placedCount);
    items.set(this.#waiting.subarray(0, this.#waitingCount));
    items.set(this.groups.flat(), this.#waitingCount);
    return new KeySort(this.#keys, items);
  }

  #placeWaiting(): void {
    if (this.#sortsAnew) {
      const sorted = this.#sortAll();
      this.groups.length = 0;
      for (let item = sorted.next(); item !== undefined; item = sorted.next()) this.#append(item);
    } else if (this.#waitingCount === 1) {
      this.#insert(this.#waiting[0]);
    } else {
      // Taken in order, each search finds most of its keys in the processor's cache, which makes it twice as fast.
      const sorted = new KeySort(this.#keys, this.#waiting.slice(0, this.#waitingCount));
      for (let item = sorted.next(); item !== undefined; item = sorted.next()) this.#insert(item);
    }
    this.#placedCount += this.#waitingCount;
    this.#waitingCount = 0;
    if (this.#waiting.length > MAX_WAITING) this.#waiting = new Int32Array(MAX_WAITING);
  }

  #search(key: Buffer, start: number, length: number): void {
    const { groups } = this;
    let low = 0;
    let high = groups.length - 1;
    while (low < high) {
      const middle = (low + high + 1) >>> 1;
      if (this.#compare(groups[middle][0], key, start, length) <= 0) low = middle;
      else high = middle - 1;
    }
    this.group = low;
    high = groups.length === 0 ? 0 : groups[low].length;
    low = 0;
    for (const items = groups[this.group]; low < high;) {
      const middle = (low + high) >>> 1;
      if (this.#compare(items[middle], key, start, length) < 0) low = middle + 1;
      else high = middle;
    }
    this.index = low;
  }

  #compare(item: number, key: Buffer, start: number, length: number): number {
    const keys = this.#keys;
    return compare(keys.bytes, keys.keyStart(item), keys.keyLength(item), key, start, length);
  }

  #append(item: number): void {
    const last = this.groups.at(-1);
    if (last === undefined || last.length === MAX_GROUP) this.groups.push([item]);
    else last.push(item);
  }

  #insert(item: number): void {
    const keys = this.#keys;
    this.#search(keys.bytes, keys.keyStart(item), keys.keyLength(item));
    const items = this.groups[this.group];
    for (let index = items.length; index > this.index; index--) items[index] = items[index - 1];
    items[this.index] = item;
    if (items.length > MAX_GROUP) this.groups.splice(this.group + 1, 0, items.splice(MAX_GROUP / 2));
  }
}
