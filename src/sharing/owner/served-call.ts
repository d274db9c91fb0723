import { ignore, ShardkeepError } from '../../protocol/errors.js';
import type { Calls } from '../../protocol/link/calls.js';
import { Stopper, type Stop } from '../../protocol/stop.js';
import type { Codec, Serving } from '../wire/codecs.js';
import { ToClient } from '../wire/messages.js';
import type { Method } from '../wire/methods.js';
import type { Kind } from '../wire/signatures.js';
import type { Batches } from './batches.js';
import type { Replies } from './replies.js';
import type { ServedStore } from './served-store.js';

/** A client's call, from its arrival to its last answer. */
export class ServedCall implements Serving {
  readonly id: number;
  readonly method: Method;
  readonly kind: Kind;
  /** Whether it may come to wait for its caller. */
  dependsOnCaller = false;
  /** For an iteration. */
  batches: Batches | undefined;
  /** The round of the read window that it counts in, or 0. */
  round = 0;
  /** As how many reads it counts there. */
  reads = 1;
  readonly #store: ServedStore;
  readonly #replies: Replies;
  #stop: Stopper | undefined;
  /** Set once its caller can no longer be asked. */
  #silence: Error | undefined;
  #beforeAnswer: (() => void) | undefined;

  constructor(id: number, method: Method, kind: Kind, store: ServedStore, replies: Replies) {
    this.#store = store;
    this.id = id;
    this.method = method;
    this.kind = kind;
    this.#replies = replies;
  }

  get opener(): Calls {
    return this.#store.calls;
  }

  get shards(): number {
    return this.#store.shards;
  }

  get stop(): Stop {
    return (this.#stop ??= new Stopper());
  }

  dependOnCaller(): void {
    this.dependsOnCaller = true;
  }

  ask<Argument, Result>(
    callback: number,
    codecs: [Codec<Argument>, Codec<Result>],
    argument: Argument,
  ): Promise<Result> {
    if (this.#silence === undefined) return this.#replies.ask(this, callback, codecs, argument);
    const refusal = Promise.reject(this.#silence);
    refusal.catch(ignore);
    return refusal;
  }

  tell<Argument>(callback: number, codec: Codec<Argument>, argument: Argument): void {
    if (this.#silence === undefined)
      this.#replies.send(ToClient.Ask, this.id, codec, argument, [callback, 0]);
  }

  beforeAnswer(listener: () => void): void {
    this.#beforeAnswer = listener;
  }

  /** It ends wherever it can. A write that no longer needs its caller goes on. */
  cancel(): void {
    const reason = new ShardkeepError('ABORTED', 'The call was aborted.');
    this.#stop?.abort(reason);
    this.#fallSilent(reason);
  }

  /** Comes before the last answer, after which the caller gives the id to another call. */
  end(): void {
    this.#beforeAnswer?.();
    this.#fallSilent(HAS_ENDED);
  }

  #fallSilent(reason: Error): void {
    this.#silence ??= reason;
    if (this.dependsOnCaller) this.#replies.withdrawQuestions(this, reason);
  }
}

const HAS_ENDED = new ShardkeepError('CLOSED', 'The call has ended.');
