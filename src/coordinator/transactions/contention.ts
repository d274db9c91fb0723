import { clearTimeout, setTimeout } from 'node:timers';
import { ignore } from '../../protocol/errors.js';
import type { Stop } from '../../protocol/stop.js';
import { stoppable } from '../../protocol/until-stopped.js';
import type { Engine } from '../engine/engine.js';
import type { KeyQueue } from '../key-queue.js';
import { Attempt } from './attempt.js';
import { Lease, leave, takeTurns } from './turns.js';

/** A turn ends by itself, since its holder may be waiting for someone behind it. */
const TURN_MS = 50;
/** After so many runs, a transaction holds back the other writes to all that it uses. */
export const RUNS_BEFORE_LEASE = 3;
/** A body that outlasts its leases is probably waiting for a write that they hold back. */
const MAX_LAPSES = 4;

/**
 * Starts the runs of one transaction, so that it gets through instead of racing for ever. Those that have collided
 * on a key line up for it, with those that come to it meanwhile. One that keeps losing gets its tables to itself.
 * All that only saves runs: the commit's checks do not rely on it.
 */
export class Contender {
  readonly #engine: Engine;
  readonly #keys: KeyQueue<string>;
  readonly #stop: Stop;
  #last: Attempt | undefined;
  #runs = 0;
  #lapses = 0;
  #startedAt = 0;
  /** Of the longest run that held nobody back. */
  #longestMs = 0;
  #endTurn: (() => void) | undefined;

  /** All transactions share `keys`. */
  constructor(engine: Engine, keys: KeyQueue<string>, stop: Stop) {
    this.#engine = engine;
    this.#keys = keys;
    this.#stop = stop;
  }

  /** Each run must be followed by `end`. */
  first(): Attempt {
    this.#startedAt = performance.now();
    return this.#newAttempt();
  }

  async next(): Promise<Attempt> {
    const [last, attempt] = [this.#last as Attempt, this.#newAttempt()];
    const key = last.contestedKey;
    try {
      if (this.#runs > RUNS_BEFORE_LEASE && this.#lapses < MAX_LAPSES) await this.#lease(attempt, last);
      else if (key !== undefined) await this.#awaitKey(key);
    } catch (error) {
      this.end();
      throw error;
    }
    this.#startedAt = performance.now();
    return attempt;
  }

  end(): void {
    const lease = this.#last?.lease;
    if (lease === undefined) this.#longestMs = Math.max(this.#longestMs, performance.now() - this.#startedAt);
    else if (lease.hasLapsed) this.#lapses++;
    this.#last?.close();
    this.#endTurn?.();
    this.#endTurn = undefined;
  }

  #newAttempt(): Attempt {
    const attempt = (this.#last = new Attempt(this.#engine, this.#stop));
    this.#runs++;
    // A run holds one key at most, so turns cannot wait for each other.
    attempt.readings.beforeRead = (id) =>
      this.#endTurn === undefined && this.#keys.isBusy(id) ? this.#awaitKey(id) : undefined;
    return attempt;
  }

  async #lease(attempt: Attempt, { used }: Attempt): Promise<void> {
    attempt.readings.beforeRead = undefined;
    const turns = await takeTurns(
      used.map(({ access }) => access),
      this.#stop,
    );
    try {
      await stoppable(this.#engine.coordinator.settled(), this.#stop);
    } catch (error) {
      leave(turns);
      throw error;
    }
    attempt.lease = new Lease(turns, Math.max(TURN_MS, 2 * this.#longestMs) * 2 ** this.#lapses);
  }

  async #awaitKey(id: string): Promise<void> {
    let end = ignore;
    const ended = new Promise<void>((resolve) => (end = resolve));
    this.#endTurn = end;
    const started = new Promise<void>((start) => {
      void this.#keys.run(id, async () => {
        const timer = setTimeout(end, TURN_MS);
        start();
        await ended;
        clearTimeout(timer);
      });
    });
    await stoppable(started, this.#stop);
  }
}
