import type { BlockAddress, BlockKey } from '../../protocol/blocks/block-key.js';
import { locate } from '../../protocol/blocks/locate.js';
import { BlockOp } from '../../protocol/blocks/operations.js';
import { BlockQuery, type Span } from '../../protocol/blocks/queries.js';
import { toPayload, type FrameReader, type FrameWriter } from '../../protocol/frame.js';
import type { PartSource } from '../../protocol/link/handles.js';
import type { BlockDraftLink } from '../../protocol/link/transactions.js';
import type { Stop } from '../../protocol/stop.js';
import { readOne, readSize } from '../blocks/reads.js';
import type { Upload, Uploads } from '../blocks/uploads.js';
import type { Engine } from '../engine/engine.js';
import type { Attempt } from './attempt.js';

/** The blocks that one attempt writes, reads and frees. A new block is a draft with a promised key until the commit. */
export class BlockDraft implements BlockDraftLink {
  /** Blocks are not part of a snapshot, so one that was not found may have been there at the transaction's moment. */
  hasMissed = false;
  readonly #attempt: Attempt;
  readonly #engine: Engine;
  readonly #uploads: Uploads;
  /** Every draft that a shard may know of. */
  readonly #drafts: Upload[] = [];
  readonly #written = new Map<BlockKey, Upload>();
  /** Blocks of earlier commits that were found to exist. */
  #found: Map<BlockKey, BlockAddress> | undefined;
  #freed: Set<BlockKey> | undefined;

  constructor(engine: Engine, uploads: Uploads, attempt: Attempt) {
    this.#attempt = attempt;
    this.#attempt.readings.othersHold = () => this.#areAllThere();
    this.#engine = engine;
    this.#uploads = uploads;
  }

  write(bytes: Uint8Array): Promise<BlockKey> {
    this.#engine.calls.checkWritable();
    this.#engine.coordinator.backlog.check(bytes.length, 1);
    return this.#reserve(this.#uploads.hold(bytes));
  }

  async upload(source: PartSource, signal: Stop | undefined): Promise<BlockKey> {
    return this.#reserve(await this.#engine.calls.track((stop) => this.#uploads.fill(source, stop), signal));
  }

  async read(key: BlockKey, span: Span): Promise<Buffer | undefined> {
    const upload = this.#written.get(key);
    if (upload !== undefined) {
      const { shard, draft, data, size } = upload;
      if (data.length === size) return Buffer.from(data.subarray(span.start, span.end));
      return Buffer.from(await shard.call((api) => api.readDraft(draft, size, span)));
    }
    const id = locate(key, this.#engine.shards.length);
    if (id === undefined || this.#freed?.has(key) === true) return undefined;
    this.#attempt.readings.moment();
    return this.#note(key, id, await readOne(this.#engine, id, span));
  }

  async free(key: BlockKey): Promise<number> {
    const { shards, options } = this.#engine;
    const id = locate(key, shards.length);
    const freed = (this.#freed ??= new Set());
    if (id === undefined || freed.has(key)) return 0;
    freed.add(key);
    let size = this.#written.get(key)?.size;
    if (!this.#written.delete(key)) {
      size = await readSize(this.#engine, id).catch((error: unknown) => {
        freed.delete(key);
        throw error;
      });
      this.#note(key, id, size);
    }
    return Math.ceil((size ?? 0) / options.chunkSize) * options.chunkSize;
  }

  /** Adds the changes, and what they depend on, to the attempt's commit. */
  addToCommit(): void {
    const { shards } = this.#engine;
    const attempt = this.#attempt;
    for (const [key, id] of this.#found ?? []) {
      attempt.conditions.add(shards[id.shard], { type: BlockOp.Expect, id });
      if (this.#freed?.has(key) === true) attempt.writes.add(shards[id.shard], { type: BlockOp.Free, id });
    }
    for (const { shard, draft, size, data } of this.#written.values()) {
      attempt.writes.add(shard, { type: BlockOp.Adopt, draft, size, data: toPayload(data) }, data.length);
    }
  }

  /** Gives back the drafts that did not become blocks. No call may be running. */
  cleanUp(committed: boolean): Promise<unknown> | undefined {
    if (this.#drafts.length === (committed ? this.#written.size : 0)) return undefined;
    const kept = new Set(committed ? this.#written.values() : []);
    return Promise.all(
      this.#drafts.filter((upload) => !kept.has(upload)).map((upload) => this.#uploads.discard(upload)),
    );
  }

  /** Whether the blocks that were found still exist. The requests leave during the call. */
  async #areAllThere(): Promise<boolean> {
    const sizes = await Promise.all(
      [...(this.#found?.values() ?? [])].map((id) => readSize(this.#engine, id)),
    );
    return !sizes.includes(undefined);
  }

  #note<Found>(key: BlockKey, id: BlockAddress, found: Found | undefined): Found | undefined {
    if (found === undefined) this.hasMissed = true;
    else (this.#found ??= new Map<BlockKey, BlockAddress>()).set(key, id);
    return found;
  }

  async #reserve(upload: Upload): Promise<BlockKey> {
    this.#drafts.push(upload);
    this.#attempt.home ??= upload.shard;
    const write = (frame: FrameWriter): void => {
      frame.u64(upload.draft);
      frame.u64(upload.size);
    };
    // Otherwise the transactions of one tick would all choose one shard, and wait for it in step.
    const [{ weights }, { shard, data }] = [this.#engine.coordinator.backlog, upload];
    weights[shard.index] += data.length;
    try {
      const key = await shard.query(BlockQuery.Reserve, write, readKey);
      this.#written.set(key, upload);
      return key;
    } finally {
      weights[shard.index] -= data.length;
    }
  }
}

function readKey(reply: FrameReader): BlockKey {
  const length = reply.u8();
  const start = reply.skip(length);
  return reply.buffer.toString('latin1', start, start + length);
}
