import { aborted, ignore, ShardkeepError } from './errors.js';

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
export async function untilStopped<Value>(
  work: () => Value | PromiseLike<Value>,
  stop: AbortSignal,
): Promise<Value> {
  stop.throwIfAborted();
  let onAbort = ignore;
  try {
    return await new Promise((resolve, reject) => {
      onAbort = () => reject(stop.reason as Error);
      stop.addEventListener('abort', onAbort);
      const working = Promise.resolve(work());
      abandoned.register(working, reject, onAbort);
      working.then(resolve, reject);
    });
  } finally {
    abandoned.unregister(onAbort);
    stop.removeEventListener('abort', onAbort);
  }
}

/** Waits for work of the store's own, if there is any. A caller's signal ends the wait as ABORTED. */
export function stoppable(
  work: Promise<unknown> | undefined,
  stop: AbortSignal | undefined,
): Promise<unknown> | undefined {
  if (work === undefined || stop === undefined) return work;
  return untilStopped(() => work, stop).catch((error: unknown) => {
    throw error === stop.reason && !(error instanceof ShardkeepError)
      ? aborted('The call was aborted', error)
      : error;
  });
}
