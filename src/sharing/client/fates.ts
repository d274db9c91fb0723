import { ShardkeepError } from '../../protocol/errors.js';
import { commits } from '../wire/methods.js';
import type { Call } from './call.js';

/** A read that so many owners have died of is not given to another. */
const MAX_LOSSES = 10;

/**
 * How a session has left a call without its last answer.
 * - `farewell`: the call has not begun.
 * - `interruption`: it has begun, and was stopped without changing anything.
 * - `death`: nothing is known.
 */
export type Ending = 'farewell' | 'interruption' | 'death';

export function fateOf(
  { kind, hasGiven, isIdle, losses }: Call,
  ending: Ending,
): 'repeat' | 'fail' | 'unknown' {
  // The rest would be of another moment.
  if (hasGiven || isIdle) return 'fail';
  if (ending === 'farewell') return 'repeat';
  if (commits(kind)) return ending === 'death' ? 'unknown' : 'fail';
  return kind === 'work' || losses > MAX_LOSSES ? 'fail' : 'repeat';
}

export function outcomeUnknown(): ShardkeepError {
  return new ShardkeepError(
    'OUTCOME_UNKNOWN',
    'The owner of the shared store has died with this write in flight, so it has happened once or not at all. Another opener takes over. Read to find out, or repeat the write if that is harmless.',
  );
}
