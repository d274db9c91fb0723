import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import type { Duplex } from 'node:stream';
import { clearInterval, setImmediate, setInterval } from 'node:timers';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Engine } from '../../coordinator/engine/engine.js';
import { CHANNEL_NAMES, type OperationMessage } from '../../protocol/diagnostics.js';
import { ignore, type ShardkeepError } from '../../protocol/errors.js';
import { StoreEndpoint } from '../../services/store-endpoint.js';
import { within } from '../within.js';
import type { Host } from './served-store.js';
import { PATIENCE, Session, type Patience } from './session.js';

/** A client that is stopped, with more unread than the system holds for it, has this many beats to read its last answers. */
const FAREWELL_BEATS = 5;

/** Has a shared store open, and serves all its openers. */
export class Owner implements Host {
  readonly link: StoreEndpoint;
  readonly storeId: string;
  readonly #engine: Engine;
  readonly #vacate: () => void;
  readonly #patience: Patience;
  readonly #sessions = new Set<Session>();
  readonly #beats: NodeJS.Timeout;
  #nextSync: Promise<void> | undefined;
  #leaving: Promise<void> | undefined;

  /** `vacate` runs once the store is closed, and lets the next owner in. */
  constructor(engine: Engine, vacate: () => void, patience = PATIENCE) {
    this.link = new StoreEndpoint(engine).startUpkeep();
    this.storeId = engine.settings.manifest.storeId;
    this.#engine = engine;
    this.#vacate = vacate;
    this.#patience = patience;
    this.#beats = setInterval(
      () => this.#sessions.forEach((session) => session.onBeat()),
      patience.beatMs,
    ).unref();
    this.link.listen({ failed: (error) => this.#announce('storeFailure', error), closed: ignore });
    // One client's `uncorrupt` clears a loss, so each keeps its own note. That follows the answers that came before.
    for (const shard of engine.shards)
      shard.failureListeners.add(() => {
        const { loss } = shard;
        if (loss !== undefined) setImmediate(() => this.#announce('loss', loss));
      });
  }

  get isLeaving(): boolean {
    return this.#leaving !== undefined;
  }

  get openers(): number {
    return [...this.#sessions].filter(({ isOpener }) => isOpener).length;
  }

  /** For a stream that has been greeted, until the owner begins to leave. */
  admit(stream: Duplex): void {
    const session = new Session(this, stream);
    this.#sessions.add(session);
    void session.gone.then(() => {
      this.#sessions.delete(session);
      if (session.store.isDiagnosing) this.onDiagnosing();
    });
  }

  /** The writes that end in one turn share it. */
  sync(): Promise<void> {
    return (this.#nextSync ??= nextTurn().then(() => {
      this.#nextSync = undefined;
      const { calls, coordinator } = this.#engine;
      // Closing syncs everything.
      return calls.closed ? this.#engine.close() : calls.track(() => coordinator.flush());
    }));
  }

  makeWay(): void {
    this.leave().catch(ignore);
  }

  onTreeMoved(): void {
    for (const { store } of this.#sessions) store.announceTrees();
  }

  onDiagnosing(): void {
    const isWanted = !this.isLeaving && [...this.#sessions].some(({ store }) => store.isDiagnosing);
    for (const name of CHANNEL_NAMES) {
      unsubscribe(name, this.#onDiagnostic);
      if (isWanted) subscribe(name, this.#onDiagnostic);
    }
  }

  /** Closes the store, or destroys it, and tells the clients to find the next owner. Safe to repeat. */
  leave(end: 'close' | 'destroy' = 'close'): Promise<void> {
    return (this.#leaving ??= this.#leave(end));
  }

  async #leave(end: 'close' | 'destroy'): Promise<void> {
    const sessions = [...this.#sessions];
    clearInterval(this.#beats);
    await Promise.all(sessions.map((session) => session.windDown(this.#patience)));
    const closing = this.link[end]();
    const [{ status }] = await Promise.allSettled([closing]);
    this.#vacate();
    const farewells = Promise.all(sessions.map((session) => session.bidFarewell(status === 'fulfilled')));
    await within(FAREWELL_BEATS * this.#patience.beatMs, farewells);
    for (const session of sessions) session.disconnect();
    this.onDiagnosing();
    await closing;
  }

  #announce(name: 'storeFailure' | 'loss', error: ShardkeepError): void {
    for (const { replies } of this.#sessions) replies.announce(name, error);
  }

  readonly #onDiagnostic = (published: unknown, channel: string | symbol): void => {
    const { error, ...message } = published as OperationMessage;
    for (const { store, replies } of this.#sessions)
      if (store.isDiagnosing) replies.announce('diagnostic', String(channel), message, error);
  };
}
