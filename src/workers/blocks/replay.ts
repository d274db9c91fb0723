import { basename, join } from 'node:path';
import { ignore } from '../../protocol/errors.js';
import type { Layout } from '../chunks/layout.js';
import { Relocation } from '../chunks/relocation.js';
import { ValueWriter } from '../chunks/value-writer.js';
import { isDataFile } from '../store/layout.js';
import { Effect, type BlockEffect } from './effects.js';
import type { FileSet } from './file-set.js';

/** Applies effects during recovery. It changes the indexes alone, and leaves the files for `finish`. */
export class BlockReplay {
  readonly #files: FileSet;
  /**
   * By file and slot, the values that rode in the WAL and whose blocks are still there. Writing each
   * as it is replayed could overwrite a later, large block that has since been given its chunks.
   */
  readonly #inline = new Map<number, Map<number, { layout: Layout; data: Uint8Array }>>();

  constructor(files: FileSet) {
    this.#files = files;
  }

  apply(effect: BlockEffect): void {
    const files = this.#files;
    if (effect.type === Effect.Put || effect.type === Effect.PutInline) {
      const { id } = effect;
      files.obtain(id.file).index.add(id, effect.layout);
      if (effect.type === Effect.Put) return;
      if (!this.#inline.has(id.file)) this.#inline.set(id.file, new Map());
      this.#inline.get(id.file)?.set(id.slot, effect);
      return;
    }

    const file = files.obtain(effect.file);
    if (effect.type === Effect.Free) {
      file.index.remove(effect.slot);
      this.#inline.get(effect.file)?.delete(effect.slot);
      return;
    }

    // The values are either gone, or synced in the compacted copy.
    this.#inline.delete(effect.file);
    if (effect.type === Effect.Clear) {
      files.put(effect.file, effect.generation);
    } else if (effect.type === Effect.Delete) {
      files.byNumber.delete(effect.file);
    } else {
      file.chunks = files.chunkFile(effect.file, effect.generation);
      file.index.relocate(new Relocation(effect.runs));
    }
  }

  /** Brings the files in line with the indexes. Every effect must be durable by now. */
  async finish(): Promise<void> {
    const { directory, byNumber } = this.#files;
    const strays = new Set(directory.list().filter((name) => isDataFile(name, this.#files.family)));
    for (const file of byNumber.values())
      file.rebuildFreeSpace(strays.delete(basename(file.chunks.file.path)));
    for (const name of strays) await directory.disk.remove(join(directory.path, name)).catch(ignore);

    const writer = new ValueWriter();
    for (const [number, values] of this.#inline) {
      const { chunks } = this.#files.obtain(number);
      for (const { layout, data } of values.values()) writer.write(chunks, layout.extents, 0, data);
      writer.flush();
      if (directory.crowded) await directory.syncFiles();
    }
  }
}
