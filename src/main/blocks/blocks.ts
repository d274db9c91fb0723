import type { Readable } from 'node:stream';
import { sumSizes, type ByteSize } from '../../protocol/blocks/block-api.js';
import type { BlockAddress, BlockKey } from '../../protocol/blocks/block-key.js';
import { locate } from '../../protocol/blocks/locate.js';
import { toShardkeepError } from '../../protocol/errors.js';
import type { BatchResult } from '../../protocol/link/blocks.js';
import type { Link } from '../../protocol/link/link.js';
import {
  checkFields,
  checkList,
  checkSignal,
  toContents,
  type Abortable,
  type Bytes,
  type ByteSource,
} from '../input.js';
import { inParts, withSource } from '../source.js';
import { forOneLoop, type Progress } from '../spent-sources.js';
import { commitBatch, type Batch } from './batch.js';
import { toRange, toSpan, type ByteRange } from './byte-range.js';
import { BlockReadStream } from './read-stream.js';

/** Immutable byte blocks, under keys that the store issues. */
export class Blocks {
  readonly #link: Link;

  /** @internal */
  constructor(link: Link) {
    this.#link = link;
  }

  // `write` and `read` are not `async`, which would cost every call a second promise.

  /** From 0 bytes to 1 GiB; larger blocks go through `writeStream`. */
  write(data: Bytes): Promise<BlockKey> {
    try {
      this.#link.calls.checkWritable();
      return this.#link.blocks.write(toContents(data));
    } catch (error) {
      return Promise.reject(toShardkeepError(error));
    }
  }

  /** Any size, in bounded memory. The block exists only once the source has ended. */
  async writeStream(source: ByteSource, options: Abortable = {}): Promise<BlockKey> {
    const signal = checkSignal(checkFields('options', options, ['signal']).signal);
    return withSource(source, (fixed) => this.#link.blocks.upload(inParts(fixed), signal));
  }

  /** Up to 1 GiB. `undefined` for a well-formed key that is unknown or freed. */
  read(key: BlockKey, range?: ByteRange): Promise<Buffer | undefined> {
    try {
      this.#link.calls.checkOpen();
      const span = toRange(range);
      const block = this.#locate(key);
      return block === undefined ? Promise.resolve(undefined) : this.#link.blocks.read(block, span);
    } catch (error) {
      return Promise.reject(toShardkeepError(error));
    }
  }

  /** One consistent view: never half of a batch. The map has the order of `keys`. */
  async readMany(keys: readonly BlockKey[]): Promise<Map<BlockKey, Buffer | undefined>> {
    this.#link.calls.checkOpen();
    const values = new Map<BlockKey, Buffer | undefined>();
    const wanted = new Map<BlockKey, BlockAddress>();
    for (const key of checkList('keys', keys)) {
      const block = this.#locate(key);
      if (block !== undefined) wanted.set(key, block);
      values.set(key, undefined);
    }
    const found = await this.#link.blocks.readMany([...wanted.values()]);
    for (const [place, key] of [...wanted.keys()].entries()) values.set(key, found[place]);
    return values;
  }

  /** Fails as NOT_FOUND. From this call on, it outlives a free or a compaction. Bad arguments throw at once. */
  readStream(key: BlockKey, options: ByteRange & Abortable = {}): Readable {
    this.#link.calls.checkOpen();
    checkFields('options', options, ['start', 'end', 'signal']);
    return new BlockReadStream(this.#link, key, toSpan(options), checkSignal(options.signal));
  }

  /** The block's length in bytes. */
  async size(key: BlockKey): Promise<number | undefined> {
    this.#link.calls.checkOpen();
    const block = this.#locate(key);
    return block && this.#link.blocks.size(block);
  }

  /** In no particular order. Not a snapshot, but yields exactly once every block that exists throughout. */
  keys(): AsyncIterable<BlockKey> {
    return forOneLoop((progress) => this.#listKeys(progress));
  }

  /** The bytes freed, in whole chunks; 0 for an unknown key. */
  async free(key: BlockKey): Promise<number> {
    this.#link.calls.checkWritable();
    const block = this.#locate(key);
    return block === undefined ? 0 : this.#link.blocks.free(block);
  }

  /** All or nothing, across shards too. */
  batch(batch: Batch): Promise<BatchResult> {
    return commitBatch(this.#link, batch);
  }

  /** The total over all data files. */
  async byteSize(): Promise<ByteSize> {
    return sumSizes((await this.#link.dataFiles.sizes()).values());
  }

  #locate(key: BlockKey): BlockAddress | undefined {
    return locate(key, this.#link.options.shards);
  }

  async *#listKeys(progress: Progress): AsyncGenerator<BlockKey> {
    try {
      for await (const keys of this.#link.blocks.keys()) {
        progress.hasGiven ||= keys.length > 0;
        yield* keys;
      }
    } finally {
      progress.hasEnded = true;
    }
  }
}
