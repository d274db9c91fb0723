import { ignore } from '../../protocol/errors.js';
import { MIB } from '../../protocol/limits.js';
import type { Engine } from '../engine/engine.js';
import type { ShardClient } from '../engine/shard-client.js';

// A lone writer is faster on a shard that is still awake, so turns grow longer as the store is filled.
const MAX_TURN_BYTES = MIB;
const MAX_IMBALANCE = 1 / 16;

/** Chooses the shard for a new block. */
export class Placement {
  readonly #engine: Engine;
  /** By shard, an estimate of the freed bytes that await reuse. */
  readonly #reusable: number[];
  #last: ShardClient;
  #turnBytes = 0;
  #placedBytes = 0;

  constructor(engine: Engine) {
    this.#engine = engine;
    this.#reusable = engine.shards.map(() => 0);
    this.#last = engine.shards[engine.shards.length - 1];
    this.refresh();
  }

  /** The least busy of the shards that can write. Among equals, one with freed space, else each in turn. */
  choose(bytes: number, among: readonly ShardClient[] = this.#engine.shards): ShardClient {
    const { weights } = this.#engine.coordinator.backlog;
    const reusable = this.#reusable;
    const turnIsOver = this.#turnBytes >= Math.min(MAX_TURN_BYTES, this.#placedBytes * MAX_IMBALANCE);
    const first = Math.max(0, among.indexOf(this.#last)) + (turnIsOver ? 1 : 0);
    let best = among[first % among.length];
    for (let step = 1; step < among.length; step++) {
      const shard = among[(first + step) % among.length];
      if (shard.failure !== undefined) continue;
      const difference = weights[shard.index] - weights[best.index];
      const reusesBetter = reusable[shard.index] > 0 && reusable[best.index] === 0;
      if (best.failure !== undefined || difference < 0 || (difference === 0 && reusesBetter)) best = shard;
    }
    this.#record(best, bytes);
    return best;
  }

  freed(shard: ShardClient, bytes: number): void {
    this.#reusable[shard.index] += bytes;
  }

  /** Replaces the estimates with what the shards say. */
  refresh(): void {
    for (const shard of this.#engine.shards) {
      const correct = (sizes: Map<string, { freeBytes: number }>): void => {
        this.#reusable[shard.index] = [...sizes.values()].reduce((total, size) => total + size.freeBytes, 0);
      };
      shard.call((api) => api.fileSizes()).then(correct, ignore);
    }
  }

  #record(shard: ShardClient, bytes: number): void {
    const { chunkSize } = this.#engine.options;
    const taken = Math.max(1, Math.ceil(bytes / chunkSize)) * chunkSize;
    this.#reusable[shard.index] = Math.max(0, this.#reusable[shard.index] - taken);
    this.#turnBytes = (shard === this.#last ? this.#turnBytes : 0) + taken;
    this.#placedBytes += taken;
    this.#last = shard;
  }
}
