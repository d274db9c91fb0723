import { availableParallelism } from 'node:os';
import { MessageChannel } from 'node:worker_threads';
import type { Piscina } from 'piscina';
import { reviveError, ShardkeepError, type PlainError } from '../../protocol/errors.js';
import type { JobInput, JobName, JobOutput } from '../../protocol/jobs.js';
import type { FacadeLane } from '../../protocol/lanes/lane.js';
import { Ring } from '../../protocol/lanes/ring.js';
import { endOf, Signals } from '../../protocol/lanes/signals.js';
import type { LaneParts } from '../../protocol/lanes/thread-lane.js';
import { MIB } from '../../protocol/limits.js';
import { PollingLane } from './polling-lane.js';
import { explainThreadFailure, startPool } from './start-pool.js';
import type { Threads } from './threads.js';

// A ring's pages take memory only once a burst has reached them.
const REQUEST_RING_BYTES = 16 * MIB;
const REPLY_RING_BYTES = 4 * MIB;
const MAX_JOB_THREADS = 2;
const JOB_THREAD_IDLE_MS = 5000;

/** One pool with a thread for each shard, and a second, started on first use, for bulk jobs. */
export class PiscinaThreads implements Threads {
  lastCrash: unknown;
  #shards: Piscina | undefined;
  #wiring: Pick<LaneParts, 'signals' | 'pollers'> | undefined;
  #jobs: Piscina | undefined;

  async startShards(count: number): Promise<FacadeLane[]> {
    const hosts = new Set<number>();
    const pool = startPool('shard-thread', {
      minThreads: count,
      maxThreads: count,
      loadBalancer: (_task, workers) => {
        const vacant = workers.find(({ id }) => !hosts.has(id));
        if (vacant !== undefined) hosts.add(vacant.id);
        return vacant ?? null;
      },
    });
    pool.on('error', (error: unknown) => (this.lastCrash = error));
    this.#shards = pool;
    const cores = availableParallelism();
    this.#wiring = {
      signals: Signals.allocate(count),
      pollers: cores === 1 ? 'none' : cores > count ? 'all' : 'one',
    };
    return Promise.all(Array.from({ length: count }, (_, shard) => this.restartShard(shard)));
  }

  /** The pool replaces a thread that has died, and the new one is the only one with no shard. */
  async restartShard(shard: number): Promise<FacadeLane> {
    const [pool, wiring] = [this.#shards, this.#wiring];
    if (pool === undefined || wiring === undefined)
      throw new ShardkeepError('CLOSED', 'The store is closed.');
    const { port1, port2 } = new MessageChannel();
    const [requests, replies] = [Ring.allocate(REQUEST_RING_BYTES), Ring.allocate(REPLY_RING_BYTES)];
    const parts: LaneParts = { ...wiring, shard, port: port2, incoming: requests, outgoing: replies };
    for (const side of ['facade', 'shard'] as const)
      new Signals(wiring.signals).resetParcels(endOf(shard, side));
    await pool.run(parts, { transferList: [port2] }).catch((error: unknown) => {
      throw explainThreadFailure(error);
    });
    return new PollingLane({ ...parts, port: port1, incoming: replies, outgoing: requests });
  }

  async runJob<Name extends JobName>(name: Name, input: JobInput<Name>): Promise<JobOutput<Name>> {
    let result: { output: JobOutput<Name>; failure?: PlainError };
    try {
      this.#jobs ??= startPool('job-thread', {
        minThreads: 0,
        maxThreads: MAX_JOB_THREADS,
        idleTimeout: JOB_THREAD_IDLE_MS,
      });
      result = (await this.#jobs.run({ name, input })) as typeof result;
    } catch (error) {
      throw explainThreadFailure(error);
    }
    if (result.failure !== undefined) throw reviveError(result.failure);
    return result.output;
  }

  async stop(): Promise<void> {
    if (this.#wiring !== undefined) new Signals(this.#wiring.signals).markStopping();
    const pools = [this.#shards, this.#jobs];
    this.#shards = undefined;
    this.#jobs = undefined;
    await Promise.all(pools.map(async (pool) => pool?.destroy()));
  }
}
