import type { BlockId } from '../../protocol/blocks/block-key.js';
import type { Layout } from '../chunks/layout.js';
import { Relocation } from '../chunks/relocation.js';
import { RunAllocator } from '../chunks/run-allocator.js';
import type { DataFile } from './data-file.js';
import { Effect, type BlockEffect } from './effects.js';

/**
 * Replays past commits that are lost. A block whose slot or chunks are given out again, or that a compaction
 * leaves behind, must have been freed by one of them, and is freed here too.
 */
export class Gaps {
  readonly #free: (file: DataFile, slot: number) => void;
  /** By file, the blocks that were put after a gap, oldest first. */
  readonly #newer = new Map<DataFile, BlockId[]>();

  constructor(free: (file: DataFile, slot: number) => void) {
    this.#free = free;
  }

  /** Makes way for an effect that is about to apply. */
  before(effect: BlockEffect, file: DataFile): void {
    if ('id' in effect) {
      this.#free(file, effect.id.slot);
      if (this.#newer.get(file)?.push(effect.id) === undefined) this.#newer.set(file, [effect.id]);
    } else if (effect.type === Effect.Swap) {
      const relocation = new Relocation(effect.runs);
      for (const [slot, { extents }] of layoutsOf(file))
        if (!relocation.covers(extents)) this.#free(file, slot);
    }
  }

  /** Of two blocks that share a chunk, keeps the newer. */
  freeOverwritten(): void {
    for (const [file, newer] of this.#newer) {
      const layouts = layoutsOf(file);
      const newestFirst = newer.reverse().filter((id) => file.index.find(id) !== undefined);
      const taken = new RunAllocator();
      for (const slot of new Set([...newestFirst.map(({ slot }) => slot), ...layouts.keys()])) {
        if (!taken.takeIfFree((layouts.get(slot) as Layout).extents)) this.#free(file, slot);
      }
    }
  }
}

function layoutsOf({ index }: DataFile): Map<number, Layout> {
  const layouts = new Map<number, Layout>();
  index.scan(0, (slot, page, row) => layouts.set(slot, page.layout(row)).size > 0);
  return layouts;
}
