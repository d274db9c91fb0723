import { randomFillSync } from 'node:crypto';
import type { BlockId } from '../../protocol/blocks/block-key.js';
import { checksumsOf, type Layout } from '../chunks/layout.js';
import { ValueWriter } from '../chunks/value-writer.js';
import type { Tuning } from '../host.js';
import { SLICE_BYTES } from '../pacer.js';
import type { Staging } from '../shard/model.js';
import type { DataFile } from './data-file.js';
import { Draft } from './drafts.js';
import { Effect, writeEffect } from './effects.js';
import type { FileSet } from './file-set.js';

/** What an operation costs besides its bytes, in the pacer's terms. */
const OPERATION_BYTES = 256;

/** Told of each block that is staged, right after its effect has been written. */
export type OnPut = (id: BlockId, file: DataFile, staging: Staging) => void;

/** Stages new blocks: reserves slots and chunks, writes the bytes, and writes the effects. */
export class BlockWriter {
  readonly #files: FileSet;
  readonly #tuning: Tuning;
  readonly #onPut: OnPut;
  readonly #values = new ValueWriter();
  readonly #random = new Int32Array(2048);
  #randomLeft = 0;
  #inline = false;

  constructor(files: FileSet, tuning: Tuning, onPut: OnPut) {
    this.#files = files;
    this.#tuning = tuning;
    this.#onPut = onPut;
  }

  /** `write` works only from inside `stageOne`, which returns a promise only if it has to wait. */
  async stageEach<Step extends { type: number; data?: Buffer }>(
    operations: readonly Step[],
    staging: Staging,
    stageOne: (operation: Step) => Promise<void> | undefined,
  ): Promise<void> {
    // A few small values ride in the WAL, for one sync in all. More are cheaper to write only once.
    let valueBytes = 0;
    for (const { data } of operations) valueBytes += data?.length ?? 0;
    this.#inline = valueBytes <= this.#tuning.inlineBytes;

    this.#values.discard();
    for (const operation of operations) {
      const pending = stageOne(operation);
      if (pending !== undefined) await pending;
      const pause = this.pauseAfterStep(staging);
      if (pause !== undefined) await pause;
    }
    this.#values.flush();
  }

  /** Returns a promise if staging must wait before its next step. An operation of many steps asks after each. */
  pauseAfterStep({ pacer }: Staging): Promise<void> | undefined {
    const { directory } = this.#files;
    const isTired = pacer.spend(OPERATION_BYTES);
    if (directory.crowded) return directory.syncWhatFits().then(() => (isTired ? pacer.rest() : undefined));
    return isTired ? pacer.rest() : undefined;
  }

  /** Stages a block. An empty `draft` supplies the file and the id that were promised for it. */
  write(data: Buffer, staging: Staging, draft?: Draft): Promise<void> | undefined {
    const count = Math.ceil(data.length / this.#files.chunkSize);
    const file = draft?.file ?? this.#files.choose(count);
    const { chunks } = file;
    if (data.length > SLICE_BYTES)
      return this.#writeLarge(data, staging, draft ?? undoable(new Draft(file), staging));
    if (count > 0 && !chunks.established)
      return chunks.establish().then(() => this.write(data, staging, draft));

    const extents = chunks.space.allocate(count);
    staging.undo.push(() => chunks.cancel(extents));
    const layout = { size: data.length, extents, checksums: checksumsOf(data) };
    this.#values.write(chunks, extents, 0, data);
    staging.pacer.spend(data.length);
    this.#put(file, draft?.id, layout, this.#inline ? data : undefined, staging);
    return undefined;
  }

  /** Stages a draft as a block. It is either filled already, or empty and gets `data`. */
  adopt(draft: Draft, data: Buffer, staging: Staging): Promise<void> | undefined {
    if (draft.size === 0) return this.write(data, staging, draft);
    this.#put(draft.file, draft.id, draft, undefined, staging);
    return undefined;
  }

  /** Reserves a slot. */
  newId(file: DataFile): BlockId {
    return {
      file: file.number,
      slot: file.slots.allocateOne(),
      tagHigh: this.#randomWord(),
      tagLow: this.#randomWord(),
    };
  }

  async #writeLarge(data: Buffer, staging: Staging, draft: Draft): Promise<void> {
    await draft.append(data, staging.pacer);
    this.#put(draft.file, draft.id, draft, undefined, staging);
  }

  #put(
    file: DataFile,
    promised: BlockId | undefined,
    layout: Layout,
    data: Buffer | undefined,
    staging: Staging,
  ): void {
    const id = promised ?? this.newId(file);
    if (promised === undefined) staging.undo.push(() => file.slots.releaseRun(id.slot, 1));
    if (data === undefined) {
      staging.files.add(file.chunks.file);
      writeEffect(staging.effects, { type: Effect.Put, id, layout });
    } else {
      writeEffect(staging.effects, { type: Effect.PutInline, id, layout, data });
    }
    this.#onPut(id, file, staging);
  }

  #randomWord(): number {
    if (this.#randomLeft === 0) this.#randomLeft = randomFillSync(this.#random).length;
    return this.#random[--this.#randomLeft];
  }
}

function undoable(draft: Draft, staging: Staging): Draft {
  staging.undo.push(() => draft.cancel());
  return draft;
}
