import type { CopyJob } from '../jobs.js';
import type { BlockId, BlockKey } from './block-key.js';
import type { Span } from './queries.js';

/** In whole chunks. Free bytes are those awaiting reuse or compaction. */
export interface ByteSize {
  /** The chunks that hold blocks, with the unfilled end of each last chunk. */
  usedBytes: number;
  /** Still on the disk. New blocks go here first. */
  freeBytes: number;
}

export function sumSizes(sizes: Iterable<ByteSize>): ByteSize {
  const total = { usedBytes: 0, freeBytes: 0 };
  for (const { usedBytes, freeBytes } of sizes) {
    total.usedBytes += usedBytes;
    total.freeBytes += freeBytes;
  }
  return total;
}

export interface KeyCursor {
  file: number;
  slot: number;
}

export interface CompactionStep {
  job: CopyJob;
  /** What is left to copy once this job is done. */
  remainingBytes: number;
}

/** The calls about blocks that are too rare, or move too much at a time, to gain from frames. */
export interface BlockApi {
  /** By data file id. */
  fileSizes(): Map<string, ByteSize>;
  listKeys(from: KeyCursor): { keys: BlockKey[]; next: KeyCursor | undefined };

  /** Keeps a block readable as `hold`, whatever happens to it. Returns its length, if it exists. */
  holdBlock(hold: number, id: BlockId): number | undefined;
  readHeld(hold: number, span: Span): ArrayBuffer;
  releaseHold(hold: number): void;

  /** Adds to a block that does not exist yet. Every part but the last is a whole number of chunks. */
  appendDraft(draft: number, offset: number, part: ArrayBuffer): Promise<void>;
  readDraft(draft: number, size: number, span: Span): Promise<ArrayBuffer>;
  discardDraft(draft: number): Promise<void>;

  /** False if there is nothing to compact. */
  beginCompaction(file: number): Promise<boolean>;
  /** `undefined` once the copy is ready to be swapped in. */
  nextCompactionStep(file: number): Promise<CompactionStep | undefined>;
  /** Removes the copy, unless it was swapped in. */
  endCompaction(file: number): Promise<void>;
}
