import PQueue from 'p-queue';
import type { ByteSize } from '../../protocol/blocks/block-api.js';
import { decodeDataFileId } from '../../protocol/blocks/block-key.js';
import { BlockOp } from '../../protocol/blocks/operations.js';
import { ignore } from '../../protocol/errors.js';
import type { Oversight } from '../../protocol/link/handles.js';
import type { Stop } from '../../protocol/stop.js';
import { allOrFirstFailure } from '../engine/all-or-first-failure.js';
import type { Engine } from '../engine/engine.js';
import type { ShardClient } from '../engine/shard-client.js';
import { Progress } from '../progress.js';

interface Task {
  shard: ShardClient;
  file: number;
  expectedBytes: number;
  progress: Progress;
  stop: Stop;
}

/** Runs compactions: the shard plans each step, and the jobs pool copies it. */
export class Compactor {
  readonly #engine: Engine;
  /** By shard. One file at a time bounds the extra disk space. */
  readonly #queues: PQueue[];

  constructor(engine: Engine) {
    this.#engine = engine;
    this.#queues = engine.shards.map(() => new PQueue({ concurrency: 1 }));
  }

  async compact(
    sizes: Map<string, ByteSize>,
    stop: Stop,
    onProgress: Oversight['onProgress'],
  ): Promise<void> {
    const totalBytes = [...sizes.values()].reduce((total, { usedBytes }) => total + usedBytes, 0);
    const progress = new Progress(totalBytes, onProgress);
    progress.advance(0, 0);
    const tasks: Task[] = [];
    for (const [id, { usedBytes }] of sizes) {
      const { shard, file } = decodeDataFileId(id) as { shard: number; file: number };
      tasks.push({ shard: this.#engine.shards[shard], file, expectedBytes: usedBytes, progress, stop });
    }
    await allOrFirstFailure(tasks.map((task) => this.#queues[task.shard.index].add(() => this.#run(task))));
  }

  async #run(task: Task): Promise<void> {
    const { shard, file, progress, stop } = task;
    stop.throwIfAborted();
    if (await shard.call((api) => api.beginCompaction(file))) {
      try {
        await this.#copy(task);
        await this.#engine.coordinator.commitOn(shard, { type: BlockOp.SwapFile, file });
      } finally {
        await shard.call((api) => api.endCompaction(file)).catch(ignore);
      }
    }
    progress.advance(task.expectedBytes, 0);
  }

  async #copy(task: Task): Promise<void> {
    const { shard, file, progress, stop } = task;
    for (;;) {
      const step = await shard.call((api) => api.nextCompactionStep(file));
      stop.throwIfAborted();
      if (step === undefined) return;
      const { runJob, supervisor } = this.#engine;
      const copying = runJob('copy', step.job);
      supervisor.copies.add(copying);
      await copying.finally(() => supervisor.copies.delete(copying));
      const { totalBytes } = step.job;
      progress.advance(totalBytes, totalBytes + step.remainingBytes - task.expectedBytes);
      task.expectedBytes = step.remainingBytes;
    }
  }
}
