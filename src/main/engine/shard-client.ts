import { setImmediate } from 'node:timers';
import { wrap, type Remote } from 'comlink';
import { Connection } from '../../protocol/connection.js';
import { reviveError, ShardkeepError, toShardkeepError, type PlainError } from '../../protocol/errors.js';
import type { FrameReader, FrameWriter } from '../../protocol/frame.js';
import type { FacadeLane } from '../../protocol/lanes/lane.js';
import { NO_ID, readError, Request, Status, type RequestKind } from '../../protocol/messages.js';
import type { ShardApi } from '../../protocol/shard-api.js';
import { Slots } from '../../protocol/slots.js';

export type RemoteShard = Remote<ShardApi>;

interface Pending {
  /** Whether the request may have committed something. */
  commits: boolean;
  read: ((reply: FrameReader) => unknown) | undefined;
  resolve(value: unknown): void;
  reject(error: ShardkeepError): void;
}

/** The facade's end of one shard's lane. Every request settles, also when the thread dies. */
export class ShardClient {
  readonly index: number;
  readonly connection: Connection;
  /** Set once the shard takes no more writes. */
  failure: ShardkeepError | undefined;
  readonly failureListeners = new Set<(error: ShardkeepError) => void>();
  readonly #lane: FacadeLane;
  readonly #remote: RemoteShard;
  readonly #pending = new Slots<Pending>();
  readonly #whenIdle: (() => void)[] = [];
  #gone: (() => ShardkeepError) | undefined;

  constructor(index: number, lane: FacadeLane) {
    this.index = index;
    this.#lane = lane;
    this.connection = new Connection(lane, {
      defer: setImmediate,
      onFrame: (frame) => this.#receive(frame),
      onClose: () => this.#onThreadDeath(),
    });
    this.#remote = wrap<ShardApi>(this.connection.endpoint);
    lane.setWaiting(false);
  }

  get dead(): boolean {
    return this.#gone !== undefined;
  }

  /** Sends a request in the current frame. `write` runs during the call; `read` must consume the whole answer. */
  request<Value>(
    kind: RequestKind,
    write: (frame: FrameWriter) => void,
    read: (reply: FrameReader) => Value,
  ): Promise<Value> {
    return new Promise((resolve, reject) => {
      if (this.#gone !== undefined) throw this.#gone();
      const commits = kind === Request.Commit || kind === Request.Decide;
      const id = this.#expect({ commits, read, resolve, reject });
      const { frame } = this.connection;
      const start = frame.length;
      try {
        frame.u8(kind);
        frame.u32(id);
        write(frame);
      } catch (error) {
        frame.length = start;
        this.#settle(id);
        throw toShardkeepError(error);
      }
      this.connection.send();
    });
  }

  /** Asks a data model. `write` adds the fields of a query of this type. */
  query<Value>(
    type: number,
    write: (frame: FrameWriter) => void,
    read: (reply: FrameReader) => Value,
  ): Promise<Value> {
    const writeQuery = (frame: FrameWriter): void => {
      frame.u8(type);
      write(frame);
    };
    return this.request(Request.Query, writeQuery, read);
  }

  /** Sends a request about a transaction that takes no reply. */
  notify(kind: RequestKind, transaction: number): void {
    if (this.#gone !== undefined) return;
    const { frame } = this.connection;
    frame.u8(kind);
    frame.u32(NO_ID);
    frame.u64(transaction);
    this.connection.send();
  }

  /** Calls the shard through comlink, which by itself would never settle a call to a dead thread. */
  call<Value>(invoke: (api: RemoteShard) => Promise<Value>): Promise<Value> {
    return new Promise((resolve, reject) => {
      if (this.#gone !== undefined) throw this.#gone();
      const answer = invoke(this.#remote);
      const id = this.#expect({ commits: false, read: undefined, resolve, reject });
      answer.then(
        (value) => this.#settle(id)?.resolve(value),
        (error: unknown) => {
          this.#settle(id)?.reject(
            error instanceof Error ? toShardkeepError(error) : reviveError(error as PlainError),
          );
        },
      );
    });
  }

  awaitIdle(): Promise<void> {
    return new Promise((resolve) => {
      if (this.#pending.size === 0) resolve();
      else this.#whenIdle.push(resolve);
    });
  }

  /** The thread is about to be stopped on purpose. */
  retire(): void {
    this.#disconnect(() => new ShardkeepError('CLOSED', 'The store is closed.'));
  }

  #expect(pending: Pending): number {
    if (this.#pending.size === 0) this.#lane.setWaiting(true);
    return this.#pending.add(pending);
  }

  #settle(id: number): Pending | undefined {
    const pending = this.#pending.take(id);
    if (pending !== undefined && this.#pending.size === 0) {
      this.#lane.setWaiting(false);
      while (this.#whenIdle.length > 0) this.#whenIdle.pop()?.();
    }
    return pending;
  }

  #receive(frame: FrameReader): void {
    while (!frame.done && this.#gone === undefined) {
      const id = frame.u32();
      const status = frame.u8();
      const pending = this.#settle(id);
      if (pending === undefined) this.#fail(readError(frame));
      else if (status === Status.Ok) pending.resolve(pending.read?.(frame));
      else pending.reject(readError(frame));
    }
  }

  #onThreadDeath(): void {
    if (this.#gone !== undefined) return;
    const problem = `The thread of shard ${this.index} has died. Reopen the store.`;
    const unknown = new ShardkeepError(
      'OUTCOME_UNKNOWN',
      `${problem} Writes in flight may or may not have committed.`,
    );
    this.#fail(unknown);
    for (const [id, { commits }] of this.#pending.entries()) if (commits) this.#settle(id)?.reject(unknown);
    this.#disconnect(() => new ShardkeepError('IO', problem));
  }

  #disconnect(error: () => ShardkeepError): void {
    this.#gone = error;
    for (const [id] of this.#pending.entries()) this.#settle(id)?.reject(error());
  }

  #fail(error: ShardkeepError): void {
    this.failure = error;
    for (const listener of this.failureListeners) listener(error);
  }
}
