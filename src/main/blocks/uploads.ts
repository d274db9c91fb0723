import { transfer } from 'comlink';
import PQueue from 'p-queue';
import type { BlockKey } from '../../protocol/blocks/block-key.js';
import { BlockOp } from '../../protocol/blocks/operations.js';
import { ignore } from '../../protocol/errors.js';
import { allocateTransferable } from '../../protocol/frame.js';
import { MIB } from '../../protocol/limits.js';
import type { Engine } from '../engine/engine.js';
import type { ShardClient } from '../engine/shard-client.js';
import { toPayload, type ByteSource } from '../input.js';
import { partsOf } from '../source.js';
import type { Placement } from './placement.js';

/** However many streams there are, a commit never queues behind more of their parts than this. */
const PARTS_IN_FLIGHT_PER_SHARD = 4;

/** Writes streams: their parts fill a draft on one shard, and a commit turns the draft into a block. */
export class Uploads {
  readonly #engine: Engine;
  readonly #placement: Placement;
  readonly #partBytes: number;
  /** By shard. */
  readonly #inFlight: PQueue[];
  #lastDraft = 0;

  constructor(engine: Engine, placement: Placement) {
    const { chunkSize } = engine.options;
    this.#engine = engine;
    this.#placement = placement;
    this.#partBytes = Math.ceil(MIB / chunkSize) * chunkSize;
    this.#inFlight = engine.shards.map(() => new PQueue({ concurrency: PARTS_IN_FLIGHT_PER_SHARD }));
  }

  async write(source: ByteSource, stop: AbortSignal): Promise<BlockKey> {
    const { coordinator } = this.#engine;
    const draft = ++this.#lastDraft;
    let shard: ShardClient | undefined;
    let appending: Promise<void> | undefined;
    try {
      for await (const part of partsOf(source, this.#partBytes, stop)) {
        if (shard === undefined && part.length < this.#partBytes) {
          const operation = { type: BlockOp.Write, data: toPayload(part) };
          return await coordinator.submit(this.#placement.choose(part.length), operation, part.length);
        }
        shard ??= this.#placement.choose(part.length);
        // The source fills the next part while the shard writes this one.
        await appending;
        appending = this.#append(shard, draft, part);
        appending.catch(ignore);
      }
      await appending;
      stop.throwIfAborted();
      // This can fail by itself, so it shares its commit with no other stream.
      const adoption = {
        shard: shard as ShardClient,
        operations: [{ type: BlockOp.Adopt, draft }],
        bytes: 0,
      };
      return (await coordinator.commit([adoption]))[0][0] as BlockKey;
    } catch (error) {
      await appending?.catch(ignore);
      await shard?.call((api) => api.discardDraft(draft)).catch(ignore);
      throw error;
    }
  }

  #append(shard: ShardClient, draft: number, part: Buffer): Promise<void> {
    const copy = allocateTransferable(part.length);
    copy.set(part);
    const send = (): Promise<void> =>
      shard.call((api) => api.appendDraft(draft, transfer(copy.buffer, [copy.buffer])));
    return this.#inFlight[shard.index].add(send);
  }
}
