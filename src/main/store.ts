import { Blocks } from './blocks/blocks.js';
import { DataFiles, sumSizes } from './blocks/data-files.js';
import { Placement } from './blocks/placement.js';
import { emitSoon, TypedEmitter } from './emitter.js';
import type { Engine } from './engine/engine.js';
import { checkConfirmation, type Confirmation } from './input.js';
import type { OpenOptions } from './options.js';
import type { ShardkeepError } from '../protocol/errors.js';

/** The events of a store, with their arguments. */
export interface StoreEvents {
  /** A shard failed, or its thread died. Never thrown if nobody listens. */
  failure: [error: ShardkeepError];
  close: [];
}

/** What a store takes up. */
export interface StoreStats {
  /** For each shard: its blocks' chunks, its freed chunks, and the length of its WAL files. */
  shards: { usedBytes: number; freeBytes: number; walBytes: number }[];
  /** The values of writes that have not been acknowledged yet. */
  pendingBytes: number;
}

/** An open store. `open` returns one. */
export class Store extends TypedEmitter<StoreEvents> implements AsyncDisposable {
  /** The store's directory, as an absolute path. */
  readonly path: string;
  /** The options in force, with defaults and remembered values filled in. */
  readonly options: Readonly<Required<OpenOptions>>;
  /** Byte blocks, under keys that the store issues. */
  readonly blocks: Blocks;
  /** The files that hold the blocks. */
  readonly dataFiles: DataFiles;
  readonly #engine: Engine;

  /** @internal */
  constructor(engine: Engine) {
    super();
    const placement = new Placement(engine);
    this.path = engine.path;
    this.options = engine.options;
    this.blocks = new Blocks(engine, placement);
    this.dataFiles = new DataFiles(engine, placement);
    this.#engine = engine;
    engine.onClosed = () => emitSoon<StoreEvents, 'close'>(this, 'close');
    for (const shard of engine.shards) {
      shard.onFailure = (error) => emitSoon<StoreEvents, 'failure'>(this, 'failure', error);
    }
  }

  /** Makes every write called before it durable. */
  async flush(): Promise<void> {
    await this.#engine.track(() => this.#engine.coordinator.flush());
  }

  /** Space and load, shard by shard. */
  async stats(): Promise<StoreStats> {
    const { pendingBytes } = this.#engine.coordinator.backlog;
    const shards = await this.#engine.askAll(async (api) => {
      const [sizes, walBytes] = await Promise.all([api.fileSizes(), api.walBytes()]);
      return { ...sumSizes(sizes.values()), walBytes };
    });
    return { shards, pendingBytes };
  }

  /** Finishes accepted writes, flushes and stops the threads. Unfinished streams and compactions fail as CLOSED. Safe to repeat. */
  close(): Promise<void> {
    return this.#engine.close();
  }

  /** Closes the store and removes its own files, and no others. The directory stays. */
  async destroy(confirm: Confirmation): Promise<void> {
    checkConfirmation('destroy', confirm);
    await this.#engine.destroy();
  }

  /** Closes the store at the end of an `await using` block. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}
