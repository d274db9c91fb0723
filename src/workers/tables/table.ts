import { BTree } from '../../protocol/btree.js';
import type { RawKey, RawRange } from '../../protocol/tables/keys.js';

/** A value file is capped well below this many chunks, and each value takes at least one. */
const SLOTS_PER_FILE = 2 ** 24;

/** What a key leads to: a block of the value store if it is 0 or more, else a mark. It is almost always a small integer. */
export type Entry = number;

export function entryOfBlock(file: number, slot: number): Entry {
  return (file - 1) * SLOTS_PER_FILE + slot;
}

export function blockOf(entry: Entry): { file: number; slot: number } {
  return { file: Math.floor(entry / SLOTS_PER_FILE) + 1, slot: entry % SLOTS_PER_FILE };
}

/** One shard's part of a table. The keys are in memory and the values on disk. */
export class Table {
  readonly tree = new BTree<RawKey, Entry>(undefined, (a, b) => (a < b ? -1 : a > b ? 1 : 0), 64);
  highestKey: RawKey = '';

  /** Visits the entries of a range until `visit` returns false. */
  scan({ from, to }: RawRange, reverse: boolean, visit: (key: RawKey, entry: Entry) => boolean): void {
    const reused: [RawKey, Entry] = ['', 0];
    const entries = reverse
      ? this.tree.entriesReversed(to, reused, to !== undefined)
      : this.tree.entries(from, reused);
    for (const [key, entry] of entries) {
      if (key < from || (to !== undefined && key >= to) || !visit(key, entry)) return;
    }
  }
}
