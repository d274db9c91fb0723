import { setTimeout } from 'node:timers';
import { aborted, ShardkeepError } from './errors.js';
import { Slots } from './slots.js';
import type { Stop } from './stop.js';

/** A promise that is collected while it is pending can never settle, so whoever waits for it gives up, and frees what it holds. */
const abandoned = new FinalizationRegistry<(error: Error) => void>((reject) =>
  reject(
    new ShardkeepError(
      'ABORTED',
      'The call was abandoned: it waited for a promise that nothing can settle any more.',
    ),
  ),
);

/** Registering keeps a wait's memory until a full collection, so the many that end within this time are spared it. */
const REGISTER_AFTER_MS = 50;
const unregistered = new Slots<Wait>();
let isRegisteringDue = false;

function registerAll(): void {
  isRegisteringDue = false;
  for (const [, wait] of unregistered.entries()) wait.register();
}

/** The signal holds it, so once it is registered it must not reach the work, or that would never be collected. */
class Wait {
  readonly #reject: (error: unknown) => void;
  readonly #stop: Stop;
  readonly #slot = unregistered.add(this);
  #working: Promise<unknown> | undefined;
  #hasEnded = false;

  constructor(working: Promise<unknown>, reject: (error: unknown) => void, stop: Stop) {
    this.#working = working;
    this.#reject = reject;
    this.#stop = stop;
    if (!isRegisteringDue) setTimeout(registerAll, REGISTER_AFTER_MS).unref();
    isRegisteringDue = true;
    // The work has begun, and may have aborted the signal itself.
    if (stop.aborted) this.#onAbort();
    else stop.addEventListener('abort', this.#onAbort);
  }

  register(): void {
    abandoned.register(this.#working as Promise<unknown>, this.fail, this);
    unregistered.take(this.#slot);
    this.#working = undefined;
  }

  end(): void {
    if (this.#hasEnded) return;
    this.#hasEnded = true;
    if (this.#working === undefined) abandoned.unregister(this);
    else unregistered.take(this.#slot);
    this.#stop.removeEventListener('abort', this.#onAbort);
  }

  readonly fail = (error: unknown): void => {
    this.end();
    this.#reject(error);
  };

  readonly #onAbort = (): void => this.fail(this.#stop.reason);
}

/** Waits for work that is the caller's, and may never end. Rejects with the signal's reason as soon as it aborts. */
export function untilStopped<Value>(work: () => Value | PromiseLike<Value>, stop: Stop): Promise<Value> {
  return new Promise((resolve, reject) => {
    stop.throwIfAborted();
    const working = Promise.resolve(work());
    const wait = new Wait(working, reject, stop);
    const succeed = (value: Value): void => {
      wait.end();
      resolve(value);
    };
    working.then(succeed, wait.fail);
  });
}

/** Waits for work of the store's own, if there is any. A caller's signal ends the wait as ABORTED. */
export function stoppable(
  work: Promise<unknown> | undefined,
  stop: Stop | undefined,
): Promise<unknown> | undefined {
  if (work === undefined || stop === undefined) return work;
  return untilStopped(() => work, stop).catch((error: unknown) => {
    throw error === stop.reason && !(error instanceof ShardkeepError)
      ? aborted('The call was aborted', error)
      : error;
  });
}
