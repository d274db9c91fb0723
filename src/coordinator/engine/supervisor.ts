import { setImmediate as nextTurn } from 'node:timers/promises';
import {
  ignore,
  messageOf,
  needsReload,
  ShardkeepError,
  systemCode,
  toShardkeepError,
} from '../../protocol/errors.js';
import type { Committed, RecoveredShard, StoreSettings } from '../../protocol/settings.js';
import type { SalvageReport } from '../../protocol/upkeep-api.js';
import { allOrFirstFailure } from './all-or-first-failure.js';
import type { Coordinator } from './coordinator.js';
import type { Crew } from './crew.js';
import { entangledShards, forgetOutcomes, settleInDoubt } from './in-doubt.js';
import { salvageFiles } from './salvage.js';
import type { ShardClient } from './shard-client.js';

/** A thread that dies more often than this, each time within a minute of its start, is not restarted. */
const MAX_RESTARTS = 3;
const STABLE_MS = 60_000;
/** A dead thread's locks end only once the system has finished its last calls. */
const LOCK_TIMEOUT_MS = 10_000;

/**
 * Reads shards anew from their files while the store stays open. All shards pause meanwhile, in one step,
 * so that no read sees a transaction that has been settled on some of them and not on others.
 */
export class Supervisor {
  /** The compactions' copies that are under way. They open files by names that a reloaded shard may give out again. */
  readonly copies = new Set<Promise<unknown>>();
  readonly #crew: Crew;
  readonly #coordinator: Coordinator;
  readonly #settings: StoreSettings;
  readonly #lives: { deaths: number; startedAt: number; awaitsRestart: boolean }[];
  #turns = 0;
  #queue: Promise<unknown> = Promise.resolve();

  constructor(crew: Crew, coordinator: Coordinator, settings: StoreSettings) {
    this.#crew = crew;
    this.#coordinator = coordinator;
    this.#settings = { ...settings, lockTimeoutMs: Math.max(settings.lockTimeoutMs, LOCK_TIMEOUT_MS) };
    this.#lives = crew.shards.map(() => ({ deaths: 0, startedAt: Infinity, awaitsRestart: false }));
    for (const shard of crew.shards) shard.onDeath = () => this.#onDeath(shard);
  }

  awaitIdle(): Promise<void> {
    return this.whenIdle(ignore);
  }

  /** Starts `task` at a moment when nothing is held back, so what it sends at once precedes any later reload. */
  async whenIdle<Value>(task: () => Value | Promise<Value>): Promise<Value> {
    while (this.#turns > 0) await this.#queue;
    return task();
  }

  /** Restarts no more threads. */
  async stop(): Promise<void> {
    for (const shard of this.#crew.shards) shard.onDeath = undefined;
    await this.awaitIdle();
  }

  /** Does nothing to a shard that takes all writes. */
  uncorrupt(shard: ShardClient): Promise<void> {
    return this.#whilePaused(async () => {
      const isSound =
        shard.failure === undefined && (await shard.control((api) => api.describe())).inDoubt.size === 0;
      this.#lives[shard.index].deaths = 0;
      if (!isSound) await this.#reload([shard]);
    });
  }

  /** Makes every shard's files fit to open, and opens them. */
  salvage(quarantine: string): Promise<SalvageReport> {
    const { shards } = this.#crew;
    return this.#whilePaused(async () => {
      await allOrFirstFailure(shards.map((shard) => this.#prepare(shard)));
      const kept = (await this.#crew.controlAll((api) => api.rescue(quarantine))).flat();
      for (const shard of shards) shard.goDown(`Shard ${shard.index} was closed for a recovery.`);
      const salvaging = this.#crew
        .controlAll((api) => api.closeForSalvage())
        .then(() => salvageFiles(this.#crew, this.#settings, quarantine));
      // If that fails, as on a full disk, the store opens again as it is, if it can.
      const failure = await salvaging.then(() => undefined, toShardkeepError);
      await this.#reload(shards).catch((error: unknown) => {
        throw failure ?? error;
      });
      const report = await salvaging;
      return { ...report, quarantinedFiles: [...kept, ...report.quarantinedFiles] };
    });
  }

  #onDeath(shard: ShardClient): void {
    const life = this.#lives[shard.index];
    life.deaths = performance.now() - life.startedAt >= STABLE_MS ? 1 : life.deaths + 1;
    life.startedAt = Infinity;
    life.awaitsRestart = life.deaths <= MAX_RESTARTS;
    const restart = async (): Promise<void> => {
      if (life.deaths > MAX_RESTARTS && !shard.hasThread) this.#giveUp(shard);
      const dead = this.#crew.shards.filter(({ index }) => this.#lives[index].awaitsRestart);
      if (dead.length > 0) await this.#reload(dead);
    };
    this.#whilePaused(restart).catch(ignore);
  }

  #giveUp(shard: ShardClient): void {
    const cause = this.#crew.threads.lastCrash;
    const why = cause === undefined ? '' : ` The last error was: ${messageOf(cause)}.`;
    const remedy = systemCode(cause) === 'ERR_WORKER_OUT_OF_MEMORY' ? ' Raise --max-old-space-size.' : '';
    const problem = `The thread of shard ${shard.index} has died ${MAX_RESTARTS + 1} times in a row, and is not restarted again.${why}${remedy}`;
    shard.goDown(problem, cause);
    shard.fail(needsReload('IO', problem, shard.index, cause));
  }

  #whilePaused<Value>(task: () => Promise<Value>): Promise<Value> {
    const { shards } = this.#crew;
    if (this.#turns++ === 0) {
      for (const shard of shards) shard.pause();
      // Each commit that has been sent ends one way or the other, or is stranded.
      this.#queue = this.#coordinator.settled();
    }
    const result = this.#queue.then(task).finally(() => {
      if (--this.#turns === 0) for (const shard of shards) shard.unpause();
    });
    this.#queue = result.catch(ignore);
    return result;
  }

  async #reload(first: readonly ShardClient[]): Promise<void> {
    const { shards } = this.#crew;
    const reloading = new Set<ShardClient>();
    const states = new Map<ShardClient, RecoveredShard>();
    try {
      for (let more = first; more.length > 0; more = entangledShards(shards, states, reloading)) {
        for (const shard of more) reloading.add(shard);
        await allOrFirstFailure(more.map((shard) => this.#prepare(shard)));
        const ask = async (shard: ShardClient): Promise<void> => {
          const settings = { ...this.#settings, shard: shard.index };
          states.set(
            shard,
            await shard.control((api) => (reloading.has(shard) ? api.recover(settings) : api.describe())),
          );
        };
        await allOrFirstFailure(
          shards.filter((shard) => more.includes(shard) || !(shard.isDown || states.has(shard))).map(ask),
        );
      }
      const committed = settleInDoubt(shards.map((shard) => states.get(shard)));
      await allOrFirstFailure(
        [...reloading].map((shard) => this.#resume(shard, committed[shard.index], reloading)),
      );
    } catch (error) {
      throw await this.#abandon([...reloading], toShardkeepError(error));
    }
    forgetOutcomes(
      shards,
      shards.map((shard) => states.get(shard)),
      this.#settings,
    );
  }

  async #prepare(shard: ShardClient): Promise<void> {
    // A call may be waiting for a task, whose next step the pause holds back.
    await shard.control((api) => api.endTasks()).catch(ignore);
    await shard.pending.awaitAnswers();
    // The last answer may be a compaction's step, whose caller has yet to start the copy.
    await nextTurn();
    await Promise.allSettled(this.copies);
    if (!shard.hasThread) shard.reconnect(await this.#crew.threads.restartShard(shard.index));
    if (shard.index === 0) await shard.control((api) => api.lockDirectory(this.#settings));
  }

  async #resume(shard: ShardClient, committed: Committed, reloading: Set<ShardClient>): Promise<void> {
    shard.goDown(`Shard ${shard.index} could not be reloaded.`);
    await shard.control((api) => api.resume(committed));
    shard.comeUp();
    reloading.delete(shard);
    Object.assign(this.#lives[shard.index], { startedAt: performance.now(), awaitsRestart: false });
  }

  /** A shard that still has its old state goes on serving reads from it. */
  async #abandon(shards: readonly ShardClient[], failure: ShardkeepError): Promise<ShardkeepError> {
    const { code, cause } = failure;
    const errors = shards.map((shard) => {
      const problem = `Shard ${shard.index} could not be reloaded: ${messageOf(cause ?? failure)}`;
      if (shard.isDown) shard.goDown(problem, cause);
      return needsReload(code === 'OUTCOME_UNKNOWN' ? 'IO' : code, problem, shard.index, cause);
    });
    for (const [index, shard] of shards.entries()) {
      await shard.control((api) => api.abandonRecovery()).catch(ignore);
      shard.fail(errors[index]);
    }
    return errors.at(0) ?? failure;
  }
}
