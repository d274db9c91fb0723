import { Malformed, type ByteReader } from '../../protocol/byte-reader.js';
import { ShardkeepError, toShardkeepError } from '../../protocol/errors.js';
import { MAX_PENDING_OPERATIONS } from '../../protocol/limits.js';
import type { PackedKeys } from '../../protocol/tables/readings.js';
import { NOTHING, pick } from '../wire/codecs.js';
import { ToClient } from '../wire/messages.js';
import { commits, kindIn, METHODS } from '../wire/methods.js';
import { ERROR } from '../wire/values.js';
import { FULL_MESSAGES } from '../wire/outbox.js';
import { Batches } from './batches.js';
import type { ReadWindow } from './read-window.js';
import type { Replies } from './replies.js';
import { Scope, ServedTransaction } from './scopes.js';
import { ServedCall } from './served-call.js';
import { ServedLog } from './served-log.js';
import type { Host, ServedStore } from './served-store.js';
import { targetsOf, type Targets } from './targets.js';

const MAX_CALL_ID = 2 * MAX_PENDING_OPERATIONS;

/** Runs one client's calls in the order of their arrival, and answers each. */
export class Service {
  /** From then on a new call is not begun, and not answered. The client makes it again in its next session. */
  isEnding = false;
  readonly #host: Host;
  readonly #store: ServedStore;
  readonly #targets: Targets;
  readonly #replies: Replies;
  readonly #window: ReadWindow;
  /** By id. */
  readonly #calls: (ServedCall | undefined)[] = [];
  #waiters: { calls: Set<ServedCall>; resolve: () => void }[] = [];

  constructor(host: Host, store: ServedStore, replies: Replies, window: ReadWindow) {
    this.#host = host;
    this.#store = store;
    this.#targets = targetsOf(host.link, store);
    this.#replies = replies;
    this.#window = window;
  }

  get calls(): ServedCall[] {
    return this.#calls.filter((call) => call !== undefined);
  }

  /** Resolves once these have had their last answer. */
  ended(calls = this.calls): Promise<void> {
    return new Promise((resolve) => {
      if (calls.length === 0) resolve();
      else this.#waiters.push({ calls: new Set(calls), resolve });
    });
  }

  onCall(frame: ByteReader): void {
    const id = frame.varint();
    const method = pick(METHODS, frame.u8());
    const handle = frame.varint();
    const scope = frame.varint();
    if (id > MAX_CALL_ID || this.#calls[id] !== undefined) throw new Malformed(`a call has the id ${id}`);
    if ((this.#store.client === undefined) !== (method.name === 'hello'))
      throw new Malformed('a session must start with one hello');
    const call = new ServedCall(id, method, kindIn(method, scope), this.#store, this.#replies);
    if (this.isEnding) call.end();
    const args = method.args.read(frame, call);
    if (this.isEnding) return;
    this.#calls[id] = call;
    try {
      this.#begin(call, handle, scope === 0 ? undefined : this.#store.handles.get(scope, Scope), args);
    } catch (error) {
      this.#fail(call, error);
    }
  }

  onMore(id: number): void {
    const call = this.#calls[id];
    if (call?.batches?.isIdle === true) this.#step(call, call.batches);
  }

  onCancel(id: number): void {
    const call = this.#calls[id];
    if (call !== undefined) this.cancel(call);
  }

  cancel(call: ServedCall): void {
    const { stop } = call;
    call.cancel();
    if (call.batches?.isIdle === true) this.#fail(call, stop.reason);
  }

  #begin(call: ServedCall, handle: number, scope: Scope | undefined, args: unknown[]): void {
    const { method, kind } = call;
    const { link } = this.#host;
    if (kind === 'stage' || commits(kind)) this.#checkWritable();
    const target = this.#targets[method.area](handle, scope) as unknown as Record<
      string,
      (...args: unknown[]) => unknown
    >;
    if (kind === 'stage')
      for (const each of [scope, target]) if (each instanceof ServedTransaction) each.hasWrites = true;
    const result =
      kind === 'queued'
        ? link.calls.accept(() => target[method.name](...args) as Promise<unknown>)
        : target[method.name](...args);

    if (kind === 'iterate') {
      const inTransaction = scope instanceof ServedTransaction;
      call.batches = new Batches(result as AsyncGenerator<unknown[]>, !inTransaction);
      this.#step(call, call.batches);
    } else if (result instanceof Promise) {
      if (method.name === 'getPacked')
        call.reads = (args[0] as PackedKeys[]).reduce((total, { count }) => total + count, 0);
      if (kind === 'read') call.round = this.#window.enter(call.reads);
      void scope?.calls.track(result);
      this.#await(call, result, target);
    } else {
      this.#answer(call, ToClient.Answer, result);
    }
  }

  /** The owner's `durability` is the engine's. A client that wants more has its writes synced before they are answered. */
  #await(call: ServedCall, result: Promise<unknown>, target: object): void {
    const host = this.#host;
    let type: number = ToClient.Answer;
    let awaited = call.method.name === 'migrate' ? result.finally(() => host.onTreeMoved()) : result;
    if (call.kind === 'append') {
      if (target instanceof ServedLog && target.endpoint.options.durability === 'buffered')
        type = ToClient.BufferedAnswer;
    } else if (commits(call.kind) && host.link.options.durability === 'buffered') {
      if (this.#store.client?.durability === 'buffered') type = ToClient.BufferedAnswer;
      else awaited = awaited.then((value) => host.sync().then(() => value, unknownOutcome));
    }
    awaited.then(
      (value) => this.#answer(call, type, value),
      (error: unknown) => this.#fail(call, error),
    );
  }

  #step(call: ServedCall, batches: Batches): void {
    const { stop } = call;
    batches.isIdle = false;
    call.round = this.#window.enter(call.reads);
    batches
      .next()
      .then(({ items, isLast }) => {
        if (isLast) {
          this.#answer(call, ToClient.Answer, items);
          return;
        }
        stop.throwIfAborted();
        this.#leaveWindow(call, this.#replies.send(ToClient.Batch, call.id, call.method.result, items));
        batches.isIdle = true;
      })
      .catch((error: unknown) => this.#fail(call, error));
  }

  #checkWritable(): void {
    const { calls, path } = this.#host.link;
    if (this.#store.client?.readOnly !== false)
      throw new ShardkeepError('READ_ONLY', `The store at ${path} was opened with readOnly.`);
    calls.checkWritable();
  }

  #answer(call: ServedCall, type: number, value: unknown): void {
    try {
      call.end();
      this.#forget(call, this.#replies.send(type, call.id, call.method.result, value));
    } catch (error) {
      this.#fail(call, error);
    }
    // A run of gets is a frame's worth, and waiting for more would cost another turn of the event loop.
    if (call.reads >= FULL_MESSAGES) this.#replies.outbox.flush();
  }

  #fail(call: ServedCall, thrown: unknown): void {
    const error = toShardkeepError(thrown);
    call.end();
    void call.batches?.close();
    if (this.isEnding && (error.code === 'CLOSED' || error.code === 'ABORTED'))
      this.#replies.send(ToClient.Interruption, call.id, NOTHING, undefined);
    else this.#replies.send(ToClient.Failure, call.id, ERROR, error);
    this.#forget(call, 0);
  }

  #forget(call: ServedCall, answerBytes: number): void {
    this.#calls[call.id] = undefined;
    if (call.batches !== undefined) call.batches.isIdle = false;
    this.#leaveWindow(call, answerBytes);
    if (this.#waiters.length === 0) return;
    for (const { calls, resolve } of this.#waiters) if (calls.delete(call) && calls.size === 0) resolve();
    this.#waiters = this.#waiters.filter(({ calls }) => calls.size > 0);
  }

  #leaveWindow(call: ServedCall, answerBytes: number): void {
    if (call.round !== 0) this.#window.leave(call.round, call.reads, answerBytes);
    call.round = 0;
  }
}

function unknownOutcome(cause: unknown): never {
  const { message, action } = toShardkeepError(cause);
  throw new ShardkeepError('OUTCOME_UNKNOWN', `The write was made, and could not be synced. ${message}`, {
    cause,
    action,
  });
}
