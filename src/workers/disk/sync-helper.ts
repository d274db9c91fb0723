import { Worker } from 'node:worker_threads';
import type { SyncFailure } from './sync-thread.js';

interface Waiter {
  resolve(): void;
  reject(error: unknown): void;
}

/** Syncs files on a thread of its own. */
export class SyncHelper {
  state: 'starting' | 'ready' | 'ended' = 'starting';
  readonly #thread: Worker;
  /** In the order of their answers. */
  readonly #waiters: Waiter[] = [];

  constructor() {
    // Threads run the compiled code even when this module is loaded from source.
    const entry = new URL('../../../dist/workers/disk/sync-thread.js', import.meta.url);
    this.#thread = new Worker(entry, { execArgv: [], resourceLimits: { maxYoungGenerationSizeMb: 1 } });
    this.#thread
      .on('message', (message: 'ready' | SyncFailure | null) => this.#onMessage(message))
      .on('error', (error) => this.#onEnd(error))
      .on('exit', () => this.#onEnd(new Error('the thread that syncs files has ended')))
      .unref();
  }

  /** It must be ready, and the descriptor must stay open until this settles. */
  sync(fd: number): Promise<void> {
    return new Promise((resolve, reject) => {
      if (this.#waiters.push({ resolve, reject }) === 1) this.#thread.ref();
      this.#thread.postMessage(fd);
    });
  }

  /** The syncs under way get their answers first. */
  end(): void {
    this.state = 'ended';
    if (this.#waiters.length === 0) void this.#thread.terminate();
  }

  #onMessage(message: 'ready' | SyncFailure | null): void {
    if (message === 'ready') {
      if (this.state === 'starting') this.state = 'ready';
      return;
    }
    const waiter = this.#waiters.shift();
    if (message === null) waiter?.resolve();
    else waiter?.reject(Object.assign(new Error(), message));
    if (this.#waiters.length === 0) this.#thread.unref();
    if (this.state === 'ended') this.end();
  }

  /** A sync is never repeated elsewhere: the kernel reports a failure only once, and this thread may have had it. */
  #onEnd(error: unknown): void {
    this.state = 'ended';
    for (const waiter of this.#waiters.splice(0)) waiter.reject(error);
  }
}
