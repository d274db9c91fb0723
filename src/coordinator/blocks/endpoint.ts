import type { KeyCursor } from '../../protocol/blocks/block-api.js';
import type { BlockAddress, BlockKey } from '../../protocol/blocks/block-key.js';
import { BlockOp } from '../../protocol/blocks/operations.js';
import type { Span } from '../../protocol/blocks/queries.js';
import { toPayload } from '../../protocol/frame.js';
import type { BatchResult, BlocksLink, HeldBlock } from '../../protocol/link/blocks.js';
import type { PartSource } from '../../protocol/link/handles.js';
import type { Stop } from '../../protocol/stop.js';
import type { Engine } from '../engine/engine.js';
import { commitBatch } from './batch.js';
import type { Placement } from './placement.js';
import { holdBlock, readMany, readOne, readSize } from './reads.js';
import type { Uploads } from './uploads.js';

export class BlocksEndpoint implements BlocksLink {
  readonly #engine: Engine;
  readonly #placement: Placement;
  readonly #uploads: Uploads;

  constructor(engine: Engine, placement: Placement, uploads: Uploads) {
    this.#engine = engine;
    this.#placement = placement;
    this.#uploads = uploads;
  }

  write(bytes: Uint8Array): Promise<BlockKey> {
    const { coordinator } = this.#engine;
    coordinator.backlog.check(bytes.length, 1);
    const operation = { type: BlockOp.Write, data: toPayload(bytes) };
    return coordinator.submit(this.#placement.choose(bytes.length), operation, bytes.length);
  }

  upload(source: PartSource, signal: Stop | undefined): Promise<BlockKey> {
    return this.#engine.calls.track((stop) => this.#uploads.write(source, stop), signal);
  }

  read(block: BlockAddress, span: Span): Promise<Buffer | undefined> {
    return readOne(this.#engine, block, span);
  }

  readMany(blocks: readonly BlockAddress[]): Promise<(Buffer | undefined)[]> {
    return readMany(this.#engine, blocks);
  }

  size(block: BlockAddress): Promise<number | undefined> {
    return readSize(this.#engine, block);
  }

  hold(block: BlockAddress): HeldBlock {
    return holdBlock(this.#engine, block);
  }

  async *keys(): AsyncGenerator<BlockKey[]> {
    for (const shard of this.#engine.shards) {
      for (let cursor: KeyCursor | undefined = { file: 0, slot: 0 }; cursor !== undefined;) {
        this.#engine.calls.checkOpen();
        const from: KeyCursor = cursor;
        const { keys, next } = await shard.call((api) => api.listKeys(from));
        yield keys;
        cursor = next;
      }
    }
  }

  async free(id: BlockAddress): Promise<number> {
    const { coordinator, shards } = this.#engine;
    coordinator.backlog.check(0, 1);
    const freedBytes = await coordinator.submit(shards[id.shard], { type: BlockOp.Free, id }, 0);
    this.#placement.freed(shards[id.shard], freedBytes);
    return freedBytes;
  }

  batch(writes: readonly Uint8Array[], frees: readonly BlockAddress[]): Promise<BatchResult> {
    return commitBatch(this.#engine, this.#placement, writes, frees);
  }
}
