import { operationChannel, publishWhenDone } from '../../protocol/diagnostics.js';
import { ShardkeepError, systemCode } from '../../protocol/errors.js';
import type { OpenOptions } from '../../protocol/open-options.js';
import type { Operation, Result, ResultOf } from '../../protocol/operations.js';
import { Slots } from '../../protocol/slots.js';
import { allOrFirstFailure } from './all-or-first-failure.js';
import { Backlog } from './backlog.js';
import { cancelFlushBeforeExit, flushBeforeExit } from './exit-flush.js';
import type { ShardClient } from './shard-client.js';
import { ShardCommit } from './shard-commit.js';
import { commitInTwoPhases, type Part } from './two-phase.js';

/** Sends commits to the shards, and keeps track of those in flight. A commit is on its way before the call returns. */
export class Coordinator {
  readonly backlog: Backlog;
  readonly #shards: readonly ShardClient[];
  readonly #readOnly: boolean;
  readonly #durable: boolean;
  readonly #inFlight = new Slots<Promise<unknown>>();
  /** By shard, the commit that lone operations may join. */
  readonly #joinable: (ShardCommit | undefined)[];
  #lastTransaction: number;

  constructor(shards: readonly ShardClient[], options: Required<OpenOptions>, lastTransaction: number) {
    this.backlog = new Backlog(shards.length, options.maxPendingBytes);
    this.#shards = shards;
    this.#readOnly = options.readOnly;
    this.#durable = options.durability === 'sync';
    this.#joinable = shards.map(() => undefined);
    this.#lastTransaction = lastTransaction;
  }

  /** Commits one operation whose value has `bytes` bytes. It may share the fate of others of its type. */
  submit<Step extends Operation>(
    shard: ShardClient,
    operation: Step,
    bytes: number,
    durable = this.#durable,
  ): Promise<ResultOf<Step>> {
    let commit = this.#joinable[shard.index];
    if (commit?.durable === durable && commit.join(operation, bytes)) {
      this.backlog.add(shard.index, bytes, 1);
    } else {
      commit = this.#commitOnOneShard({ shard, operations: [operation], bytes }, durable);
      this.#joinable[shard.index] = commit;
    }
    return commit.lastResult as Promise<ResultOf<Step>>;
  }

  /** Commits a part together with others. If they are refused, each tries again alone, so none fails for another. */
  share(part: Part): Promise<unknown> {
    const { shard, operations, bytes } = part;
    let commit = this.#joinable[shard.index];
    if (commit?.joinWhole(operations, bytes) === true) {
      this.backlog.add(shard.index, bytes, operations.length);
    } else {
      this.#checkWritable();
      commit = this.#joinable[shard.index] = this.#commitOnOneShard(part, this.#durable, 'parts');
    }
    return commit.results.catch((error: unknown) => {
      if (commit.count === operations.length || systemCode(error) === 'OUTCOME_UNKNOWN') throw error;
      return this.commit([part]);
    });
  }

  /** Commits all parts or none. Returns each part's results. `durable` overrides the store's `buffered`. */
  async commit(parts: readonly Part[], durable = false): Promise<Result[][]> {
    if (parts.length === 0) return [];
    this.#checkWritable();
    if (parts.length === 1) return [await this.#commitOnOneShard(parts[0], durable || this.#durable).results];

    const loads = parts.map(({ shard, bytes, operations, count = operations.length }) => ({
      shard,
      bytes,
      count,
    }));
    // Durable under `buffered` too: shards flush at different times, so an unsynced batch could be split.
    const results = commitInTwoPhases(++this.#lastTransaction, parts);
    this.#track(results, loads);
    return results;
  }

  /** Commits operations that carry no values on one shard, durably, and shares their fate with no other. */
  async commitOn(shard: ShardClient, ...operations: Operation[]): Promise<Result[]> {
    return (await this.commit([{ shard, operations, bytes: 0 }], true))[0];
  }

  /** Resolves once every commit sent so far has succeeded or failed. */
  async settled(): Promise<void> {
    await Promise.allSettled(this.#inFlight.entries().map(([, results]) => results));
  }

  /** `earlier` settles once the writes that were called before it have reached the shards. */
  readonly flush = async (earlier?: Promise<unknown>): Promise<void> => {
    const watches = this.#shards.map((shard) => shard.watchLoss());
    const findLoss = (): ShardkeepError | undefined => watches.flatMap((watch) => watch() ?? []).at(0);
    if (earlier !== undefined) await earlier;
    cancelFlushBeforeExit(this.flush);
    await this.sync().catch((error: unknown) => {
      throw findLoss() ?? error;
    });
    const loss = findLoss();
    if (loss !== undefined) throw loss;
  };

  /** Makes durable what the shards hold, whatever they have lost before. */
  async sync(): Promise<void> {
    await this.settled();
    await allOrFirstFailure(this.#shards.map((shard) => shard.call((api) => api.flush())));
  }

  #checkWritable(): void {
    if (this.#readOnly) throw new ShardkeepError('READ_ONLY', 'The store was opened with readOnly.');
  }

  #commitOnOneShard(part: Part, durable: boolean, takes?: 'parts'): ShardCommit {
    const commit = new ShardCommit(part, durable, takes);
    this.#track(commit.results, [commit]);
    if (!durable) flushBeforeExit(this.flush);
    return commit;
  }

  #track(
    results: Promise<unknown>,
    loads: readonly { shard: ShardClient; bytes: number; count: number }[],
  ): void {
    const slot = this.#inFlight.add(results);
    const untrack = (): void => {
      void this.#inFlight.take(slot);
      for (const { shard, bytes, count } of loads) this.backlog.remove(shard.index, bytes, count);
    };
    for (const { shard, bytes, count } of loads) this.backlog.add(shard.index, bytes, count);
    results.then(untrack, untrack);
    if (!operationChannel.hasSubscribers) return;
    publishWhenDone(results, () => ({
      store: loads[0].shard.storePath,
      type: 'commit',
      shards: loads.map(({ shard }) => shard.index),
      operations: loads.reduce((total, { count }) => total + count, 0),
      bytes: loads.reduce((total, { bytes }) => total + bytes, 0),
    }));
  }
}
