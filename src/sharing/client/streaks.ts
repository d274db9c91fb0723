import { setImmediate } from 'node:timers';
import { ignore } from '../../protocol/errors.js';
import { KIB } from '../../protocol/limits.js';

/** A run leaves at this size, so that the shards work on it while the next is filled. */
const FULL_CALLS = 128;
const FULL_BYTES = 128 * KIB;
/** The limits on pending calls count a run as one, so no more calls than this are in runs at a time. */
const MAX_CALLS_IN_RUNS = 4096;

/** Calls of one kind that go to the owner together. */
export interface Run {
  /** Resolves once all have their answers. */
  send(): Promise<unknown>;
}

interface Streak {
  /** Makes its runs. */
  readonly kind: () => Run;
  /** How many of its calls are in runs that have left, and have no answer. */
  sentCalls: number;
}

/**
 * The owner is the one serial part, so it should not see each small call. Of like calls in a row, the first goes
 * alone, and the rest form runs. Any other call ends the streak first, which keeps the call order.
 */
export class Streaks {
  readonly #flush: () => void;
  readonly #fullBytes: number;
  #streak: Streak | undefined;
  /** The one that is being filled. */
  #run: Run | undefined;
  #calls = 0;
  #bytes = 0;
  #callsInRuns = 0;
  #isDue = false;
  #onSettled = ignore;

  /** A run is refused as a whole, so it stays far below `maxPendingBytes`. */
  constructor(flush: () => void, maxPendingBytes: number) {
    this.#flush = flush;
    this.#fullBytes = Math.min(FULL_BYTES, maxPendingBytes / KIB);
  }

  /** Gives the run that a call must be added to at once. Without one, the call goes alone. */
  join<Kind extends Run>(kind: () => Kind, bytes: number): Kind | undefined {
    if (kind !== this.#streak?.kind || bytes > this.#fullBytes / 16 || this.#callsInRuns >= MAX_CALLS_IN_RUNS)
      return undefined;
    if (this.#isFull) this.#sendNow();
    this.#calls++;
    this.#callsInRuns++;
    this.#bytes += bytes;
    this.#lookLater();
    return (this.#run ??= kind()) as Kind;
  }

  /** Starts a streak with a call that has just been made alone, and returns that. */
  begin<Call>(kind: () => Run, call: Call): Call {
    this.#streak = { kind, sentCalls: 0 };
    this.#lookLater();
    return call;
  }

  end(): void {
    const [streak, run, calls] = [this.#streak, this.#run, this.#calls];
    this.#streak = undefined;
    if (streak === undefined || run === undefined) return;
    [this.#run, this.#calls, this.#bytes] = [undefined, 0, 0];
    streak.sentCalls += calls;
    void run.send().then(() => {
      streak.sentCalls -= calls;
      this.#callsInRuns -= calls;
      if (this.#callsInRuns === 0) this.#onSettled();
      this.#lookLater();
    });
  }

  /** Resolves once no run can give rise to another call. */
  settled(): Promise<void> {
    return this.#callsInRuns === 0
      ? Promise.resolve()
      : new Promise((resolve) => (this.#onSettled = resolve));
  }

  get #isFull(): boolean {
    return this.#calls >= FULL_CALLS || this.#bytes >= this.#fullBytes;
  }

  #sendNow(): void {
    const streak = this.#streak;
    this.end();
    this.#flush();
    this.#streak = streak;
  }

  #lookLater(): void {
    if (!this.#isDue) setImmediate(this.#look);
    this.#isDue = true;
  }

  /** Each frame costs the owner a wake-up, so a run waits for more while a larger one of its streak is out. */
  readonly #look = (): void => {
    this.#isDue = false;
    const sentCalls = this.#streak?.sentCalls ?? 0;
    if (this.#calls === 0 && sentCalls === 0) this.#streak = undefined;
    else if (this.#calls >= sentCalls || this.#isFull) this.#sendNow();
  };
}
