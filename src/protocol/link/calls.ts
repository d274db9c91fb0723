import { aborted, ShardkeepError } from '../errors.js';
import { heapBytesForCalls } from '../heap.js';
import type { OpenOptions } from '../open-options.js';
import { PendingLimit } from '../pending-limit.js';
import { Slots } from '../slots.js';
import { Stopper, type Stop } from '../stop.js';

/** The heap that a call of several steps takes, with room for all else that the program keeps. */
const HEAP_BYTES_PER_CALL = 16_384;

/** One opener's calls of several steps, and whether it may make more. They are bounded here, since they may wait in line. */
export class Calls {
  closed = false;
  readonly #path: string;
  readonly #options: Readonly<Required<OpenOptions>>;
  readonly #limit: PendingLimit;
  readonly #writes = new Slots<Promise<unknown>>();
  /** Each with the means to stop it early. */
  readonly #activities = new Slots<{ running: Promise<unknown>; stop: Stopper }>();
  readonly #maxCalls = Math.floor(heapBytesForCalls() / HEAP_BYTES_PER_CALL);
  #bytes = 0;
  /** While a write is being started: the input that it has captured. */
  #starting: { bytes: number } | undefined;

  constructor(path: string, options: Readonly<Required<OpenOptions>>) {
    this.#path = path;
    this.#options = options;
    this.#limit = new PendingLimit(options.maxPendingBytes);
  }

  checkOpen(): void {
    if (this.closed) throw this.#closedError();
  }

  checkWritable(): void {
    this.checkOpen();
    if (!this.#options.readOnly) return;
    throw new ShardkeepError('READ_ONLY', `The store at ${this.#path} was opened with readOnly.`);
  }

  /** Runs a write that takes several steps to reach the shards, and holds `bytes` of input. `flush` and `close` wait for it. */
  async accept<Value>(write: () => Promise<Value>, bytes = 0): Promise<Value> {
    this.#checkRoom(this.#writes.size);
    const outer = this.#starting;
    const captured = { bytes: 0 };
    let slot = 0;
    try {
      let running: Promise<Value>;
      try {
        this.#starting = captured;
        this.capture(bytes);
        running = write();
      } finally {
        this.#starting = outer;
      }
      slot = this.#writes.add(running);
      return await running;
    } finally {
      void this.#writes.take(slot);
      this.#bytes -= captured.bytes;
    }
  }

  /** Counts input that the write which is being started holds until it ends. */
  capture(bytes: number): void {
    if (this.#starting === undefined || bytes === 0) return;
    const others = this.#bytes - this.#starting.bytes;
    // One call that takes its input in batches may be larger than the limit.
    if (!this.#limit.admits(others, this.#starting.bytes + bytes) && others > 0) {
      throw new ShardkeepError(
        'OVERLOADED',
        `A write does not fit: ${this.#bytes} bytes are waiting, and maxPendingBytes is ${this.#limit.bytes}. Await earlier writes, or raise the limit.`,
      );
    }
    this.#bytes += bytes;
    this.#starting.bytes += bytes;
  }

  /** Resolves once the writes that have been accepted so far have ended. `undefined` if they have. */
  accepted(): Promise<unknown> | undefined {
    if (this.#writes.size === 0) return undefined;
    return Promise.allSettled(this.#writes.entries().map(([, write]) => write));
  }

  /**
   * Runs a call of several steps. `close` waits for it, having aborted `stop` with a CLOSED error;
   * the caller's `signal` aborts `stop` with an ABORTED one.
   */
  async track<Value>(activity: (stop: Stop) => Promise<Value>, signal?: Stop): Promise<Value> {
    this.#checkRoom(this.#activities.size);
    const stop = new Stopper();
    const onAbort = (): void => stop.abort(aborted('The call was aborted', signal?.reason));
    if (signal?.aborted === true) onAbort();
    stop.throwIfAborted();
    signal?.addEventListener('abort', onAbort);
    let slot = 0;
    try {
      const running = activity(stop);
      slot = this.#activities.add({ running, stop });
      // The activity runs the caller's code, which may have closed the store already.
      if (this.closed) stop.abort(this.#closedError());
      return await running;
    } finally {
      this.#activities.take(slot);
      signal?.removeEventListener('abort', onAbort);
    }
  }

  /** Stops the tracked calls, and waits for them. */
  async stopAll(): Promise<void> {
    const activities = this.#activities.entries().map(([, activity]) => activity);
    for (const { stop } of activities) stop.abort(this.#closedError());
    await Promise.allSettled(activities.map(({ running }) => running));
  }

  /** Refuses a call if the store is closed, or if `running` others of its kind are too many. */
  #checkRoom(running: number): void {
    this.checkOpen();
    if (running < this.#maxCalls) return;
    throw new ShardkeepError(
      'OVERLOADED',
      `At most ${this.#maxCalls} such calls may be under way with this heap. Await earlier ones.`,
    );
  }

  #closedError(): ShardkeepError {
    return new ShardkeepError('CLOSED', `The store at ${this.#path} is closed.`);
  }
}
