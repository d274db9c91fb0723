import { ShardkeepError } from '../../protocol/errors.js';
import type { RawKey, RawRange } from '../../protocol/tables/keys.js';
import { ABSENT } from '../../protocol/tables/operations.js';
import type { BlockStore } from '../blocks/block-store.js';
import { Effect } from '../blocks/effects.js';
import type { FoundBlock } from '../blocks/reads.js';
import type { Task } from '../shard/model.js';
import { blockOf, Table, type Entry } from './table.js';

/** What a key takes on the heap besides its characters: a string's header and its share of the tree. */
const KEY_OVERHEAD_BYTES = 64;

/** The applied state of a shard's tables. */
export class TableSet {
  readonly byNumber = new Map<number, Table>();
  readonly values: BlockStore;
  /** An estimate of the heap that all keys take. */
  keyBytes = 0;
  /** Called when a value's chunks have become free. */
  onFreed: (() => void) | undefined;
  /** After lost commits: the key that each block has been put under since. An older key that names the block has lost it. */
  #owners: Map<Entry, string> | undefined;

  constructor(values: BlockStore) {
    this.values = values;
  }

  static bytesOf(key: RawKey): number {
    return key.length + KEY_OVERHEAD_BYTES;
  }

  obtain(number: number): Table {
    const table = this.byNumber.get(number) ?? new Table();
    if (table.tree.size === 0) this.byNumber.set(number, table);
    return table;
  }

  find(table: number, key: RawKey): Entry | undefined {
    return this.byNumber.get(table)?.tree.get(key);
  }

  /** `undefined` for a mark. */
  valueOf(entry: Entry): FoundBlock | undefined {
    if (entry < 0) return undefined;
    const { file, page, row } = this.#rowOf(entry);
    return { chunks: file.chunks, layout: page.layout(row) };
  }

  /** A value's version is 52 bits of its block's random tag. */
  versionOf(entry: Entry | undefined): number {
    if (entry === undefined) return ABSENT;
    if (entry < 0) return -entry;
    const { page, row } = this.#rowOf(entry);
    return 2 ** 52 + (page.tagHigh(row) & 0xfffff) * 2 ** 32 + (page.tagLow(row) >>> 0);
  }

  set(number: number, key: RawKey, entry: Entry, whenDurable: Task[]): void {
    const table = this.obtain(number);
    if (key > table.highestKey) table.highestKey = key;
    this.#owners?.set(entry, `${number} ${key}`);
    if (table.tree.set(key, entry, false)) {
      this.keyBytes += TableSet.bytesOf(key);
      return;
    }
    const replaced = table.tree.get(key) as Entry;
    if (replaced !== entry) this.#release(number, key, replaced, whenDurable);
    table.tree.set(key, entry);
  }

  delete(number: number, key: RawKey, whenDurable: Task[]): void {
    const entry = this.find(number, key);
    if (entry === undefined) return;
    this.obtain(number).tree.delete(key);
    this.keyBytes -= TableSet.bytesOf(key);
    this.#release(number, key, entry, whenDurable);
  }

  clear(number: number, range: RawRange, whenDurable: Task[]): void {
    const table = this.obtain(number);
    table.scan(range, false, (key, entry) => {
      this.keyBytes -= TableSet.bytesOf(key);
      this.#release(number, key, entry, whenDurable);
      return true;
    });
    const { from, to } = range;
    if (from === '' && to === undefined) this.byNumber.delete(number);
    else if (to === undefined || from < to)
      table.tree.deleteRange(from, to ?? table.highestKey, to === undefined);
  }

  expectGaps(): void {
    this.#owners ??= new Map();
    this.values.expectGaps();
  }

  /** Removes the keys whose values were replaced or deleted by commits that are lost. */
  forgetDispossessed(): void {
    if (this.#owners === undefined) return;
    for (const [number, { tree }] of this.byNumber) {
      const isGone = ([key, entry]: [RawKey, Entry]): boolean =>
        entry >= 0 && (!this.#owns(number, key, entry) || this.values.rowOf(blockOf(entry)) === undefined);
      for (const [key] of tree.toArray().filter(isGone)) this.delete(number, key, []);
    }
  }

  #owns(number: number, key: RawKey, entry: Entry): boolean {
    const owner = this.#owners?.get(entry);
    return owner === undefined || owner === `${number} ${key}`;
  }

  #release(number: number, key: RawKey, entry: Entry, whenDurable: Task[]): void {
    if (entry < 0 || !this.#owns(number, key, entry)) return;
    this.values.apply({ type: Effect.Free, ...blockOf(entry) }, whenDurable);
    this.onFreed?.();
  }

  #rowOf(entry: Entry): NonNullable<ReturnType<BlockStore['rowOf']>> {
    const row = this.values.rowOf(blockOf(entry));
    if (row === undefined) throw new ShardkeepError('CORRUPTED', 'A key names a value that does not exist.');
    return row;
  }
}
