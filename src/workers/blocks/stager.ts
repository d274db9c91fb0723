import { randomFillSync } from 'node:crypto';
import { writeKey, type BlockId } from '../../protocol/blocks/block-key.js';
import { ALL_FILES, BlockOp, type BlockOperation } from '../../protocol/blocks/operations.js';
import { writeNumberResult } from '../../protocol/operations.js';
import { checksumsOf, type Layout } from '../chunks/layout.js';
import { totalUnits } from '../chunks/run-allocator.js';
import { ValueWriter } from '../chunks/value-writer.js';
import type { Tuning } from '../host.js';
import { SLICE_BYTES } from '../pacer.js';
import type { Staging } from '../shard/model.js';
import type { DataFile } from './data-file.js';
import { Draft, type Drafts } from './drafts.js';
import { Effect, writeEffect } from './effects.js';
import type { FileSet } from './file-set.js';

/** What an operation costs besides its bytes, in the pacer's terms. */
const OPERATION_BYTES = 256;

/** Turns operations on blocks into effects: reserves slots and chunks, and writes the values. */
export class BlockStager {
  readonly #files: FileSet;
  readonly #drafts: Drafts;
  readonly #tuning: Tuning;
  readonly #values = new ValueWriter();
  readonly #random = new Int32Array(2048);
  #randomLeft = 0;

  constructor(files: FileSet, drafts: Drafts, tuning: Tuning) {
    this.#files = files;
    this.#drafts = drafts;
    this.#tuning = tuning;
  }

  async stage(operations: readonly BlockOperation<Buffer>[], staging: Staging): Promise<void> {
    const { directory } = this.#files;
    // A few small values ride in the WAL, for one sync in all. More are cheaper to write only once.
    let valueBytes = 0;
    for (const operation of operations)
      if (operation.type === BlockOp.Write) valueBytes += operation.data.length;
    const inline = valueBytes <= this.#tuning.inlineBytes;

    this.#values.discard();
    for (const operation of operations) {
      const pending = this.#stageOne(operation, inline, staging);
      if (pending !== undefined) await pending;
      if (directory.crowded) await directory.syncFiles();
      if (staging.pacer.spend(OPERATION_BYTES)) await staging.pacer.rest();
    }
    this.#values.flush();
  }

  /** Returns a promise only if it has to wait, which the common operations never do. */
  #stageOne(operation: BlockOperation<Buffer>, inline: boolean, staging: Staging): Promise<void> | undefined {
    if (operation.type === BlockOp.Write) return this.#write(operation.data, inline, staging);
    if (operation.type === BlockOp.SwapFile) return this.#swap(operation.file, staging);
    if (operation.type === BlockOp.Free) this.#free(operation.id, staging);
    else if (operation.type === BlockOp.Adopt) this.#adopt(operation.draft, staging);
    else this.#erase(operation.file, operation.type === BlockOp.DeleteFile, staging);
    return undefined;
  }

  #write(data: Buffer, inline: boolean, staging: Staging): Promise<void> | undefined {
    const count = Math.ceil(data.length / this.#files.chunkSize);
    const file = this.#files.choose(count);
    const { chunks } = file;
    if (data.length > SLICE_BYTES) return this.#writeLarge(file, data, staging);
    if (count > 0 && !chunks.established)
      return chunks.establish().then(() => this.#write(data, inline, staging));

    const extents = chunks.space.allocate(count);
    staging.undo.push(() => chunks.cancel(extents));
    const checksums = checksumsOf(data);
    this.#values.write(chunks, extents, 0, data);
    staging.pacer.spend(data.length);
    this.#put(file, { size: data.length, extents, checksums }, inline ? data : undefined, staging);
    return undefined;
  }

  async #writeLarge(file: DataFile, data: Buffer, staging: Staging): Promise<void> {
    const draft = new Draft(file);
    staging.undo.push(() => draft.cancel());
    await draft.append(data, staging.pacer);
    this.#put(file, draft, undefined, staging);
  }

  #adopt(id: number, staging: Staging): void {
    const draft = this.#drafts.take(id);
    staging.undo.push(() => draft.cancel());
    this.#put(draft.file, draft, undefined, staging);
  }

  #put(file: DataFile, layout: Layout, data: Buffer | undefined, staging: Staging): void {
    const slot = file.slots.allocateOne();
    staging.undo.push(() => file.slots.releaseRun(slot, 1));
    const id = { file: file.number, slot, tagHigh: this.#randomWord(), tagLow: this.#randomWord() };
    if (data === undefined) {
      staging.files.add(file.chunks.file);
      writeEffect(staging.effects, { type: Effect.Put, id, layout });
    } else {
      writeEffect(staging.effects, { type: Effect.PutInline, id, layout, data });
    }
    writeKey(staging.results, file.keyPrefix, id);
  }

  #free(id: BlockId, { effects, results, undo }: Staging): void {
    const file = this.#files.byNumber.get(id.file);
    const layout = file?.index.find(id);
    if (file === undefined || layout === undefined || file.freeing.has(id.slot)) {
      writeNumberResult(results, 0);
      return;
    }
    file.freeing.add(id.slot);
    undo.push(() => file.freeing.delete(id.slot));
    writeEffect(effects, { type: Effect.Free, file: id.file, slot: id.slot });
    writeNumberResult(results, totalUnits(layout.extents) * this.#files.chunkSize);
  }

  #erase(number: number, deleting: boolean, { effects, results }: Staging): void {
    const files = this.#files;
    let freedChunks = 0;
    for (const { number: file, usedChunks } of files.byNumber.values()) {
      if (number !== ALL_FILES && number !== file) continue;
      if (deleting) writeEffect(effects, { type: Effect.Delete, file });
      else writeEffect(effects, { type: Effect.Clear, file, generation: ++files.lastGeneration });
      freedChunks += usedChunks;
    }
    writeNumberResult(results, freedChunks * files.chunkSize);
  }

  async #swap(number: number, { effects, results, undo, pacer }: Staging): Promise<void> {
    writeNumberResult(results, 0);
    // A file that was cleared or deleted during the copy has nothing left to compact.
    const compaction = this.#files.byNumber.get(number)?.compaction;
    if (compaction === undefined) return;
    await compaction.prepareSwap(this.#drafts, pacer);
    compaction.swapStaged = true;
    undo.push(() => (compaction.swapStaged = false));
    const { runs, target } = compaction;
    writeEffect(effects, { type: Effect.Swap, file: number, generation: target.generation, runs });
  }

  #randomWord(): number {
    if (this.#randomLeft === 0) this.#randomLeft = randomFillSync(this.#random).length;
    return this.#random[--this.#randomLeft];
  }
}
