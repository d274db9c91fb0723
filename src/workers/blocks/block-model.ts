import { writeBlockKey, type BlockId } from '../../protocol/blocks/block-key.js';
import { ALL_FILES, BlockOp, type BlockOperation } from '../../protocol/blocks/operations.js';
import { BlockQuery } from '../../protocol/blocks/queries.js';
import type { ByteReader } from '../../protocol/byte-reader.js';
import { ShardkeepError } from '../../protocol/errors.js';
import { writeNumberResult } from '../../protocol/operations.js';
import type { ShardSettings } from '../../protocol/settings.js';
import { totalUnits } from '../chunks/run-allocator.js';
import type { Tuning } from '../host.js';
import type { ClaimKey } from '../shard/claims.js';
import {
  EXCLUSIVE,
  type Answer,
  type Capture,
  type Inspection,
  type Mend,
  type Model,
  type Purpose,
  type Staging,
  type Task,
} from '../shard/model.js';
import type { ShardDirectory } from '../shard/shard-directory.js';
import { BlockStore } from './block-store.js';
import { Effect, writeEffect } from './effects.js';
import { FileSet } from './file-set.js';
import { inspectBlocks } from './inspect.js';
import { answerQuery, findBlock } from './reads.js';
import { loadFiles, snapshotFiles } from './snapshot.js';

/** Blocks, as the engine sees them. */
export class BlockModel implements Model {
  readonly store: BlockStore;

  constructor(directory: ShardDirectory, { shard, manifest }: ShardSettings, tuning: Tuning) {
    const files = new FileSet(directory, shard, { ...manifest, family: 'blocks' });
    this.store = new BlockStore(files, tuning, (id, file, { results }) =>
      writeBlockKey(results, file.keyPrefix, id),
    );
  }

  claim(operation: BlockOperation<Buffer>): ClaimKey | typeof EXCLUSIVE | undefined {
    // Nobody else knows a new block's key yet, so nobody can be waiting for it.
    if (operation.type === BlockOp.Write || operation.type === BlockOp.Adopt) return undefined;
    // Thirty random bits name a block well enough: two that share them merely wait for each other.
    return 'id' in operation ? operation.id.tagLow >>> 2 : EXCLUSIVE;
  }

  stage(operations: readonly BlockOperation<Buffer>[], staging: Staging): Promise<void> {
    return this.store.writer.stageEach(operations, staging, (operation) =>
      this.#stageOne(operation, staging),
    );
  }

  apply(type: number, reader: ByteReader, whenDurable: Task[]): void {
    this.store.apply(this.store.readEffect(type, reader), whenDurable);
  }

  query(type: number, query: ByteReader, answer: Answer): void {
    if (type === BlockQuery.Reserve) {
      this.#reserve(query.u64(), query.u64(), answer);
      return;
    }
    this.store.queries++;
    answerQuery(this.store.files, type, query, answer);
  }

  capture(purpose: Purpose): Capture {
    return { sections: snapshotFiles(this.store.files), files: purpose === 'backup' ? this.store.pin() : [] };
  }

  load(nextSection: () => Buffer): void {
    loadFiles(this.store.files, nextSection);
  }

  resume(): Promise<void> {
    return this.store.resume();
  }

  inspect(): Inspection {
    return inspectBlocks(this.store, ALL_FILES);
  }

  checkBounds(): void {
    this.store.files.checkBounds();
  }

  expectGaps(): void {
    this.store.expectGaps();
  }

  salvage(mend: Mend): Promise<void> {
    return this.store.salvage(mend);
  }

  #stageOne(operation: BlockOperation<Buffer>, staging: Staging): Promise<void> | undefined {
    const { writer, drafts } = this.store;
    if (operation.type === BlockOp.Write) return writer.write(operation.data, staging);
    if (operation.type === BlockOp.Adopt)
      return writer.adopt(
        drafts.take(operation.draft, operation.size - operation.data.length, staging.undo),
        operation.data,
        staging,
      );
    writeNumberResult(
      staging.results,
      operation.type === BlockOp.Free ? this.#free(operation.id, staging) : 0,
    );
    if (operation.type === BlockOp.SwapFile) return this.store.stageSwap(operation.file, staging);
    if (operation.type === BlockOp.Expect) this.#expect(operation.id);
    else if (operation.type !== BlockOp.Free)
      this.#erase(operation.file, operation.type === BlockOp.DeleteFile, staging);
    return undefined;
  }

  /** Returns the bytes freed. */
  #free(id: BlockId, { effects, undo }: Staging): number {
    const file = this.store.files.byNumber.get(id.file);
    const layout = file?.index.find(id);
    if (file === undefined || layout === undefined || file.freeing.has(id.slot)) return 0;
    file.freeing.add(id.slot);
    undo.push(() => file.freeing.delete(id.slot));
    writeEffect(effects, { type: Effect.Free, file: id.file, slot: id.slot });
    return totalUnits(layout.extents) * file.chunks.chunkSize;
  }

  #expect(id: BlockId): void {
    if (findBlock(this.store.files, id) !== undefined) return;
    throw new ShardkeepError('CONFLICT', 'A block that the transaction had read has been freed.');
  }

  #erase(number: number, deleting: boolean, { effects }: Staging): void {
    const { files } = this.store;
    for (const file of files.byNumber.keys()) {
      if (number !== ALL_FILES && number !== file) continue;
      if (deleting) writeEffect(effects, { type: Effect.Delete, file });
      else writeEffect(effects, { type: Effect.Clear, file, generation: ++files.lastGeneration });
    }
  }

  /** It touches no chunk, so it needs no turn in the pipeline. */
  #reserve(draftId: number, bytes: number, answer: Answer): void {
    const { drafts, files, writer } = this.store;
    const draft = drafts.obtain(draftId, Math.ceil(bytes / files.chunkSize));
    const id = (draft.id ??= writer.newId(draft.file));
    answer.now((frame) => writeBlockKey(frame, draft.file.keyPrefix, id));
  }
}
