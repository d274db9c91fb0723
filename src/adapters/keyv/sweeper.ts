import { clearTimeout, setTimeout } from 'node:timers';
import type { Store } from '../../index.js';
import { codeOf, isOwnerChange } from '../location.js';
import type { Address, Entries } from './entries.js';

const PAGE_KEYS = 256;
const MAX_TIMER_MS = 2 ** 31 - 1;
/** After a sweep it rests this many times as long as it spent looking, however many keys there are. */
const REST_FACTOR = 10;
/** Other openers of a shared store write entries too, and may leave before those are due. It looks after this many rests. */
const RESTS_BETWEEN_LOOKS = 60;

/** How far one pass over the markers has come. */
class Pass {
  /** `undefined` once the pass is over. */
  cursor: string | undefined = '';
  removed = 0;
  nextExpiry = Infinity;
  lookingMs = 0;

  /** A step that a change of owner cuts off leaves the cursor, and is safe to take again. */
  async step(store: Store, entries: Entries): Promise<void> {
    try {
      await this.#sweepPage(entries);
    } catch (error) {
      if (!isOwnerChange(store, error)) throw error;
    }
  }

  async #sweepPage(entries: Entries): Promise<void> {
    const started = performance.now();
    const { markers, cursor } = await entries.markers(this.cursor ?? '', PAGE_KEYS);
    this.lookingMs += performance.now() - started;
    const now = Date.now();
    const due = markers.filter(({ expires }) => expires < now);
    // Each is counted by itself, since another may be cut off.
    const reclaim = async (marker: Address): Promise<void> => {
      if (await entries.reclaim(marker)) this.removed++;
    };
    await Promise.all(due.map(reclaim));
    for (const { expires } of markers)
      if (expires >= now) this.nextExpiry = Math.min(this.nextExpiry, expires);
    this.cursor = cursor;
  }
}

type OnError = (error: unknown) => void;

const sweepers = new WeakMap<Store, Map<string, Sweeper>>();

/** Removes expired entries in the background. It runs when one may be due, and never keeps the process alive. */
export class Sweeper {
  readonly #store: Store;
  #entries: Entries;
  readonly #forget: () => void;
  /** The adapters that it works for, with the interval that each has asked for. */
  readonly #users = new Map<OnError, number>();
  /** The earliest expiry that the running pass may not see. Until the first pass, anything may be due. */
  #dueAt = 0;
  #restsUntil = 0;
  #pass: Pass | undefined;
  #timer: NodeJS.Timeout | undefined;

  private constructor(store: Store, entries: Entries, forget: () => void) {
    this.#store = store;
    this.#entries = entries;
    this.#forget = forget;
  }

  /** Adapters on one keyspace share a sweeper, so that what one has written expires after it has disconnected too. */
  static of(store: Store, keyspace: string, entries: Entries): Sweeper {
    const byName = sweepers.get(store) ?? new Map<string, Sweeper>();
    const sweeper = byName.get(keyspace) ?? new Sweeper(store, entries, () => byName.delete(keyspace));
    // The keyspace may have been dropped and created again.
    sweeper.#entries = entries;
    sweepers.set(store, byName.set(keyspace, sweeper));
    return sweeper;
  }

  join(onError: OnError, intervalMs: number): void {
    this.#users.set(onError, intervalMs);
    if (this.#users.size === 1) this.#schedule();
  }

  /** It stops with its last user. */
  leave(onError: OnError): void {
    if (!this.#users.delete(onError) || this.#users.size > 0) return;
    clearTimeout(this.#timer);
    this.#forget();
  }

  /** Call it once an entry that expires at this time has been written. */
  expect(expires: number): void {
    if (expires >= this.#dueAt) return;
    this.#dueAt = expires;
    if (this.#pass === undefined) this.#schedule();
  }

  /** A whole pass at once, apart from the one in the background. Returns how many entries it removed. */
  async sweep(): Promise<number> {
    const pass = new Pass();
    while (pass.cursor !== undefined) await pass.step(this.#store, this.#entries);
    return pass.removed;
  }

  /** A timer stands between any two steps of a pass, so the process can exit in the middle of one. */
  #schedule(): void {
    clearTimeout(this.#timer);
    const startAt = this.#pass === undefined ? Math.max(this.#dueAt + 1, this.#restsUntil) : 0;
    if (this.#users.size === 0 || startAt === Infinity) return;
    const delayMs = Math.min(Math.max(0, startAt - Date.now()), MAX_TIMER_MS);
    this.#timer = setTimeout(() => void this.#step(), delayMs).unref();
  }

  async #step(): Promise<void> {
    if (this.#pass === undefined) this.#dueAt = Infinity;
    const pass = (this.#pass ??= new Pass());
    try {
      await pass.step(this.#store, this.#entries);
      if (pass.cursor === undefined) this.#endPass(pass, pass.nextExpiry);
    } catch (error) {
      const isGone = codeOf(error) === 'CLOSED' || codeOf(error) === 'NOT_FOUND';
      for (const onError of this.#users.keys()) {
        if (isGone) this.leave(onError);
        else onError(error);
      }
      this.#endPass(pass, 0);
    }
    this.#schedule();
  }

  #endPass({ lookingMs }: Pass, nextExpiry: number): void {
    this.#pass = undefined;
    const restMs = Math.max(Math.min(...this.#users.values()), REST_FACTOR * lookingMs);
    const nextLook = this.#store.options.shared ? Date.now() + RESTS_BETWEEN_LOOKS * restMs : Infinity;
    this.#dueAt = Math.min(this.#dueAt, nextExpiry, nextLook);
    this.#restsUntil = Date.now() + restMs;
  }
}
