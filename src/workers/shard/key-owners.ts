const FIRST_PLACES = 1024;
/** A table that one huge commit has inflated gives the memory back. */
const MAX_KEPT_PLACES = 2 ** 17;

/** In place of an owner. */
export const NOBODY = 0;

/** A hash table from 32-bit keys to the numbers of their owners. Unlike a `Map`, it leaves no garbage as it fills and empties. */
export class KeyOwners {
  /** A key and its owner in each place. A key lies at its home or after it, with no vacant place in between. */
  #table = new Int32Array(2 * FIRST_PLACES);
  #size = 0;

  get(key: number): number {
    return this.#table[this.#placeOf(key) + 1];
  }

  /** Returns the owner before. */
  replace(key: number, owner: number): number {
    const place = this.#placeOf(key);
    const before = this.#table[place + 1];
    this.#table[place] = key;
    this.#table[place + 1] = owner;
    if (before === NOBODY && 4 * ++this.#size > this.#table.length) this.#grow();
    return before;
  }

  /** Does nothing if the key has passed to another owner. */
  release(key: number, owner: number): void {
    const place = this.#placeOf(key);
    if (this.#table[place + 1] !== owner) return;
    this.#vacate(place);
    if (--this.#size === 0 && this.#table.length > 2 * MAX_KEPT_PLACES)
      this.#table = new Int32Array(2 * FIRST_PLACES);
  }

  /** The key's place, or the vacant one that it would take. */
  #placeOf(key: number): number {
    const table = this.#table;
    const mask = table.length - 2;
    let place = homeOf(key) & mask;
    while (table[place + 1] !== NOBODY && table[place] !== (key | 0)) place = (place + 2) & mask;
    return place;
  }

  /** Moves back the keys that the gap would cut off from their homes. */
  #vacate(place: number): void {
    const table = this.#table;
    const mask = table.length - 2;
    let gap = place;
    for (let next = (gap + 2) & mask; table[next + 1] !== NOBODY; next = (next + 2) & mask) {
      const fromHome = (next - (homeOf(table[next]) & mask)) & mask;
      if (fromHome < ((next - gap) & mask)) continue;
      table[gap] = table[next];
      table[gap + 1] = table[next + 1];
      gap = next;
    }
    table[gap + 1] = NOBODY;
  }

  #grow(): void {
    const old = this.#table;
    this.#table = new Int32Array(2 * old.length);
    this.#size = 0;
    for (let place = 0; place < old.length; place += 2)
      if (old[place + 1] !== NOBODY) this.replace(old[place], old[place + 1]);
  }
}

/** The keys of one shard have their low bits in common, so the high ones are mixed in. */
function homeOf(key: number): number {
  const mixed = Math.imul(key, 0x9e3779b1);
  return mixed ^ (mixed >>> 15);
}
