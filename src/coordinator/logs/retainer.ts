import { clearTimeout, setTimeout } from 'node:timers';
import { ignore, toShardkeepError } from '../../protocol/errors.js';
import type { LogListener } from '../../protocol/link/logs.js';
import type { LogIndex, LogRetention, RetentionPlan } from '../../protocol/logs/log-api.js';
import { LogOp } from '../../protocol/logs/operations.js';
import type { Stop } from '../../protocol/stop.js';
import type { Engine } from '../engine/engine.js';
import type { ShardClient } from '../engine/shard-client.js';
import { MAX_WAIT_MS, RETRY_MS } from '../resumption.js';
import type { Named } from '../tables/named.js';
import type { LogDescription } from './description.js';

export function hasLimit({ maxBytes, maxAgeMs }: LogRetention = {}): boolean {
  return maxBytes !== undefined || maxAgeMs !== undefined;
}

/** Drops the files of one log that its retention does not keep, whether or not the log is open. */
export class Retainer {
  readonly named: Named<LogDescription>;
  /** That of the log's latest opening. */
  listener: LogListener | undefined;
  readonly #engine: Engine;
  readonly #shard: ShardClient;
  readonly #id: number;
  /** An append beyond one of these two makes it look again. */
  #current = Infinity;
  #roomBytes = Infinity;
  #isLooking = false;
  #mustLookAgain = false;
  /** Since the last plan was asked for. */
  readonly #appended = { bytes: 0, index: 0 };
  #hasFailed = false;
  #timer: NodeJS.Timeout | undefined;

  constructor(named: Named<LogDescription>) {
    this.named = named;
    this.#engine = named.engine;
    this.#shard = named.engine.shards[named.description.shard];
    this.#id = named.description.tables[0];
  }

  appended(index: number, size: number): void {
    this.#appended.bytes += size;
    this.#appended.index = index;
    if (this.#isOutgrown) this.look();
  }

  /** Drops what is due, soon, and from then on whatever becomes due. */
  look(): void {
    const { options, calls } = this.#engine;
    this.rest();
    if (options.readOnly || calls.closed || this.named.removed || !hasLimit(this.#retention)) return;
    this.#mustLookAgain = this.#isLooking;
    if (this.#isLooking) return;
    this.#isLooking = true;
    void calls
      .track((stop) => this.#dropAllDue(stop))
      .then(
        (plan) => this.#awaitNext(plan),
        (error: unknown) => this.#retry(error),
      );
  }

  /** Until the next `look`. */
  rest(): void {
    clearTimeout(this.#timer);
    this.#current = this.#roomBytes = Infinity;
  }

  get #retention(): LogRetention | undefined {
    return this.named.description.retention;
  }

  get #isOutgrown(): boolean {
    return this.#appended.index > this.#current || this.#appended.bytes > this.#roomBytes;
  }

  #awaitNext({ current, roomBytes, waitMs }: RetentionPlan): void {
    this.#isLooking = this.#hasFailed = false;
    [this.#current, this.#roomBytes] = [current, roomBytes];
    if (this.#mustLookAgain || this.#isOutgrown) this.look();
    // An append whose outcome was unknown may have begun a file unnoticed, so it looks now and then in any case.
    else this.#lookAfter(Math.min(waitMs, MAX_WAIT_MS));
  }

  #retry(error: unknown): void {
    this.#isLooking = false;
    const isExplained = this.#engine.calls.closed || this.named.dropped || this.#shard.failure !== undefined;
    const failure = toShardkeepError(error);
    if (!isExplained && !this.#hasFailed && failure.code !== 'CONFLICT') {
      this.#hasFailed = true;
      this.listener?.hear('failure', failure);
    }
    this.#lookAfter(RETRY_MS);
  }

  #lookAfter(delayMs: number): void {
    if (!this.#engine.calls.closed) this.#timer = setTimeout(() => this.look(), delayMs).unref();
  }

  async #dropAllDue(stop: Stop): Promise<RetentionPlan> {
    for (;;) {
      // It waits for a backup with no access to the log, or appends would come to wait for the backup too.
      await this.#engine.pruning.run('shared', () => Promise.resolve(), stop);
      const plan = await this.named.withAccess('shared', () => this.#dropDue(), stop);
      if (plan.due.length === 0) return plan;
      await this.#shard.call((api) => api.awaitRemovals()).catch(ignore);
      stop.throwIfAborted();
    }
  }

  /** Appends go on meanwhile, since they touch none of these files. Other prunings wait. */
  async #dropDue(): Promise<RetentionPlan> {
    const { pruning } = this.#engine;
    const fence = await this.#engine.openFence([this.#shard]);
    const retention = this.#retention;
    Object.assign(this.#appended, { bytes: 0, index: 0 });
    const plan = await this.#shard.call((api) => api.planRetention(this.#id, retention ?? {}));
    const drop = async (): Promise<void> => {
      if (retention === this.#retention && !pruning.hasExclusive)
        await pruning.run('shared', () => this.#drop(plan.due));
    };
    if (plan.due.length > 0) await fence.pass(drop);
    return plan;
  }

  async #drop(files: LogIndex[]): Promise<void> {
    const drops = files.map(({ index }) => ({ type: LogOp.DropFile, log: this.#id, index, position: 0 }));
    await this.#engine.coordinator.commitOn(this.#shard, ...drops);
    this.listener?.pruned(undefined);
    for (const { index, start, end } of files)
      this.listener?.hear('indexDrop', { index, size: end - start, timestamp: Date.now() });
  }
}
