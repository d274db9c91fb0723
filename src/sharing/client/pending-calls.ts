import { Malformed, type ByteReader } from '../../protocol/byte-reader.js';
import { ignore, ShardkeepError, toShardkeepError } from '../../protocol/errors.js';
import { heapBytesForCalls } from '../../protocol/heap.js';
import { KIB, MAX_PENDING_OPERATIONS } from '../../protocol/limits.js';
import { PendingLimit } from '../../protocol/pending-limit.js';
import { Slots } from '../../protocol/slots.js';
import { ownerReplaced, ToClient, ToOwner } from '../wire/messages.js';
import { commits, type Method } from '../wire/methods.js';
import { frameOf, Outbox } from '../wire/outbox.js';
import { ERROR } from '../wire/values.js';
import { Call } from './call.js';
import { fateOf, outcomeUnknown, type Ending } from './fates.js';

/** The heap that a pending call takes, with room for all else that the program keeps. */
const HEAP_BYTES_PER_CALL = 2048;

export interface Watcher {
  /** Whether any caller is waiting for an answer. */
  onWaiting(isWaiting: boolean): void;
  /** A write has been answered that is not durable yet. `log` is the handle of an append's log, or 0. */
  onBuffered(log: number): void;
}

/** The calls that have not had their last answer, whichever owner is to give it. */
export class PendingCalls {
  /** It has a sink while a session takes the callers' calls. */
  readonly outbox = new Outbox();
  /** Counts the sessions. What was said in one means nothing in the next. */
  #session = 0;
  readonly #calls = new Slots<Call>();
  readonly #watcher: Watcher;
  readonly #limit: PendingLimit;
  readonly #maxWrites = Math.min(
    MAX_PENDING_OPERATIONS,
    Math.floor(heapBytesForCalls() / HEAP_BYTES_PER_CALL),
  );
  #sequence = 0;
  #awaited = 0;
  #writtenBytes = 0;
  #onSettled = ignore;

  constructor(watcher: Watcher, maxPendingBytes: number) {
    this.#watcher = watcher;
    this.#limit = new PendingLimit(maxPendingBytes);
  }

  get all(): Call[] {
    return this.#calls.entries().map(([, call]) => call);
  }

  get isWaiting(): boolean {
    return this.#awaited > 0;
  }

  /** Resolves once no caller is waiting. */
  settled(): Promise<void> {
    return this.isWaiting ? new Promise((resolve) => (this.#onSettled = resolve)) : Promise.resolve();
  }

  /** Encodes a call, which leaves with its frame or else with the next session. If it throws, the call was not made. */
  add(method: Method, handle: number, scope: number, args: unknown[]): Call {
    const { outbox } = this;
    const call = new Call(method, handle, scope, this.cancel);
    const start = outbox.begin(ToOwner.Call);
    const { writer } = outbox;
    call.id = this.#calls.add(call);
    try {
      writer.varint(call.id);
      writer.u8(method.number);
      writer.varint(handle);
      writer.varint(scope);
      method.args.write(writer, args, call);
      call.check?.();
      call.frame = outbox.frame;
      call.start = start;
      call.length = writer.length - start;
      this.#checkRoom(call);
      outbox.end();
    } catch (error) {
      outbox.abandon(start);
      this.#calls.take(call.id);
      call.end(error as Error);
      throw error;
    }
    call.sequence = ++this.#sequence;
    if (isHeavy(call)) this.#writtenBytes += call.length;
    this.#count(1);
    return call;
  }

  /** Asks for an idle iteration's next batch. */
  more(call: Call): void {
    call.isIdle = false;
    this.#count(1);
    this.outbox.send(ToOwner.More, call.id);
  }

  /** A call that an owner has is answered all the same, since only the owner knows whether it was too late. */
  readonly cancel = (call: Call, reason: Error): void => {
    if (call.hasEnded || call.cancelReason !== undefined) return;
    call.cancelReason = reason;
    if (this.outbox.sink === undefined) this.#fail(call, reason);
    else this.outbox.send(ToOwner.Cancel, call.id);
  };

  /** Takes a message of the owner's about a call. */
  take(type: number, frame: ByteReader): void {
    const call = this.#calls.get(frame.varint());
    if (call === undefined) throw new Malformed('a message is about a call that was not made');
    if (type === ToClient.Answer || type === ToClient.BufferedAnswer) {
      const value = call.method.result.read(frame);
      if (type === ToClient.BufferedAnswer)
        this.#watcher.onBuffered(call.kind === 'append' ? call.handle : 0);
      this.#forget(call, undefined);
      call.resolve(value);
    } else if (type === ToClient.Batch) {
      const items = call.method.result.read(frame) as unknown[];
      call.hasGiven ||= items.length > 0;
      call.isIdle = true;
      this.#count(-1);
      call.resolve(items);
    } else if (type === ToClient.Failure) this.#fail(call, call.explain(ERROR.read(frame)));
    else if (type === ToClient.Interruption) this.#settle(call, 'interruption');
    else if (type === ToClient.Ask) this.#ask(call, frame);
    else throw new Malformed(`a message has the type ${type}`);
  }

  /** Sends the calls that are waiting, in their order, and from then on each new one. */
  resume(sink: (frame: Buffer) => void): void {
    const { outbox } = this;
    outbox.flush();
    outbox.sink = sink;
    for (const call of this.all.sort((a, b) => a.sequence - b.sequence)) {
      sink(frameOf(call.bytes));
      call.isResent = true;
    }
  }

  /** The session has ended. Each call fails, or waits for the next. */
  suspend(ending: 'farewell' | 'death'): void {
    const { outbox } = this;
    outbox.sink = undefined;
    outbox.flush();
    this.#session++;
    for (const call of this.all) {
      const wasSent = call.isResent || call.frame?.isSent === true;
      [call.frame, call.isResent] = [{ bytes: call.frame?.bytes }, false];
      if (wasSent && ending === 'death') call.losses++;
      this.#settle(call, wasSent ? ending : 'farewell');
      if (call.isUrgent) this.#fail(call, ownerReplaced());
    }
  }

  /** For when no owner can be found. */
  failAll(error: Error): void {
    for (const call of this.all) this.#fail(call, error);
  }

  #checkRoom(call: Call): void {
    const maxCalls = commits(call.kind) ? this.#maxWrites : 2 * MAX_PENDING_OPERATIONS;
    if (this.#calls.size > maxCalls)
      throw new ShardkeepError(
        'OVERLOADED',
        `At most ${maxCalls} operations may be pending. Await earlier ones.`,
      );
    // The owner applies the limit to the values alone.
    if (!isHeavy(call) || this.#limit.admits(this.#writtenBytes, call.length - KIB)) return;
    throw new ShardkeepError(
      'OVERLOADED',
      `A write of ${call.length} bytes does not fit: ${this.#writtenBytes} are pending, and maxPendingBytes is ${this.#limit.bytes}. Await earlier writes, use writeStream, or raise the limit.`,
    );
  }

  #ask(call: Call, frame: ByteReader): void {
    const [callback, question, session] = [frame.varint(), frame.varint(), this.#session];
    void call.run(callback, frame).then((write) => {
      if (session !== this.#session || call.hasEnded) return;
      if (question === 0) {
        if (write === undefined) this.cancel(call, ownerReplaced());
        return;
      }
      const { outbox } = this;
      if (write === undefined) {
        outbox.send(ToOwner.Throw, question);
        return;
      }
      const start = outbox.begin(ToOwner.Return);
      const { writer } = outbox;
      try {
        writer.varint(question);
        const at = writer.skip(4);
        write(writer);
        writer.setU32(at, writer.length - at - 4);
        outbox.end();
      } catch (error) {
        outbox.abandon(start);
        call.noteThrown(toShardkeepError(error));
        outbox.send(ToOwner.Throw, question);
      }
    });
  }

  #settle(call: Call, ending: Ending): void {
    const fate = fateOf(call, ending);
    if (fate === 'unknown') this.#fail(call, outcomeUnknown());
    else if (call.isCalledOff)
      this.#fail(call, call.explain((call.cancelReason ?? ownerReplaced()) as ShardkeepError));
    else if (fate === 'fail') this.#fail(call, ownerReplaced());
  }

  #fail(call: Call, error: unknown): void {
    if (call.hasEnded) return;
    call.failure = error as Error;
    this.#forget(call, call.failure);
    call.reject(error);
  }

  #forget(call: Call, error: Error | undefined): void {
    this.#calls.take(call.id);
    if (isHeavy(call)) this.#writtenBytes -= call.length;
    if (!call.isIdle) this.#count(-1);
    call.end(error);
  }

  #count(change: 1 | -1): void {
    this.#awaited += change;
    if (this.#awaited === 0) this.#onSettled();
    if (this.#awaited === (change === 1 ? 1 : 0)) this.#watcher.onWaiting(change === 1);
  }
}

/** The facade itself bounds the input of the other writes. */
function isHeavy({ kind }: Call): boolean {
  return kind === 'write' || kind === 'append';
}
