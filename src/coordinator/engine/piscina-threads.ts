import { availableParallelism } from 'node:os';
import { MessageChannel, type Worker } from 'node:worker_threads';
import type { Piscina } from 'piscina';
import { ShardkeepError } from '../../protocol/errors.js';
import type { JobSite, RunJob } from '../../protocol/jobs.js';
import type { FacadeLane } from '../../protocol/lanes/lane.js';
import { endOf, Signals } from '../../protocol/lanes/signals.js';
import type { LaneParts } from '../../protocol/lanes/thread-lane.js';
import { JobPool } from './job-pool.js';
import { PollingLane } from './polling-lane.js';
import { returnRings, takeRings, type Rings } from './ring-stock.js';
import { explainThreadFailure, startPool } from './start-pool.js';
import type { Threads } from './threads.js';

/** The `threadId` of a worker that has exited. */
const EXITED = -1;
const JOB_THREADS = 2;
/** Each filter that never ends keeps one, so there are some to spare for the others. */
const SLOW_FILTER_THREADS = 16;

interface ShardThread {
  pool: Piscina;
  lane: PollingLane;
  rings: Rings;
  /** The one that was given the rings. */
  worker: Worker | undefined;
}

/**
 * Real threads. Each life of a shard has a pool of one to itself: a new pool takes its task at once, and
 * fails it if the thread cannot start, while a task that waits for a replacement thread may never settle.
 */
export class PiscinaThreads implements Threads {
  lastCrash: unknown;
  readonly #shards: (ShardThread | undefined)[] = [];
  readonly #jobs = new JobPool(JOB_THREADS);
  /** A filter that never ends must not keep the other jobs from their threads. */
  readonly #slowFilters = new JobPool(SLOW_FILTER_THREADS);
  #wiring: Pick<LaneParts, 'signals' | 'pollers'> | undefined;

  jobsAt(site?: JobSite): RunJob {
    return (name, input, stop) =>
      (name === 'testRecords' ? this.#slowFilters : this.#jobs).run(name, input, site, stop);
  }

  async startShards(count: number): Promise<FacadeLane[]> {
    const cores = availableParallelism();
    this.#wiring = {
      signals: Signals.allocate(count),
      pollers: cores === 1 ? 'none' : cores > count ? 'all' : 'one',
    };
    return Promise.all(Array.from({ length: count }, (_, shard) => this.#start(shard)));
  }

  async restartShard(shard: number): Promise<FacadeLane> {
    await this.#shards[shard]?.pool.destroy();
    return this.#start(shard);
  }

  async stop(): Promise<void> {
    if (this.#wiring !== undefined) new Signals(this.#wiring.signals).markStopping();
    this.#wiring = undefined;
    await Promise.all([
      ...this.#shards.splice(0).map(async (thread) => thread && endThread(thread)),
      this.#jobs.stop(),
      this.#slowFilters.stop(),
    ]);
  }

  async #start(shard: number): Promise<FacadeLane> {
    const wiring = this.#wiring;
    if (wiring === undefined) throw new ShardkeepError('CLOSED', 'The store is closed.');
    const pool = startPool('workers/shard-thread', { minThreads: 1, maxThreads: 1 });
    pool.on('error', (error: unknown) => (this.lastCrash = error));

    const { port1, port2 } = new MessageChannel();
    const rings = takeRings();
    const { requests, replies } = rings;
    const parts: LaneParts = { ...wiring, shard, port: port2, incoming: requests, outgoing: replies };
    for (const side of ['facade', 'shard'] as const)
      new Signals(wiring.signals).resetParcels(endOf(shard, side));
    // The lane comes first, so that it notices a death just after the start.
    const lane = new PollingLane(
      { ...parts, port: port1, incoming: replies, outgoing: requests },
      endOfThread(pool),
    );
    this.#shards[shard] = { pool, lane, rings, worker: pool.threads.at(0) };
    await pool.run(parts, { transferList: [port2] }).catch((error: unknown) => {
      throw explainThreadFailure(error);
    });
    return lane;
  }
}

async function endThread({ pool, lane, rings, worker }: ShardThread): Promise<void> {
  await pool.destroy();
  // A pool does not wait for a thread that has failed, which may still be running.
  if (worker?.threadId !== EXITED) return;
  lane.detach();
  returnRings(rings);
}

/** Resolves once the pool's thread has ended, to the error that ended it, if there was one. */
function endOfThread(pool: Piscina): Promise<unknown> {
  return new Promise((resolve) => {
    pool.once('error', resolve);
    // The pool reports an error right after this.
    pool.once('workerDestroy', () => queueMicrotask(() => resolve(undefined)));
  });
}
