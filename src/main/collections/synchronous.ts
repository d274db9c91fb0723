import { types } from 'node:util';
import { ignore } from '../../protocol/errors.js';
import { invalid } from '../../protocol/invalid.js';

/** Calls a function of the caller's whose promise would be taken for its answer: as a predicate's, it is truthy. */
export function callSynchronous(name: string, callback: (item: never) => unknown, item: unknown): unknown {
  const result = callback(item as never);
  if (typeof (result as Partial<PromiseLike<unknown>> | null | undefined)?.then !== 'function') return result;
  // The refusal reports the mistake, so a later rejection must not end the process.
  if (types.isPromise(result)) result.catch(ignore);
  throw invalid(name, 'synchronous (await what it needs before the call)', callback);
}
