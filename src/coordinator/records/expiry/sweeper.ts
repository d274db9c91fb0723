import { clearTimeout, setTimeout } from 'node:timers';
import type { Stop } from '../../../protocol/stop.js';
import { MAX_WAIT_MS, RETRY_MS } from '../../resumption.js';
import { awaitTurn } from '../guess.js';
import type { RecordSet } from '../record-set.js';
import { MAX_REMOVALS, removeExpired } from './removal.js';

/** A sweep holds up the collection's writes for a moment, so what expires within this time shares one. */
const PAUSE_MS = 1000;

/** Removes the records of one collection as they expire, whether or not it is open. Its timers keep no process alive. */
export class Sweeper {
  readonly #records: RecordSet;
  #timer: NodeJS.Timeout | undefined;
  #isSweeping = false;
  #sweptAt = -Infinity;
  /** How long after that the next may start. */
  #pauseMs = PAUSE_MS;
  #limit = MAX_REMOVALS;

  constructor(records: RecordSet) {
    this.#records = records;
    records.horizon.onEarlier = (): void => this.#plan();
  }

  /** Removes what is due, and from then on whatever becomes due. */
  look(): void {
    if (this.#waitMs === 0) void this.#sweep();
    else this.#plan();
  }

  rest(): void {
    clearTimeout(this.#timer);
  }

  /** `undefined` if there is nothing to wait for. */
  get #waitMs(): number | undefined {
    const { engine, description, horizon, removed } = this.#records;
    const { expiry } = description;
    if (this.#isSweeping || expiry === undefined || removed || engine.calls.closed) return undefined;
    const now = Date.now();
    // The clock may have been set back.
    const pauseMs = now < this.#sweptAt ? 0 : this.#sweptAt + this.#pauseMs - now;
    return Math.min(MAX_WAIT_MS, Math.max(0, pauseMs, horizon.earliest + expiry.afterMs - now));
  }

  #plan(): void {
    const waitMs = this.#waitMs;
    this.rest();
    if (waitMs !== undefined) this.#timer = setTimeout(() => this.look(), waitMs).unref();
  }

  async #sweep(): Promise<void> {
    this.rest();
    this.#isSweeping = true;
    try {
      const next = await this.#records.engine.calls.track((stop) => this.#removeSome(stop));
      [this.#limit, this.#pauseMs] = next === 0 ? [MAX_REMOVALS, PAUSE_MS] : [next, 0];
    } catch {
      // Reads leave the records out meanwhile, and the caller's own calls meet whatever is wrong with the store.
      this.#pauseMs = Math.min(MAX_WAIT_MS, Math.max(RETRY_MS, 2 * this.#pauseMs));
    }
    this.#isSweeping = false;
    this.#sweptAt = Date.now();
    this.#plan();
  }

  #removeSome(stop: Stop): Promise<number> {
    const records = this.#records;
    return records.access.withPlace(async (place) => {
      await awaitTurn(records, place, stop, undefined);
      return removeExpired(records, place, this.#limit, stop);
    });
  }
}
