/** A small seeded generator, so that every random test can be run again from its seed. */
export class Random {
  #state;

  constructor(seed) {
    this.#state = Math.imul(seed + 1, 0x9e3779b1);
  }

  word() {
    this.#state = (this.#state + 0x9e3779b9) | 0;
    let mixed = Math.imul(this.#state ^ (this.#state >>> 16), 0x85ebca6b);
    mixed = Math.imul(mixed ^ (mixed >>> 13), 0xc2b2ae35);
    return (mixed ^ (mixed >>> 16)) >>> 0;
  }

  /** From 0 up to, but not including, `limit`. */
  below(limit) {
    return Math.floor((this.word() / 2 ** 32) * limit);
  }

  between(min, max) {
    return min + this.below(max - min + 1);
  }

  chance(probability) {
    return this.word() / 2 ** 32 < probability;
  }

  pick(items) {
    return items[this.below(items.length)];
  }

  /** Up to `count` different items. */
  sample(items, count) {
    const rest = [...items];
    return Array.from(
      { length: Math.min(count, rest.length) },
      () => rest.splice(this.below(rest.length), 1)[0],
    );
  }

  bytes(length) {
    const words = new Uint32Array(Math.ceil(length / 4));
    for (let index = 0; index < words.length; index++) words[index] = this.word();
    return Buffer.from(words.buffer, 0, length);
  }
}
