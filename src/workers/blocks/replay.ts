import { basename, join } from 'node:path';
import { ignore } from '../../protocol/errors.js';
import type { Layout } from '../chunks/layout.js';
import { Relocation } from '../chunks/relocation.js';
import { ValueWriter } from '../chunks/value-writer.js';
import type { Mend } from '../shard/model.js';
import { isDataFile, parseDataFileName } from '../store/layout.js';
import type { DataFile } from './data-file.js';
import { Effect, type BlockEffect } from './effects.js';
import type { FileSet } from './file-set.js';
import { Gaps } from './gaps.js';

/** Applies effects during recovery. It changes the indexes alone, and leaves the files for `finish`. */
export class BlockReplay {
  readonly #files: FileSet;
  /**
   * By file and slot, the values that rode in the WAL and whose blocks are still there. Writing each
   * as it is replayed could overwrite a later, large block that has since been given its chunks.
   */
  readonly #inline = new Map<number, Map<number, { layout: Layout; data: Uint8Array }>>();
  #gaps: Gaps | undefined;

  constructor(files: FileSet) {
    this.#files = files;
  }

  expectGaps(): void {
    this.#gaps ??= new Gaps((file, slot) => this.#free(file, slot));
  }

  apply(effect: BlockEffect): void {
    const files = this.#files;
    this.#gaps?.before(effect, files.obtain('id' in effect ? effect.id.file : effect.file));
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
      this.#free(file, effect.slot);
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
      file.rebuildFreeSpace(strays.delete(basename(file.chunks.file.path)), this.#files.softCapChunks);
    for (const name of strays) await directory.disk.remove(join(directory.path, name)).catch(ignore);

    await this.#restoreValues();
  }

  async salvage(mend: Mend): Promise<void> {
    if (this.#gaps !== undefined) this.#followLostGenerations();
    this.#gaps?.freeOverwritten();
    for (const { index, chunks } of this.#files.byNumber.values()) {
      if (index.holdsBytes) await mend(chunks.file);
    }
    await this.#restoreValues();
  }

  /** A lost commit may have cleared or compacted a file. What was put after that is in its newest generation. */
  #followLostGenerations(): void {
    const files = this.#files;
    const stored = files.directory.list().flatMap((name) => parseDataFileName(name, files.family) ?? []);
    for (const file of files.byNumber.values()) {
      const generations = stored
        .filter(({ number }) => number === file.number)
        .map(({ generation }) => generation);
      const { generation } = file.chunks;
      if (!generations.includes(generation) && Math.max(...generations) > generation)
        file.chunks = files.chunkFile(file.number, Math.max(...generations));
    }
  }

  #free(file: DataFile, slot: number): void {
    if (this.#gaps === undefined || file.index.has(slot)) file.index.remove(slot);
    this.#inline.get(file.number)?.delete(slot);
  }

  async #restoreValues(): Promise<void> {
    const { directory } = this.#files;
    const writer = new ValueWriter('restore');
    for (const [number, values] of this.#inline) {
      const { chunks } = this.#files.obtain(number);
      for (const { layout, data } of values.values()) writer.write(chunks, layout.extents, 0, data);
      writer.flush();
      if (directory.crowded) await directory.syncWhatFits();
    }
  }
}
