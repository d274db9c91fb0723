import { allOrFirstFailure } from '../../coordinator/engine/all-or-first-failure.js';
import type { RemoteShard, ShardClient } from '../../coordinator/engine/shard-client.js';
import { ignore } from '../../protocol/errors.js';
import type { Stop } from '../../protocol/stop.js';
import type { Damage, TaskStep } from '../../protocol/upkeep-api.js';

let lastTask = 0;

/** A piece of long work that some shards do side by side, a step at a time. It must be ended. */
export class ShardTask {
  readonly id = ++lastTask;
  readonly #shards: readonly ShardClient[];

  constructor(shards: readonly ShardClient[]) {
    this.#shards = shards;
  }

  /** All shards are asked in one synchronous step. */
  begin<Value>(invoke: (api: RemoteShard, shard: number) => Promise<Value>): Promise<Value[]> {
    return allOrFirstFailure(this.#shards.map((shard) => shard.call((api) => invoke(api, shard.index))));
  }

  /** Takes every shard to its last step. Returns what each has found. */
  run(stop: Stop, onBytes: (bytes: number, shard: number) => void): Promise<Damage[][]> {
    let hasFailed = false;
    const runOne = async (shard: ShardClient): Promise<Damage[]> => {
      const damage: Damage[][] = [];
      try {
        for (let step: TaskStep | undefined; step?.isLast !== true && !hasFailed;) {
          stop.throwIfAborted();
          step = await shard.call((api) => api.step(this.id));
          damage.push(step.damage);
          onBytes(step.doneBytes, shard.index);
        }
      } catch (error) {
        hasFailed = true;
        throw error;
      }
      return damage.flat();
    };
    return allOrFirstFailure(this.#shards.map(runOne));
  }

  async end(): Promise<void> {
    await this.begin((api) => api.endTask(this.id)).catch(ignore);
  }
}

/** What each of the shards finds damaged: in everything, or in the data files that `dataFile` selects. */
export async function inspectShards(
  shards: readonly ShardClient[],
  dataFile: number | undefined,
  stop: Stop,
  onBytes: (bytes: number) => void = ignore,
): Promise<Damage[][]> {
  const task = new ShardTask(shards);
  try {
    await task.begin((api) => api.beginInspection(task.id, dataFile));
    return await task.run(stop, onBytes);
  } finally {
    await task.end();
  }
}
