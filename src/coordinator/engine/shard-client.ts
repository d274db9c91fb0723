import { setImmediate } from 'node:timers';
import { releaseProxy, wrap, type Remote } from 'comlink';
import { Connection } from '../../protocol/connection.js';
import {
  operationChannel,
  publishDiskEvent,
  publishWhenDone,
  wantsDiskEvents,
} from '../../protocol/diagnostics.js';
import {
  ignore,
  messageOf,
  needsReload,
  reviveError,
  ShardkeepError,
  systemCode,
  toShardkeepError,
  type PlainError,
} from '../../protocol/errors.js';
import type { FrameReader, FrameWriter } from '../../protocol/frame.js';
import type { FacadeLane } from '../../protocol/lanes/lane.js';
import {
  NO_ID,
  Notice,
  readError,
  Request,
  Status,
  type DiskEvent,
  type RequestKind,
} from '../../protocol/messages.js';
import type { ShardApi } from '../../protocol/shard-api.js';
import { Gate } from './gate.js';
import { PendingRequests } from './pending-requests.js';

export type RemoteShard = Remote<ShardApi>;

/** The facade's end of one shard's lane. Every request settles, also when the thread dies. */
export class ShardClient {
  readonly index: number;
  readonly storePath: string;
  readonly connection: Connection;
  /** Set while the shard takes no writes. */
  failure: ShardkeepError | undefined;
  /** A failure that may have cost acknowledged writes. No flush succeeds until a caller has resumed the shard knowingly. */
  loss: ShardkeepError | undefined;
  readonly failureListeners = new Set<(error: ShardkeepError) => void>();
  /** Told when the shard has been read anew from its files, before it answers anything. */
  readonly reloadListeners = new Set<(hadFailed: boolean) => void>();
  /** How many times that has happened. */
  life = 0;
  /** By the id of a change feed: told when the shard has something for it. */
  readonly feedListeners = new Map<number, () => void>();
  onDeath: (() => void) | undefined;
  hasThread = true;
  /** The shard is being closed for good. */
  isClosing = false;
  readonly pending: PendingRequests;
  readonly #gate: Gate;
  readonly #remote: RemoteShard;
  #hasUnflushed = false;
  #lastLoss: ShardkeepError | undefined;
  #reportsDiskEvents = false;
  /** Set while the shard serves nothing. */
  #refusal: (() => ShardkeepError) | undefined;

  constructor(storePath: string, index: number, lane: FacadeLane) {
    this.storePath = storePath;
    this.index = index;
    this.#gate = new Gate(lane);
    this.pending = new PendingRequests((waiting) => this.#gate.setWaiting(waiting));
    this.connection = new Connection(this.#gate, {
      defer: setImmediate,
      onFrame: (frame) => this.#receive(frame),
      onClose: (cause) => this.#onThreadDeath(cause),
    });
    this.#remote = wrap<ShardApi>(this.connection.endpoint);
    lane.setWaiting(false);
  }

  get isDown(): boolean {
    return this.#refusal !== undefined;
  }

  /**
   * Sends a request in the current frame. `write` runs during the call. `read` must consume the whole answer
   * and do no more: it runs between the answers of one frame, where nothing catches what it throws.
   */
  request<Value>(
    kind: RequestKind,
    write: (frame: FrameWriter) => void,
    read: (reply: FrameReader) => Value,
  ): Promise<Value> {
    if (kind !== Request.Query) this.#followSubscribers();
    // A transaction that is under way goes on through a pause, which waits for it.
    if (kind === Request.Publish && this.#gate.holds)
      return this.#passing(() => this.request(kind, write, read));
    return new Promise((resolve, reject) => {
      const isHeld = this.#admit();
      const commits = kind === Request.Commit || kind === Request.Prepare;
      const id = this.pending.add({ commits, isHeld, read, resolve, reject });
      const { frame } = this.connection;
      const start = frame.length;
      try {
        frame.u8(kind);
        frame.u32(id);
        write(frame);
      } catch (error) {
        frame.length = start;
        this.pending.take(id);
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
    const answer = this.request(Request.Query, writeQuery, read);
    if (operationChannel.hasSubscribers)
      publishWhenDone(answer, () => ({
        store: this.storePath,
        type: 'read',
        shards: [this.index],
        operations: 1,
        bytes: 0,
      }));
    return answer;
  }

  /** Sends a query about a snapshot or a search that takes no reply. A shard that does not get it refuses the snapshot's reads. */
  tell(type: number, snapshot: number): void {
    if (this.isClosing || (this.isDown && !this.#gate.holds)) return;
    const { frame } = this.connection;
    frame.u8(Request.Query);
    frame.u32(NO_ID);
    frame.u8(type);
    frame.u64(snapshot);
    this.connection.send(0);
  }

  /** Sends a request about a transaction that takes no reply. */
  notify(kind: RequestKind, transaction: number): void {
    if (this.isDown) return;
    const send = (): void => {
      const { frame } = this.connection;
      frame.u8(kind);
      frame.u32(NO_ID);
      frame.u64(transaction);
      this.connection.send();
    };
    if (this.#gate.holds) this.#passing(send);
    else send();
  }

  /** Calls the shard through comlink, which by itself would never settle a call to a dead thread. */
  call<Value>(invoke: (api: RemoteShard) => Promise<Value>): Promise<Value> {
    this.#followSubscribers();
    return this.#call(invoke, () => this.#admit());
  }

  /** Calls the thread, whether or not its shard is open, ahead of what a pause holds back. */
  control<Value>(invoke: (api: RemoteShard) => Promise<Value>): Promise<Value> {
    return this.#passing(() => this.#call(invoke, () => !this.hasThread && this.#admit()));
  }

  /** From here on, new work waits. */
  pause(): void {
    this.connection.flush();
    this.#gate.shut();
  }

  unpause(): void {
    this.connection.flush();
    this.#gate.open(this.isDown ? 'discard' : 'send');
    this.pending.release(this.#refusal);
  }

  /** The shard is closed, or about to be. */
  goDown(problem: string, cause?: unknown): void {
    this.#refusal = () => needsReload('IO', problem, this.index, cause);
  }

  comeUp(): void {
    const hadFailed = this.failure !== undefined;
    this.#refusal = this.failure = undefined;
    this.life++;
    for (const listener of this.reloadListeners) listener(hadFailed);
  }

  reconnect(lane: FacadeLane): void {
    this.#gate.replace(lane);
    this.hasThread = true;
    this.#reportsDiskEvents = false;
  }

  fail(error: ShardkeepError): void {
    this.failure = error;
    if (this.#hasUnflushed) {
      const why = error.cause === undefined ? '' : ` (${messageOf(error.cause)})`;
      const problem = `Shard ${this.index} failed before it had flushed${why}, so buffered writes may be lost.`;
      this.#lastLoss = this.loss ??= needsReload('OUTCOME_UNKNOWN', problem, this.index, error.cause);
    }
    this.#hasUnflushed = false;
    for (const listener of this.failureListeners) listener(error);
  }

  /** The function gives the loss that stands now, or one that has come since, even if a caller has cleared it. */
  watchLoss(): () => ShardkeepError | undefined {
    const [standing, last] = [this.loss, this.#lastLoss];
    return () => standing ?? (this.#lastLoss === last ? undefined : this.#lastLoss);
  }

  /** The thread is about to be stopped on purpose. */
  retire(): void {
    const closed = (): ShardkeepError => new ShardkeepError('CLOSED', 'The store is closed.');
    this.hasThread = false;
    this.#refusal = closed;
    this.unpause();
    this.pending.rejectSent(closed);
    // Comlink holds the endpoint for as long as the proxy lives, and the endpoint leads back to the proxy.
    this.#remote[releaseProxy]();
  }

  /** Returns whether a new request is held back. Only then may it wait for a shard that is down. */
  #admit(): boolean {
    const { holds } = this.#gate;
    if (this.#refusal !== undefined && !holds) throw this.#refusal();
    return holds;
  }

  #passing<Value>(send: () => Value): Value {
    this.connection.flush();
    return this.#gate.pass(() => {
      const result = send();
      this.connection.flush();
      return result;
    });
  }

  #call<Value>(invoke: (api: RemoteShard) => Promise<Value>, admit: () => boolean): Promise<Value> {
    return new Promise((resolve, reject) => {
      const isHeld = admit();
      const answer = invoke(this.#remote);
      const request = { commits: false, isHeld, read: undefined, resolve, reject };
      const id = this.pending.add(request);
      answer.then(
        (value) => this.pending.take(id, request)?.resolve(value),
        (error: unknown) =>
          this.pending
            .take(id, request)
            ?.reject(error instanceof Error ? toShardkeepError(error) : reviveError(error as PlainError)),
      );
    });
  }

  #receive(frame: FrameReader): void {
    while (!frame.done && this.hasThread) {
      const id = frame.u32();
      const status = frame.u8();
      const pending = this.pending.take(id);
      if (pending === undefined && status === Status.Ok) this.#takeNotice(frame);
      else if (pending === undefined) this.fail(readError(frame));
      else if (status === Status.Ok) pending.resolve(pending.read?.(frame));
      else pending.reject(readError(frame));
    }
  }

  #takeNotice(frame: FrameReader): void {
    const notice = frame.u8();
    if (notice === Notice.Feed) {
      const id = frame.u64();
      this.feedListeners.get(id)?.();
    } else if (notice === Notice.Disk) {
      publishDiskEvent(this.storePath, this.index, JSON.parse(frame.bytes().toString()) as DiskEvent);
    } else {
      this.#hasUnflushed = notice === Notice.Unflushed;
    }
  }

  /** A channel does not say when it gains or loses a subscriber, so this looks before the shard is given work. */
  #followSubscribers(): void {
    const wanted = wantsDiskEvents();
    if (wanted === this.#reportsDiskEvents || this.#gate.isShut) return;
    this.#reportsDiskEvents = wanted;
    this.control((api) => api.reportDiskEvents(wanted)).catch(ignore);
  }

  #onThreadDeath(cause: unknown): void {
    if (!this.hasThread) return;
    const problem =
      systemCode(cause) === 'ERR_WORKER_OUT_OF_MEMORY'
        ? `The thread of shard ${this.index} has run out of memory. Raise --max-old-space-size, or make the batches smaller.`
        : `The thread of shard ${this.index} has died.`;
    const unknown = needsReload(
      'OUTCOME_UNKNOWN',
      `${problem} Writes in flight may or may not have committed. It restarts by itself unless this keeps happening.`,
      this.index,
      cause,
    );
    // What is still in the frame has been counted as sent, so it must not reach the next thread.
    this.connection.flush();
    this.hasThread = false;
    this.goDown(problem);
    this.onDeath?.();
    this.fail(unknown);
    this.pending.rejectSent((commits) => (commits ? unknown : needsReload('IO', problem, this.index)));
  }
}
