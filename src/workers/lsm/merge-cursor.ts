import type { Cursor, Entry } from './entry.js';
import { compare, firstEndingAfter, isBefore, isEmpty, overlap, type Range } from './keys.js';
import type { Reading, Run, Slice } from './runs.js';
import { Window } from './window.js';

/** Reads a range of one run, slice after slice. */
class RunCursor implements Cursor {
  readonly #slices: readonly Slice[];
  readonly #range: Range;
  readonly #reading: Reading;
  #nextSlice: number;
  #cursor: Cursor | undefined;
  /** Where the current slice ends, in the direction of travel. */
  #limit: Buffer;

  constructor(slices: readonly Slice[], range: Range, reading: Reading) {
    this.#slices = slices;
    this.#range = range;
    this.#reading = reading;
    this.#limit = reading.reverse ? range.to : range.from;
    this.#nextSlice = firstEndingAfter(slices, this.#limit, this.#limit.length);
    const isPastEnd = this.#nextSlice === slices.length || isEmpty(overlap(slices[this.#nextSlice], range));
    if (reading.reverse && isPastEnd) this.#nextSlice--;
  }

  next(): Entry | undefined {
    do {
      const entry = this.#cursor?.next();
      if (entry !== undefined && entry.key.compare(this.#limit) < 0 !== this.#reading.reverse) return entry;
    } while (this.#openSlice());
    return undefined;
  }

  #openSlice(): boolean {
    const { reverse } = this.#reading;
    this.#cursor = undefined;
    if (this.#nextSlice < 0 || this.#nextSlice >= this.#slices.length) return false;
    const slice = this.#slices[this.#nextSlice];
    const part = overlap(slice, this.#range);
    if (isEmpty(part)) return false;
    this.#nextSlice += reverse ? -1 : 1;
    this.#limit = reverse ? part.from : part.to;
    this.#cursor = slice.source.cursor(reverse ? part.to : part.from, this.#reading);
    return true;
  }
}

function mayMeet(slices: readonly Slice[], { from, to }: Range): boolean {
  return slices.length > 0 && isBefore(slices[0].from, to) && isBefore(from, slices[slices.length - 1].to);
}

interface Head {
  cursor: Cursor;
  entry: Entry;
  age: number;
}

/** Reads a range of several runs, which come newest first. Of each key it gives the newest entry. */
export class MergeCursor implements Cursor {
  /** No two have the same key, and the last comes next. */
  readonly #heads: Head[] = [];
  readonly #direction: number;
  #taken: Head | undefined;

  /** It has `windows` to itself for as long as it is used, and adds to them as needed. */
  constructor(runs: readonly Run[], range: Range, reverse: boolean, windows: Window[]) {
    this.#direction = reverse ? -1 : 1;
    for (let age = 0; age < runs.length; age++) {
      const { slices, sequence } = runs[age];
      const window = (windows[age] ??= new Window());
      if (!mayMeet(slices, range)) continue;
      const cursor = new RunCursor(slices, range, { reverse, sequence, window });
      this.#place({ cursor, entry: window.entry, age }, cursor.next());
    }
  }

  next(): Entry | undefined {
    const heads = this.#heads;
    const taken = this.#taken;
    const entry = taken?.cursor.next();
    // Often one run gives many entries in a row.
    if (
      entry !== undefined &&
      (heads.length === 0 || this.#compare(entry, heads[heads.length - 1].entry) < 0)
    )
      return entry;
    if (taken !== undefined) this.#place(taken, entry);
    this.#taken = heads.pop();
    return this.#taken?.entry;
  }

  /** Of two heads with one key, the older moves on. */
  #place(first: Head, firstEntry: Entry | undefined): void {
    const heads = this.#heads;
    for (let head = first, entry = firstEntry; entry !== undefined; entry = head.cursor.next()) {
      head.entry = entry;
      let place = heads.length;
      let order = 1;
      while (place > 0 && (order = this.#compare(entry, heads[place - 1].entry)) > 0) place--;
      if (order !== 0) {
        for (let index = heads.length; index > place; index--) heads[index] = heads[index - 1];
        heads[place] = head;
        return;
      }
      const rival = heads[place - 1];
      if (head.age < rival.age) {
        heads[place - 1] = head;
        head = rival;
      }
    }
  }

  #compare({ key: a }: Entry, { key: b }: Entry): number {
    return this.#direction * compare(a.bytes, 0, a.length, b.bytes, 0, b.length);
  }
}
