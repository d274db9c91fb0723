import { aborted, ShardkeepError } from './errors.js';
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

/** Waits for work that is the caller's, and may never end. Rejects with the signal's reason as soon as it aborts. */
export function untilStopped<Value>(work: () => Value | PromiseLike<Value>, stop: Stop): Promise<Value> {
  return new Promise((resolve, reject) => {
    stop.throwIfAborted();
    const working = Promise.resolve(work());
    const { succeed, fail } = watch(resolve, reject, stop);
    abandoned.register(working, fail, fail);
    working.then(succeed, fail);
  });
}

/** It is apart from `untilStopped`, so that nothing which the signal holds can reach the work, or that would never be collected. */
function watch<Value>(
  resolve: (value: Value) => void,
  reject: (error: unknown) => void,
  stop: Stop,
): { succeed: (value: Value) => void; fail: (error: unknown) => void } {
  const end = (): void => {
    abandoned.unregister(fail);
    stop.removeEventListener('abort', onAbort);
  };
  const onAbort = (): void => fail(stop.reason);
  const fail = (error: unknown): void => {
    end();
    reject(error);
  };
  const succeed = (value: Value): void => {
    end();
    resolve(value);
  };
  // The work has begun, and may have aborted the signal itself.
  if (stop.aborted) onAbort();
  else stop.addEventListener('abort', onAbort);
  return { succeed, fail };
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
