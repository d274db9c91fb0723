import { ignore } from '../protocol/errors.js';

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
      Promise.resolve(work()).then(resolve, reject);
    });
  } finally {
    stop.removeEventListener('abort', onAbort);
  }
}
