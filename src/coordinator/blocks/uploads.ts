import { transfer } from 'comlink';
import PQueue from 'p-queue';
import { allocateResult } from '../../protocol/allocate-result.js';
import type { BlockKey } from '../../protocol/blocks/block-key.js';
import { BlockOp } from '../../protocol/blocks/operations.js';
import { ignore } from '../../protocol/errors.js';
import { allocateTransferable, toPayload } from '../../protocol/frame.js';
import { MIB } from '../../protocol/limits.js';
import type { PartSource } from '../../protocol/link/handles.js';
import type { Stop } from '../../protocol/stop.js';
import type { Engine } from '../engine/engine.js';
import type { ShardClient } from '../engine/shard-client.js';
import type { Placement } from './placement.js';

/** However many streams there are, a commit never queues behind more of their parts than this. */
const PARTS_IN_FLIGHT_PER_SHARD = 4;

/** The bytes of a block to be. Either `data` has them all, or it is empty and the shard's draft does. */
export interface Upload {
  shard: ShardClient;
  draft: number;
  size: number;
  data: Buffer;
}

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

  async write(source: PartSource, stop: Stop): Promise<BlockKey> {
    const { coordinator } = this.#engine;
    const upload = await this.fill(source, stop);
    const { shard, draft, data, size } = upload;
    if (data.length === size)
      return coordinator.submit(shard, { type: BlockOp.Write, data: toPayload(data) }, size);
    try {
      // This can fail by itself, so it shares its commit with no other stream.
      const results = await coordinator.commit([
        { shard, operations: [{ type: BlockOp.Adopt, draft, size, data }], bytes: 0 },
      ]);
      return results[0][0] as BlockKey;
    } catch (error) {
      await this.discard(upload);
      throw error;
    }
  }

  /** An upload whose bytes wait on this thread. */
  hold(bytes: Uint8Array): Upload {
    const data = allocateResult(bytes.length);
    data.set(bytes);
    return {
      shard: this.#placement.choose(bytes.length),
      draft: ++this.#lastDraft,
      size: bytes.length,
      data,
    };
  }

  /** Reads the source to its end. One that is shorter than a part is held, and any other fills a draft. */
  async fill(source: PartSource, stop: Stop): Promise<Upload> {
    this.#engine.calls.checkWritable();
    let upload: Upload | undefined;
    let appending: Promise<void> | undefined;
    try {
      for await (const part of source(this.#partBytes, stop)) {
        if (upload === undefined && part.length < this.#partBytes) return this.hold(part);
        upload ??= {
          shard: this.#placement.choose(part.length),
          draft: ++this.#lastDraft,
          size: 0,
          data: Buffer.alloc(0),
        };
        upload.size += part.length;
        // The source fills the next part while the shard writes this one.
        await appending;
        appending = this.#append(upload, part);
        appending.catch(ignore);
      }
      await appending;
      stop.throwIfAborted();
      return upload as Upload;
    } catch (error) {
      await appending?.catch(ignore);
      if (upload !== undefined) await this.discard(upload);
      throw error;
    }
  }

  /** Does nothing to a draft that has become a block. */
  async discard({ shard, draft }: Upload): Promise<void> {
    await shard.call((api) => api.discardDraft(draft)).catch(ignore);
  }

  #append({ shard, draft, size }: Upload, part: Buffer): Promise<void> {
    const copy = allocateTransferable(part.length);
    copy.set(part);
    const offset = size - copy.length;
    const send = (): Promise<void> =>
      shard.call((api) => api.appendDraft(draft, offset, transfer(copy.buffer, [copy.buffer])));
    return this.#inFlight[shard.index].add(send);
  }
}
