import { inspect } from 'node:util';
import { ShardkeepError } from '../../protocol/errors.js';
import { decodeValue } from '../../protocol/records/codec.js';
import { kindOf } from '../../protocol/records/kinds.js';
import { formOf, intentOf } from './change-intent.js';
import { membersOf } from './item-parts.js';
import { callSynchronous } from './synchronous.js';

const UPDATE_OPERATOR = /^\$(set|setOnInsert|unset|inc|mul|min|max|rename|push|pop|pull|addToSet)$/;

/** Runs the caller's `change` on a stored item, and returns the item as the caller wants it. */
export function applyChange(before: Buffer, change: (item: never) => unknown): unknown {
  const argument = decodeValue(before);
  const formerMembers = membersOf(argument);
  const result = notingSplices(formerMembers, () => callSynchronous('change', change, argument));
  if (result === undefined) return argument;
  const intent = intentOf({
    original: decodeValue(before),
    argument,
    result,
    formerMembers,
    form: formOf(change),
  });
  if (intent === 'unclear') throw unclear(result);
  if (intent === 'mutation') return argument;
  if (isOperators(result) && !isOperators(argument)) {
    const message = `change returned the operators ${Object.keys(result).join(', ')}, which would replace the item, so nothing was updated. Pass them in place of the function, or mutate the item.`;
    throw new ShardkeepError('INVALID_ARGUMENT', message);
  }
  return result;
}

/** MongoDB's, as in `{ $set: { age: 4 } }`. */
export function isOperators(value: unknown): value is object {
  const fields = kindOf(value) === 'object' ? Object.keys(value as object) : [];
  return fields.length > 0 && fields.every((field) => UPDATE_OPERATOR.test(field));
}

/**
 * Adds what `splice` returns to `members`. Nothing else tells the `[]` of an idle `splice` from that of a `filter`.
 * Unlike a Proxy, a method that is not enumerable goes unnoticed by `structuredClone` and by comparisons.
 */
function notingSplices(members: Set<unknown>, run: () => unknown): unknown {
  function splice(this: unknown[], ...range: [start: number, count: number]): unknown[] {
    const removed: unknown[] = Array.prototype.splice.apply(this, range);
    members.add(removed);
    return removed;
  }
  const arrays = [...members].filter((member) => Array.isArray(member));
  for (const array of arrays)
    Object.defineProperty(array, 'splice', { value: splice, configurable: true, writable: true });
  try {
    return run();
  } finally {
    for (const array of arrays) Reflect.deleteProperty(array, 'splice');
  }
}

function unclear(result: unknown): ShardkeepError {
  const shown = inspect(result, { depth: 0, maxArrayLength: 4, maxStringLength: 20, breakLength: Infinity });
  return new ShardkeepError(
    'INVALID_ARGUMENT',
    `change returned ${shown}, which may or may not be meant to replace the item, so nothing was updated. To mutate the item, put the body of change in braces and return nothing. To replace it, return a new object and leave the argument alone, or call set(id, item).`,
  );
}
