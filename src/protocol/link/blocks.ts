import type { ByteSize } from '../blocks/block-api.js';
import type { BlockAddress, BlockKey } from '../blocks/block-key.js';
import type { Span } from '../blocks/queries.js';
import type { Stop } from '../stop.js';
import type { Oversight, PartSource } from './handles.js';

/** What a batch did. */
export interface BatchResult {
  /** In the order of `writes`. */
  keys: BlockKey[];
  /** In whole chunks. */
  freedBytes: number;
}

/** A shard's promise to keep one block readable. */
export interface HeldBlock {
  /** `undefined` if the block does not exist. */
  size(): Promise<number | undefined>;
  read(span: Span): Promise<Buffer>;
  release(): void;
}

export interface BlocksLink {
  write(bytes: Uint8Array): Promise<BlockKey>;
  upload(source: PartSource, signal: Stop | undefined): Promise<BlockKey>;
  read(block: BlockAddress, span: Span): Promise<Buffer | undefined>;
  /** From one moment, in order. */
  readMany(blocks: readonly BlockAddress[]): Promise<(Buffer | undefined)[]>;
  size(block: BlockAddress): Promise<number | undefined>;
  hold(block: BlockAddress): HeldBlock;
  keys(): AsyncGenerator<BlockKey[]>;
  free(block: BlockAddress): Promise<number>;
  batch(writes: readonly Uint8Array[], frees: readonly BlockAddress[]): Promise<BatchResult>;
}

/** Without an id, a call is for every data file. */
export interface DataFilesLink {
  sizes(id?: string): Promise<Map<string, ByteSize>>;
  compact(id: string | undefined, oversight: Oversight): Promise<void>;
  clear(id?: string): Promise<void>;
  delete(id?: string): Promise<void>;
}
