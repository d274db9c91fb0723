/**
 * Items under small numbers that are reused. A `Map` or `Set` that is filled and emptied this often
 * chains its discarded tables together, and so keeps dead items alive until a full collection.
 */
export class Slots<Item> {
  size = 0;
  readonly #items: (Item | undefined)[] = [];
  readonly #vacant: number[] = [];

  /** Returns the item's number, which is never 0. */
  add(item: Item): number {
    const index = this.#vacant.pop() ?? this.#items.length;
    this.#items[index] = item;
    this.size++;
    return index + 1;
  }

  get(number: number): Item | undefined {
    return number > 0 ? this.#items[number - 1] : undefined;
  }

  take(number: number): Item | undefined {
    const item = this.get(number);
    if (item === undefined) return undefined;
    this.#items[number - 1] = undefined;
    this.#vacant.push(number - 1);
    this.size--;
    return item;
  }

  entries(): [number, Item][] {
    return this.#items.flatMap((item, index) =>
      item === undefined ? [] : [[index + 1, item] as [number, Item]],
    );
  }
}
