import type { Piscina } from 'piscina';
import { reviveError, type PlainError } from '../../protocol/errors.js';
import type { JobInput, JobName, JobOutput, JobSite } from '../../protocol/jobs.js';
import type { Stop } from '../../protocol/stop.js';
import { explainThreadFailure, startPool } from './start-pool.js';

const THREAD_IDLE_MS = 5000;

/** The threads for bulk jobs. They start on first use, and end when idle. */
export class JobPool {
  #pool: Piscina | undefined;
  readonly #crashes = new WeakMap<Piscina, unknown>();
  readonly #maxThreads: number;

  constructor(maxThreads: number) {
    this.#maxThreads = maxThreads;
  }

  async run<Name extends JobName>(
    name: Name,
    input: JobInput<Name>,
    site?: JobSite,
    stop?: Stop,
  ): Promise<JobOutput<Name>> {
    const pool = (this.#pool ??= this.#start());
    let result: { output: JobOutput<Name>; failure?: PlainError };
    try {
      result = (await pool.run({ name, input, site }, { signal: stop ?? null })) as typeof result;
    } catch (error) {
      stop?.throwIfAborted();
      throw explainThreadFailure(pool === this.#pool ? error : (this.#crashes.get(pool) ?? error));
    }
    if (result.failure !== undefined) throw reviveError(result.failure);
    return result.output;
  }

  /** Fails the jobs that have not ended. A later job starts threads again. */
  async stop(): Promise<void> {
    const pool = this.#pool;
    this.#pool = undefined;
    await pool?.destroy();
  }

  #start(): Piscina {
    const pool = startPool('workers/job-thread', {
      minThreads: 0,
      maxThreads: this.#maxThreads,
      idleTimeout: THREAD_IDLE_MS,
    });
    // The pool replaces no thread that dies, so the jobs behind the last one would wait for ever.
    const failStranded = (): void => {
      if (pool === this.#pool && pool.threads.length === 0 && pool.queueSize > 0) void this.stop();
    };
    pool.on('workerDestroy', () => queueMicrotask(failStranded));
    pool.on('error', (error: unknown) => this.#crashes.set(pool, error));
    return pool;
  }
}
