import { keyPrefix } from '../../protocol/blocks/block-key.js';
import { corrupted } from '../../protocol/errors.js';
import type { ChunkFile } from '../chunks/chunk-file.js';
import { RunAllocator } from '../chunks/run-allocator.js';
import { BlockIndex } from './block-index.js';
import type { Compaction } from './compaction.js';

/** What a data file id names: an index of blocks, and the file that holds their chunks at present. */
export class DataFile {
  readonly number: number;
  readonly keyPrefix: Buffer;
  readonly slots = new RunAllocator();
  /** Slots whose free is staged and not yet applied, so that one commit frees a block once. */
  readonly freeing = new Set<number>();
  chunks: ChunkFile;
  index: BlockIndex;
  usedChunks = 0;
  compaction: Compaction | undefined;

  constructor(shard: number, number: number, chunks: ChunkFile) {
    this.number = number;
    this.keyPrefix = keyPrefix(shard, number);
    this.chunks = chunks;
    this.index = new BlockIndex(chunks.chunkSize);
  }

  /** Works out the free slots and chunks from the index. They are never stored, so they cannot leak. */
  rebuildFreeSpace(fileExists: boolean): void {
    const { chunks, slots } = this;
    this.index.scan(0, (slot) => slots.takeRun(slot, 1));
    if (!this.index.pages.every((page) => page?.takeChunks(chunks.space) ?? true)) {
      throw corrupted(chunks.file.path, 'two of its blocks overlap');
    }
    this.usedChunks = chunks.space.end - chunks.space.freeCount;
    if (fileExists || this.usedChunks > 0) chunks.adoptExisting(this.usedChunks > 0);
  }
}
