import { transfer } from 'comlink';
import type { BlockApi, ByteSize, CompactionStep, KeyCursor } from '../../protocol/blocks/block-api.js';
import { formatDataFileId, writeKey, type BlockId, type BlockKey } from '../../protocol/blocks/block-key.js';
import type { Span } from '../../protocol/blocks/queries.js';
import { ByteWriter } from '../../protocol/byte-writer.js';
import { allocateTransferable } from '../../protocol/frame.js';
import type { Host } from '../host.js';
import type { Pipeline } from '../shard/pipeline.js';
import type { BlockModel } from './block-model.js';
import { Compaction } from './compaction.js';
import { findBlock, spanBytes, type FoundBlock } from './reads.js';

const KEYS_PER_PAGE = 1000;
const GENTLE_PAUSE_MS = 10;
const GENTLE_STEP = 1 / 32;

/** Answers the facade's calls about streams, listings and compactions. */
export class BlockService implements BlockApi {
  readonly #model: BlockModel;
  readonly #pipeline: Pipeline;
  readonly #host: Host;
  readonly #holds = new Map<number, FoundBlock & { release: () => void }>();
  readonly #compactions = new Map<number, Compaction>();
  #queriesAtLastStep = 0;

  constructor(model: BlockModel, pipeline: Pipeline, host: Host) {
    this.#model = model;
    this.#pipeline = pipeline;
    this.#host = host;
  }

  fileSizes(): Map<string, ByteSize> {
    const { byNumber, shard, chunkSize } = this.#model.files;
    const sizes = new Map<string, ByteSize>();
    for (const { number, usedChunks, chunks } of byNumber.values()) {
      const size = { usedBytes: usedChunks * chunkSize, freeBytes: chunks.freeChunks * chunkSize };
      sizes.set(formatDataFileId(shard, number), size);
    }
    return sizes;
  }

  listKeys(from: KeyCursor): { keys: BlockKey[]; next: KeyCursor | undefined } {
    const files = [...this.#model.files.byNumber.values()].filter(({ number }) => number >= from.file);
    const keys: BlockKey[] = [];
    const spelling = new ByteWriter();
    let next: KeyCursor | undefined;
    for (const { number: file, index, keyPrefix } of files.sort((a, b) => a.number - b.number)) {
      index.scan(file === from.file ? from.slot : 0, (slot, page, row) => {
        if (keys.length === KEYS_PER_PAGE) {
          next ??= { file, slot };
          return false;
        }
        spelling.reset();
        writeKey(spelling, keyPrefix, { file, slot, tagHigh: page.tagHigh(row), tagLow: page.tagLow(row) });
        keys.push(spelling.buffer.toString('latin1', 1, spelling.length));
        return true;
      });
    }
    return { keys, next };
  }

  holdBlock(hold: number, id: BlockId): number | undefined {
    const block = findBlock(this.#model.files, id);
    if (block !== undefined) this.#holds.set(hold, { ...block, release: block.chunks.hold(block.layout) });
    return block?.layout.size;
  }

  readHeld(hold: number, span: Span): ArrayBuffer {
    const block = this.#holds.get(hold);
    if (block === undefined) throw new Error(`hold ${hold} has been released`);
    const part = allocateTransferable(spanBytes(block.layout, span));
    block.chunks.read(block.layout, span.start, part);
    return transfer(part.buffer, [part.buffer]);
  }

  releaseHold(hold: number): void {
    this.#holds.get(hold)?.release();
    this.#holds.delete(hold);
  }

  async appendDraft(id: number, part: ArrayBuffer): Promise<void> {
    const { pacer } = this.#pipeline;
    const draft = await this.#pipeline.run('shared', () =>
      this.#model.drafts.append(id, Buffer.from(part), pacer),
    );
    await draft.throttle();
  }

  discardDraft(id: number): Promise<void> {
    return this.#pipeline.run('shared', () => this.#model.drafts.discard(id));
  }

  beginCompaction(number: number): Promise<boolean> {
    const { files } = this.#model;
    return this.#pipeline.run('exclusive', () => {
      const file = files.byNumber.get(number);
      if (file === undefined || file.chunks.freeChunks === 0) return false;
      this.#compactions.set(number, new Compaction(files, file));
      this.#queriesAtLastStep = this.#model.queries;
      return true;
    });
  }

  /** A burst of write-back delays reads on every thread, so while there are reads the copy goes gently. */
  async nextCompactionStep(number: number): Promise<CompactionStep | undefined> {
    const hasReaders = this.#model.queries !== this.#queriesAtLastStep;
    this.#queriesAtLastStep = this.#model.queries;
    if (hasReaders) await new Promise<void>((resolve) => this.#host.after(GENTLE_PAUSE_MS, resolve));
    const stepBytes = this.#host.tuning.compactionStepBytes * (hasReaders ? GENTLE_STEP : 1);
    return this.#pipeline.run('shared', () => this.#compactions.get(number)?.nextStep(stepBytes));
  }

  endCompaction(number: number): Promise<void> {
    this.#compactions.get(number)?.end();
    this.#compactions.delete(number);
    return this.#model.files.directory.awaitRemovals();
  }

  /** Lets go of what streams still hold, so that files waiting for them are removed. */
  close(): void {
    for (const hold of this.#holds.keys()) this.releaseHold(hold);
  }
}
