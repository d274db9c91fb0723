import type { BlockId } from '../../protocol/blocks/block-key.js';
import type { Layout } from '../chunks/layout.js';
import type { Relocation } from '../chunks/relocation.js';
import { IndexPage, PAGE_ROWS } from './index-page.js';

/** The blocks of one data file, by slot. A key holds its slot, so no hash table is needed. */
export class BlockIndex {
  /** A page with no live rows is dropped. */
  readonly pages: (IndexPage | undefined)[] = [];
  readonly #chunkSize: number;

  constructor(chunkSize: number) {
    this.#chunkSize = chunkSize;
  }

  /** `undefined` unless the slot holds the block with this tag. */
  find({ slot, tagHigh, tagLow }: BlockId): Layout | undefined {
    const page = this.pageOf(slot);
    const row = slot % PAGE_ROWS;
    if (page?.has(row) !== true || page.tagHigh(row) !== tagHigh || page.tagLow(row) !== tagLow)
      return undefined;
    return page.layout(row);
  }

  has(slot: number): boolean {
    return this.pageOf(slot)?.has(slot % PAGE_ROWS) === true;
  }

  /** Whether any block has a chunk, so that the file must exist. */
  get holdsBytes(): boolean {
    let found = false;
    this.scan(0, (_slot, page, row) => !(found = page.layout(row).size > 0));
    return found;
  }

  add(id: BlockId, layout: Layout): void {
    const page = (this.pages[Math.floor(id.slot / PAGE_ROWS)] ??= new IndexPage(this.#chunkSize));
    if (page.has(id.slot % PAGE_ROWS)) throw new Error(`slot ${id.slot} is already in use`);
    page.set(id.slot % PAGE_ROWS, id, layout);
  }

  remove(slot: number): Layout {
    const page = this.pageOf(slot);
    const row = slot % PAGE_ROWS;
    if (page?.has(row) !== true) throw new Error(`slot ${slot} is already vacant`);
    const layout = page.layout(row);
    page.delete(row);
    if (page.liveRows === 0) this.pages[Math.floor(slot / PAGE_ROWS)] = undefined;
    return layout;
  }

  /** Visits the blocks from slot `from` on, until `visit` returns false. */
  scan(from: number, visit: (slot: number, page: IndexPage, row: number) => boolean): void {
    for (let number = Math.floor(from / PAGE_ROWS); number < this.pages.length; number++) {
      const page = this.pages[number];
      if (page === undefined) continue;
      const firstSlot = number * PAGE_ROWS;
      for (let row = Math.max(0, from - firstSlot); row < page.capacity; row++) {
        if (page.has(row) && !visit(firstSlot + row, page, row)) return;
      }
    }
  }

  relocate(relocation: Relocation): void {
    for (const [number, page] of this.pages.entries()) this.pages[number] = page?.relocated(relocation);
  }

  pageOf(slot: number): IndexPage | undefined {
    const number = Math.floor(slot / PAGE_ROWS);
    return number < this.pages.length ? this.pages[number] : undefined;
  }
}
