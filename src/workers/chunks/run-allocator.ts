/** Pairs of first unit and count. */
export type Extents = ArrayLike<number>;

/** How many free runs are tried for one that fits whole, before pieces are gathered. */
const PROBES = 8;

export function totalUnits(extents: Extents): number {
  let total = 0;
  for (let index = 1; index < extents.length; index += 2) total += extents[index];
  return total;
}

/** Adds a run, merging it with the last one if they touch. */
export function pushExtent(extents: number[], start: number, count: number): void {
  const last = extents.length - 1;
  if (last > 0 && extents[last - 1] + extents[last] === start) extents[last] += count;
  else extents.push(start, count);
}

/**
 * Hands out numbered units, such as a file's chunks: freed ones first, however scattered, then new
 * ones from the end. Freed neighbours coalesce by themselves, because the state is one bit a unit.
 */
export class RunAllocator {
  /** The number of units, free or not. */
  end = 0;
  freeCount = 0;
  /** While anyone is counted here, freed units are left alone. */
  appendOnly = 0;
  /** Whether scattered units are used when no free run fits whole. */
  gathers = true;
  /** A set bit is a free unit. It covers only as much as has ever been freed. */
  #free = new Uint32Array(0);
  /** A set bit is a word of `#free` that is not zero. */
  #summary = new Uint32Array(0);
  #cursor = 0;

  /** Whether `allocate` would now find this many among the freed units. */
  canReuse(count: number): boolean {
    if (this.freeCount < count || (this.appendOnly > 0 && count > 0)) return false;
    return this.gathers || count === 0 || this.#seekWholeRun(count);
  }

  allocate(count: number): number[] {
    if (count === 0) return [];
    if (this.freeCount === 0 || this.appendOnly > 0) return [this.#append(count), count];

    if (!this.#seekWholeRun(count) && !this.gathers) return [this.#append(count), count];

    const extents: number[] = [];
    let remaining = count;
    while (remaining > 0 && this.freeCount > 0) {
      const start = this.#nextFree(this.#cursor);
      const length = this.#runLength(start, remaining, true);
      this.#mark(start, length, false);
      pushExtent(extents, start, length);
      this.#cursor = start + length;
      remaining -= length;
    }
    if (remaining > 0) pushExtent(extents, this.#append(remaining), remaining);
    return extents;
  }

  allocateOne(): number {
    return this.freeCount === 0 ? this.#append(1) : this.allocate(1)[0];
  }

  release(extents: Extents): void {
    for (let index = 0; index < extents.length; index += 2)
      this.releaseRun(extents[index], extents[index + 1]);
  }

  releaseRun(start: number, count: number): void {
    if (!this.#mark(start, count, true)) throw new Error(`units from ${start} were released twice`);
  }

  /** Marks known units as in use, to rebuild the state. False if any of them already was. */
  take(extents: Extents): boolean {
    for (let index = 0; index < extents.length; index += 2) {
      if (!this.takeRun(extents[index], extents[index + 1])) return false;
    }
    return true;
  }

  /** As `take`, but changes nothing if any of the units is in use. */
  takeIfFree(extents: Extents): boolean {
    for (let index = 0; index < extents.length; index += 2) {
      this.extendTo(extents[index] + extents[index + 1]);
      if (this.#runLength(extents[index], extents[index + 1], true) < extents[index + 1]) return false;
    }
    return this.take(extents);
  }

  takeRun(start: number, count: number): boolean {
    if (start < this.end) return start + count <= this.end && this.#mark(start, count, false);
    this.extendTo(start);
    this.#append(count);
    return true;
  }

  /** Adds free units up to `end`. */
  extendTo(end: number): void {
    if (end > this.end) this.releaseRun(this.end, end - this.end);
    this.end = Math.max(this.end, end);
  }

  /** Forgets the free units at the end, down to `end` at most. */
  shrinkTo(end: number): void {
    while (this.end > end && this.#runLength(this.end - 1, 1, true) === 1) this.#mark(--this.end, 1, false);
  }

  /** The runs in use, in order, as if `except` had been released. */
  usedRuns(except: Iterable<Extents>): number[] {
    const copy = new RunAllocator();
    copy.#free = this.#free.slice();
    copy.#summary = this.#summary.slice();
    for (const extents of except) copy.release(extents);
    const runs: number[] = [];
    for (let start = 0; start < this.end;) {
      const length = copy.#runLength(start, this.end - start, false);
      if (length > 0) runs.push(start, length);
      start += length;
      start += copy.#runLength(start, this.end - start, true);
    }
    return runs;
  }

  #append(count: number): number {
    this.end += count;
    return this.end - count;
  }

  /** Moves the cursor to a free run of this length. Failing that, it moves on, so that the next search tries others. */
  #seekWholeRun(count: number): boolean {
    for (let probe = 0; probe < PROBES; probe++) {
      this.#cursor = this.#nextFree(this.#cursor);
      const length = this.#runLength(this.#cursor, count, true);
      if (length === count) return true;
      this.#cursor += length;
    }
    return false;
  }

  /** The first free unit at or after `from`, wrapping around. There must be one. */
  #nextFree(from: number): number {
    const word = from >>> 5;
    const rest = word < this.#free.length ? this.#free[word] & (-1 << (from & 31)) : 0;
    if (rest !== 0) return word * 32 + lowestBit(rest);
    const next = nextSetBit(this.#summary, word + 1) ?? nextSetBit(this.#summary, 0);
    if (next === undefined) throw new Error('the free count disagrees with the free units');
    return next * 32 + lowestBit(this.#free[next]);
  }

  /** How many units from `start` on are free, or are in use, up to `max`. */
  #runLength(start: number, max: number, free: boolean): number {
    let length = 0;
    while (length < max) {
      const unit = start + length;
      const word = unit >>> 5 < this.#free.length ? this.#free[unit >>> 5] : 0;
      const others = (free ? ~word : word) >>> (unit & 31);
      if (others !== 0) return Math.min(max, length + lowestBit(others));
      length += 32 - (unit & 31);
    }
    return max;
  }

  /** False if any of the units was already so. */
  #mark(start: number, count: number, free: boolean): boolean {
    const end = start + count;
    if (end > this.#free.length * 32) this.#cover(end);
    let changedAll = true;
    for (let unit = start; unit < end;) {
      const index = unit >>> 5;
      const bits = Math.min(32 - (unit & 31), end - unit);
      const mask = (-1 >>> (32 - bits)) << (unit & 31);
      const before = this.#free[index];
      if ((before & mask) !== (free ? 0 : mask)) changedAll = false;
      const after = free ? before | mask : before & ~mask;
      this.#free[index] = after;
      if (after === 0) this.#summary[index >>> 5] &= ~(1 << (index & 31));
      else this.#summary[index >>> 5] |= 1 << (index & 31);
      unit += bits;
    }
    this.freeCount += free ? count : -count;
    return changedAll;
  }

  #cover(end: number): void {
    const words = Math.max(Math.ceil(end / 32), this.#free.length * 2);
    this.#free = grown(this.#free, words);
    this.#summary = grown(this.#summary, Math.ceil(words / 32));
  }
}

export function grown(words: Uint32Array, length: number): Uint32Array<ArrayBuffer> {
  const longer = new Uint32Array(length);
  longer.set(words);
  return longer;
}

function lowestBit(word: number): number {
  return 31 - Math.clz32(word & -word);
}

function nextSetBit(words: Uint32Array, from: number): number | undefined {
  let mask = -1 << (from & 31);
  for (let index = from >>> 5; index < words.length; index++) {
    const word = words[index] & mask;
    if (word !== 0) return index * 32 + lowestBit(word);
    mask = -1;
  }
  return undefined;
}
