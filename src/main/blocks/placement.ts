import { ignore } from '../../protocol/errors.js';
import type { Engine } from '../engine/engine.js';
import type { ShardClient } from '../engine/shard-client.js';

/** Chooses the shard for a new block. */
export class Placement {
  readonly #engine: Engine;
  /** By shard, an estimate of the freed bytes that await reuse. */
  readonly #reusable: number[];
  #last = -1;

  constructor(engine: Engine) {
    this.#engine = engine;
    this.#reusable = engine.shards.map(() => 0);
    this.refresh();
  }

  /** The least busy of the shards that can write. Among equals, one with freed space, else each in turn. */
  choose(bytes: number, among: readonly ShardClient[] = this.#engine.shards): ShardClient {
    const { weights } = this.#engine.coordinator.backlog;
    const reusable = this.#reusable;
    const turn = (this.#last + 1) % among.length;
    let best = among[turn];
    for (let step = 1; step < among.length; step++) {
      const shard = among[(turn + step) % among.length];
      if (shard.failure !== undefined) continue;
      const difference = weights[shard.index] - weights[best.index];
      const reusesBetter = reusable[shard.index] > 0 && reusable[best.index] === 0;
      if (best.failure !== undefined || difference < 0 || (difference === 0 && reusesBetter)) best = shard;
    }
    this.#last = among.indexOf(best);
    if (reusable[best.index] > 0) {
      const { chunkSize } = this.#engine.options;
      reusable[best.index] = Math.max(0, reusable[best.index] - Math.ceil(bytes / chunkSize) * chunkSize);
    }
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
}
