import { transfer } from 'comlink';
import type { BlockApi, ByteSize, CompactionStep, KeyCursor } from '../../protocol/blocks/block-api.js';
import { formatDataFileId, formatKey, type BlockId, type BlockKey } from '../../protocol/blocks/block-key.js';
import type { Span } from '../../protocol/blocks/queries.js';
import { ShardkeepError } from '../../protocol/errors.js';
import { allocateTransferable } from '../../protocol/frame.js';
import type { Host } from '../host.js';
import type { Pipeline } from '../shard/pipeline.js';
import type { BlockStore } from './block-store.js';
import { Compactions } from './compactions.js';
import { checkReadBytes, findBlock, spanBytes, type FoundBlock } from './reads.js';

const KEYS_PER_PAGE = 1000;

/** Answers the facade's calls about streams, listings and compactions. */
export class BlockService implements BlockApi {
  readonly #store: BlockStore;
  readonly #pipeline: Pipeline;
  readonly #holds = new Map<number, FoundBlock & { release: () => void }>();
  readonly #compactions: Compactions;

  constructor(store: BlockStore, pipeline: Pipeline, host: Host) {
    this.#store = store;
    this.#pipeline = pipeline;
    this.#compactions = new Compactions(store, pipeline, host);
  }

  fileSizes(): Map<string, ByteSize> {
    const { byNumber, shard } = this.#store.files;
    return new Map(
      [...byNumber.values()].map((file) => [formatDataFileId(shard, file.number), this.#store.sizeOf(file)]),
    );
  }

  listKeys(from: KeyCursor): { keys: BlockKey[]; next: KeyCursor | undefined } {
    const files = [...this.#store.files.byNumber.values()].filter(({ number }) => number >= from.file);
    const keys: BlockKey[] = [];
    let next: KeyCursor | undefined;
    for (const { number: file, index, keyPrefix } of files.sort((a, b) => a.number - b.number)) {
      index.scan(file === from.file ? from.slot : 0, (slot, page, row) => {
        if (keys.length === KEYS_PER_PAGE) {
          next ??= { file, slot };
          return false;
        }
        keys.push(formatKey(keyPrefix, { file, slot, tagHigh: page.tagHigh(row), tagLow: page.tagLow(row) }));
        return true;
      });
    }
    return { keys, next };
  }

  holdBlock(hold: number, id: BlockId): number | undefined {
    const block = findBlock(this.#store.files, id);
    if (block !== undefined) this.#holds.set(hold, { ...block, release: block.chunks.hold(block.layout) });
    return block?.layout.size;
  }

  readHeld(hold: number, span: Span): ArrayBuffer {
    const block = this.#holds.get(hold);
    if (block === undefined)
      throw new ShardkeepError(
        'CONFLICT',
        "The block's shard was reloaded during the stream. Read it again.",
      );
    return readSpan(block, span);
  }

  releaseHold(hold: number): void {
    this.#holds.get(hold)?.release();
    this.#holds.delete(hold);
  }

  async appendDraft(id: number, offset: number, part: ArrayBuffer): Promise<void> {
    const { pacer } = this.#pipeline;
    const draft = await this.#pipeline.run('shared', () =>
      this.#store.drafts.append(id, offset, Buffer.from(part), pacer),
    );
    await draft.throttle();
  }

  discardDraft(id: number): Promise<void> {
    return this.#pipeline.run('shared', () => this.#store.drafts.discard(id));
  }

  readDraft(id: number, size: number, span: Span): Promise<ArrayBuffer> {
    return this.#pipeline.run('shared', () => {
      const draft = this.#store.drafts.live(id, size);
      return readSpan({ chunks: draft.file.chunks, layout: draft }, span);
    });
  }

  beginCompaction(file: number): Promise<boolean> {
    return this.#compactions.begin(file);
  }

  nextCompactionStep(file: number): Promise<CompactionStep | undefined> {
    return this.#compactions.nextStep(file);
  }

  endCompaction(file: number): Promise<void> {
    return this.#compactions.end(file);
  }

  /** Lets go of what streams still hold, so that files waiting for them are removed. */
  close(): void {
    for (const hold of this.#holds.keys()) this.releaseHold(hold);
  }
}

function readSpan({ chunks, layout }: FoundBlock, span: Span): ArrayBuffer {
  checkReadBytes(spanBytes(layout, span));
  const part = allocateTransferable(spanBytes(layout, span));
  chunks.read(layout, span.start, part);
  return transfer(part.buffer, [part.buffer]);
}
