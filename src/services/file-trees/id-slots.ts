import type { ItemId } from '../../protocol/file-trees/ids.js';
import type { Item } from './item.js';

interface Namesakes {
  items: Map<number, Item>;
  /** Every index below this is taken. */
  takenBelow: number;
}

function isLone(held: Item | Namesakes | undefined): held is Item {
  return held !== undefined && 'number' in held;
}

/** Which item holds each id. Most names belong to one item, which is then kept without a map of its own. */
export class IdSlots {
  readonly #byName = new Map<string, Item | Namesakes>();

  get({ name, index }: ItemId): Item | undefined {
    const held = this.#byName.get(name);
    if (isLone(held)) return held.index === index ? held : undefined;
    return held?.items.get(index);
  }

  names(): Iterable<string> {
    return this.#byName.keys();
  }

  named(name: string): Iterable<Item> {
    const held = this.#byName.get(name);
    return isLone(held) ? [held] : (held?.items.values() ?? []);
  }

  /** The preferred index if it is free, or else the lowest that is. */
  freeIndex(name: string, preferred?: number): number {
    if (preferred !== undefined && this.get({ name, index: preferred }) === undefined) return preferred;
    const held = this.#byName.get(name);
    if (held === undefined) return 0;
    if (isLone(held)) return held.index === 0 ? 1 : 0;
    while (held.items.has(held.takenBelow)) held.takenBelow++;
    return held.takenBelow;
  }

  take(item: Item): void {
    const held = this.#byName.get(item.name);
    if (held === undefined) {
      this.#byName.set(item.name, item);
    } else if (isLone(held)) {
      const items = new Map([held, item].map((namesake) => [namesake.index, namesake]));
      this.#byName.set(item.name, { items, takenBelow: 0 });
    } else {
      held.items.set(item.index, item);
    }
  }

  release({ name, index }: Item): void {
    const held = this.#byName.get(name);
    if (held === undefined || isLone(held) || held.items.size === 1) {
      this.#byName.delete(name);
    } else {
      held.items.delete(index);
      held.takenBelow = Math.min(held.takenBelow, index);
    }
  }
}
