import type { Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { ignore, ShardkeepError, toShardkeepError } from '../../protocol/errors.js';
import type { OpenOptions } from '../../protocol/open-options.js';
import type { Keeper, StoreIdentity } from '../keeper.js';
import type { OwnersOptions } from '../wire/apis.js';
import type { EventListeners } from '../wire/events.js';
import { ownerReplaced, WIRE_VERSION } from '../wire/messages.js';
import type { Method } from '../wire/methods.js';
import { frameOf } from '../wire/outbox.js';
import { within } from '../within.js';
import type { Call } from './call.js';
import { Connection } from './connection.js';
import { PendingCalls } from './pending-calls.js';
import { Streaks } from './streaks.js';
import { stubsOf, type Sender } from './stubs.js';

/** An owner greets at once, even while it replays its WALs. */
const GREETING_MS = 10_000;
const GOODBYE_MS = 1000;
const MAX_ATTEMPTS = 1000;
const MAX_PAUSE_MS = 10;

/** An iteration that is dropped unfinished is ended when it is collected. */
const abandoned = new FinalizationRegistry<() => void>((end) => end());

/** Who uses a line. */
export interface Subscriber extends EventListeners {
  /** Sets up a new session. Its calls go ahead of all that are waiting. */
  onSession(sender: Sender): Promise<void>;
  /** `isFlushed` says whether all writes that were answered are known to be durable. */
  onSessionEnd(isFlushed: boolean): void;
  /** The callers that were waiting have failed. The next call tries again. */
  onNoOwner(error: ShardkeepError): void;
  /** Comes before each call, and may make one of its own. */
  onCall(): void;
  onBuffered(log: number): void;
}

/** An opener's line to whoever owns the store. Calls wait while there is none, and keep their order. */
export class Line implements Sender {
  readonly pending: PendingCalls;
  readonly streaks: Streaks;
  /** Set by the first session. */
  identity: StoreIdentity | undefined;
  ownersOptions: OwnersOptions | undefined;
  readonly #path: string;
  readonly #options: Required<OpenOptions>;
  readonly #keeper: Keeper;
  readonly #subscriber: Subscriber;
  #connection: Connection | undefined;
  #connecting: Promise<void> | undefined;
  /** While it rests, only a call makes it look for an owner. */
  #isResting = false;
  #isClosed = false;
  #followers = 0;

  constructor(path: string, options: Required<OpenOptions>, keeper: Keeper, subscriber: Subscriber) {
    this.#path = path;
    this.#options = options;
    this.#keeper = keeper;
    this.#subscriber = subscriber;
    this.pending = new PendingCalls(
      { onWaiting: this.#onWaiting, onBuffered: (log) => subscriber.onBuffered(log) },
      options.maxPendingBytes,
    );
    this.streaks = new Streaks(() => this.pending.outbox.flush(), options.maxPendingBytes);
  }

  connect(): Promise<void> {
    this.#isResting = false;
    if (this.#connection !== undefined && this.#connecting === undefined) return Promise.resolve();
    return (this.#connecting ??= this.#findOwner().then(
      () => (this.#connecting = undefined),
      (error: unknown) => {
        this.#connecting = undefined;
        this.pending.failAll(toShardkeepError(error));
        this.#subscriber.onNoOwner(toShardkeepError(error));
        throw error;
      },
    ));
  }

  call(method: Method, handle: number, scope: number, args: unknown[]): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const call = this.#add(method, handle, scope, args);
      call.resolve = resolve;
      call.reject = reject;
    });
  }

  async *iterate(method: Method, handle: number, scope: number, args: unknown[]): AsyncGenerator {
    const { pending } = this;
    const call = this.#add(method, handle, scope, args);
    const end = endingOf(pending, call);
    let token: object | undefined;
    try {
      for (;;) {
        const items = await new Promise((resolve, reject) => Object.assign(call, { resolve, reject }));
        const isLast = call.hasEnded && call.failure === undefined;
        if (!isLast && token === undefined) abandoned.register((token = {}), end, token);
        yield items;
        if (isLast) return;
        call.check?.();
        if (call.failure !== undefined) throw call.failure;
        pending.more(call);
      }
    } finally {
      if (token !== undefined) abandoned.unregister(token);
      end();
    }
  }

  /** Counts those who wait for events. They keep the process alive, as a call does. */
  expect(change: 1 | -1): void {
    this.#followers += change;
    this.#onWaiting();
  }

  /** Hands the store over, if it is the owner. */
  async rest(): Promise<void> {
    this.#isResting = true;
    await this.#keeper.leave('close');
  }

  /** No call may be under way. */
  async close(end: 'close' | 'destroy'): Promise<void> {
    this.#isClosed = true;
    await this.#connecting?.catch(ignore);
    const connection = this.#connection;
    this.pending.outbox.flush();
    // Once the owner has hung up too, it counts one opener less.
    connection?.stream.end();
    if (connection !== undefined) await within(GOODBYE_MS, connection.closed);
    connection?.stream.destroy();
    try {
      await this.#keeper.leave(end);
    } finally {
      this.pending.failAll(this.#closedError());
      await this.#keeper.stop();
    }
  }

  #add(method: Method, handle: number, scope: number, args: unknown[]): Call {
    if (this.#isClosed) throw this.#closedError();
    this.streaks.end();
    this.#subscriber.onCall();
    return this.pending.add(method, handle, scope, args);
  }

  #closedError(): ShardkeepError {
    return new ShardkeepError('CLOSED', `The store at ${this.#path} is closed.`);
  }

  readonly #onWaiting = (): void => {
    const isWaiting = this.pending.isWaiting || this.#followers > 0;
    const socket = this.#connection?.stream as Partial<Socket> | undefined;
    if (isWaiting || this.pending.outbox.sink === undefined) socket?.ref?.();
    else socket?.unref?.();
    if (isWaiting && socket === undefined && !this.#isClosed) this.connect().catch(ignore);
  };

  async #findOwner(): Promise<void> {
    for (let attempt = 1; attempt <= MAX_ATTEMPTS; attempt++) {
      const connection = new Connection(
        await this.#keeper.connect(this.identity),
        this.pending,
        this.#subscriber,
      );
      this.#connection = connection;
      const ended = connection.closed.then(() => this.#onClosed(connection));
      try {
        await this.#beginSession(connection);
      } catch (error) {
        const hasBroken = connection.stream.destroyed && (error as ShardkeepError).code === 'CONFLICT';
        connection.stream.destroy();
        await ended;
        if (!hasBroken) throw error;
      }
      if (!connection.stream.destroyed && this.pending.outbox.sink !== undefined) return;
      await ended;
      if (this.#isClosed) return;
      await sleep(Math.random() * MAX_PAUSE_MS);
    }
    throw new ShardkeepError('IO', `Whoever listens on the socket in ${this.#path} keeps hanging up.`);
  }

  /** If the connection ends meanwhile, it returns, or fails as CONFLICT. */
  async #beginSession(connection: Connection): Promise<void> {
    await this.#checkGreeting(connection);
    const storeId = await connection.ready;
    if (storeId === undefined) return;
    const identity = await this.#keeper.inspect(this.identity);
    if (storeId !== identity.storeId)
      throw new ShardkeepError('INCOMPATIBLE', `The socket in ${this.#path} leads to another store.`);

    const call = (...args: Parameters<Line['call']>): Promise<unknown> =>
      new Promise((resolve, reject) => {
        if (connection.stream.destroyed) throw ownerReplaced();
        const urgent = Object.assign(this.pending.add(...args), { isUrgent: true, resolve, reject });
        this.pending.outbox.flush();
        connection.write(frameOf(urgent.bytes));
      });
    const sender = { call, iterate: this.iterate.bind(this) };
    const { readOnly, durability } = this.#options;
    this.ownersOptions = await stubsOf(sender, 'store').hello({ storeId, readOnly, durability });
    this.identity = identity;
    await this.#subscriber.onSession(sender);
    if (connection.stream.destroyed) return;
    this.pending.resume(connection.write);
    this.#onWaiting();
  }

  async #checkGreeting({ greeted }: Connection): Promise<void> {
    const timeoutMs = Math.min(2 ** 31 - 1, Math.max(GREETING_MS, this.#options.lockTimeoutMs));
    // It may be this thread that was busy, with the greeting waiting to be read.
    if (!(await within(timeoutMs, greeted)) && !(await within(MAX_PAUSE_MS, greeted))) {
      const message = `The owner of ${this.#path} has not answered for ${timeoutMs} ms. Its process may be stopped.`;
      throw new ShardkeepError('LOCKED', message);
    }
    const version = await greeted;
    if (version === undefined || version === WIRE_VERSION) return;
    throw new ShardkeepError(
      'INCOMPATIBLE',
      `${this.#path} is shared by a release of shardkeep that speaks version ${version}, and this one speaks ${WIRE_VERSION}. Close all openers of one release first.`,
    );
  }

  #onClosed({ farewell }: Connection): void {
    const wasInUse = this.pending.outbox.sink !== undefined;
    this.#connection = undefined;
    if (wasInUse) this.#subscriber.onSessionEnd(farewell?.isFlushed === true);
    this.pending.suspend(farewell === undefined ? 'death' : 'farewell');
    const isWanted = !this.#isResting || this.pending.isWaiting || this.#followers > 0;
    if (!isWanted || this.#isClosed || !wasInUse) return;
    // The search that has found this owner may be just about to end.
    void Promise.resolve(this.#connecting)
      .then(() => this.connect(), ignore)
      .catch(ignore);
  }
}

/** It must not lead back to the iteration, or that would never be collected. */
function endingOf(pending: PendingCalls, call: Call): () => void {
  return () => {
    if (!call.hasEnded) pending.cancel(call, new ShardkeepError('CLOSED', 'The iteration has ended.'));
  };
}
