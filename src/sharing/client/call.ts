import { AsyncResource } from 'node:async_hooks';
import type { ByteReader } from '../../protocol/byte-reader.js';
import { aborted, ignore, ShardkeepError } from '../../protocol/errors.js';
import type { Stop } from '../../protocol/stop.js';
import { pick, type Callback, type Sending } from '../wire/codecs.js';
import { kindIn, type Method } from '../wire/methods.js';
import type { Kind } from '../wire/signatures.js';
import type { Frame } from '../wire/outbox.js';

/** What only some calls have. */
class Attachments {
  readonly callbacks: Callback[] = [];
  readonly endListeners: ((error: Error | undefined) => void)[] = [];
  /** The caller's functions run in the context of its call. */
  context: AsyncResource | undefined;
  /** What one of them has thrown. */
  thrown: { error: unknown } | undefined;
}

/** A call, from when it is made until its last answer. It keeps its bytes, since it may have to be sent to another owner. */
export class Call implements Sending {
  readonly method: Method;
  readonly kind: Kind;
  readonly handle: number;
  readonly scope: number;
  id = 0;
  /** Its place among the client's calls. */
  sequence = 0;
  frame: Frame | undefined;
  start = 0;
  length = 0;
  /** How many owners have died with it unanswered. */
  losses = 0;
  /** It sets up a session, and ends with that. */
  isUrgent = false;
  /** Whether the current owner has been sent it again. */
  isResent = false;
  /** For an iteration: whether its caller has been given items, and whether it has a batch and has not asked for more. */
  hasGiven = false;
  isIdle = false;
  hasEnded = false;
  /** The failure of an iteration that was idle. */
  failure: Error | undefined;
  cancelReason: Error | undefined;
  check: (() => void) | undefined;
  resolve: (value: unknown) => void = ignore;
  reject: (error: unknown) => void = ignore;
  readonly #cancel: (call: Call, reason: Error) => void;
  #attachments: Attachments | undefined;

  constructor(method: Method, handle: number, scope: number, cancel: (call: Call, reason: Error) => void) {
    this.method = method;
    this.kind = kindIn(method, scope);
    this.handle = handle;
    this.scope = scope;
    this.#cancel = cancel;
  }

  get bytes(): Buffer {
    return (this.frame?.bytes as Buffer).subarray(this.start, this.start + this.length);
  }

  offer(callback: Callback): number {
    const attachments = (this.#attachments ??= new Attachments());
    attachments.context ??= new AsyncResource('shardkeep');
    return attachments.callbacks.push(callback) - 1;
  }

  watch(stop: Stop): void {
    const reason = (): Error =>
      stop.reason instanceof ShardkeepError ? stop.reason : aborted('The call was aborted', stop.reason);
    if (stop.aborted) throw reason();
    const onAbort = (): void => this.#cancel(this, reason());
    stop.addEventListener('abort', onAbort);
    this.onEnd(() => stop.removeEventListener('abort', onAbort));
  }

  onEnd(listener: (error: Error | undefined) => void): void {
    (this.#attachments ??= new Attachments()).endListeners.push(listener);
  }

  /** Runs one of its callbacks. It gives nothing if that throws. */
  run(number: number, argument: ByteReader): Promise<Awaited<ReturnType<Callback>> | undefined> {
    const attachments = (this.#attachments ??= new Attachments());
    const callback = pick(attachments.callbacks, number);
    return (attachments.context as AsyncResource)
      .runInAsyncScope(callback, undefined, argument)
      .catch((error: unknown) => {
        this.noteThrown(error);
        return undefined;
      });
  }

  noteThrown(error: unknown): void {
    (this.#attachments ??= new Attachments()).thrown ??= { error };
  }

  /** Whether its caller's signal or function is why it fails, if it does. */
  get isCalledOff(): boolean {
    return this.cancelReason !== undefined || this.#attachments?.thrown !== undefined;
  }

  /** Gives the caller its own error, where that is the cause. The owner has had only a stand-in for it. */
  explain(error: ShardkeepError): unknown {
    if (error.code === 'OUTCOME_UNKNOWN') return error;
    const thrown = this.#attachments?.thrown;
    if (thrown !== undefined) return thrown.error;
    return error.code === 'ABORTED' ? (this.cancelReason ?? error) : error;
  }

  end(error: Error | undefined): void {
    this.hasEnded = true;
    this.frame = undefined;
    if (this.#attachments !== undefined)
      for (const listener of this.#attachments.endListeners) listener(error);
  }
}
