import type { ByteSize } from '../../protocol/blocks/block-api.js';
import { decodeDataFileId } from '../../protocol/blocks/block-key.js';
import { ALL_FILES, BlockOp, type FileOperationType } from '../../protocol/blocks/operations.js';
import { ignore } from '../../protocol/errors.js';
import type { DataFilesLink } from '../../protocol/link/blocks.js';
import type { Oversight } from '../../protocol/link/handles.js';
import { allOrFirstFailure } from '../engine/all-or-first-failure.js';
import type { Engine } from '../engine/engine.js';
import type { ShardClient } from '../engine/shard-client.js';
import { Compactor } from './compactor.js';
import type { Placement } from './placement.js';

/** One data file, or all of them. An unknown id is on no shard. */
export interface DataFileSelection {
  shards: readonly ShardClient[];
  file: number;
}

export function selectFiles({ shards }: Engine, id: string | undefined): DataFileSelection {
  if (id === undefined) return { shards, file: ALL_FILES };
  const { shard, file } = decodeDataFileId(id) ?? { shard: -1, file: -1 };
  return { shards: shards.filter(({ index }) => index === shard), file };
}

export class DataFilesEndpoint implements DataFilesLink {
  readonly #engine: Engine;
  readonly #placement: Placement;
  readonly #compactor: Compactor;

  constructor(engine: Engine, placement: Placement) {
    this.#engine = engine;
    this.#placement = placement;
    this.#compactor = new Compactor(engine);
  }

  async sizes(id?: string): Promise<Map<string, ByteSize>> {
    this.#engine.calls.checkOpen();
    const { shards } = selectFiles(this.#engine, id);
    const sizes = await allOrFirstFailure(shards.map((shard) => shard.call((api) => api.fileSizes())));
    return new Map(sizes.flatMap((ofShard) => [...ofShard].filter(([file]) => file === (id ?? file))));
  }

  async compact(id: string | undefined, { signal, onProgress }: Oversight): Promise<void> {
    this.#engine.calls.checkWritable();
    await this.#engine.calls.track(async (stop) => {
      await this.#compactor.compact(await this.sizes(id), stop, onProgress);
      this.#placement.refresh();
    }, signal);
  }

  clear(id?: string): Promise<void> {
    return this.#erase(BlockOp.ClearFile, selectFiles(this.#engine, id));
  }

  delete(id?: string): Promise<void> {
    return this.#erase(BlockOp.DeleteFile, selectFiles(this.#engine, id));
  }

  async #erase(type: FileOperationType, { shards, file }: DataFileSelection): Promise<void> {
    this.#engine.calls.checkWritable();
    await this.#engine.calls.track(async () => {
      await this.#engine.coordinator.commit(
        shards.map((shard) => ({ shard, operations: [{ type, file }], bytes: 0 })),
      );
      this.#placement.refresh();
      await Promise.all(shards.map((shard) => shard.call((api) => api.awaitRemovals()).catch(ignore)));
    });
  }
}
