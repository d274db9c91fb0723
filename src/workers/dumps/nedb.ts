// NeDB appends a line for each change: a whole document, a deletion, or a change to an index.
import { kindOf, Refusal } from '../../protocol/records/kinds.js';
import { mapParts } from './extended-json.js';

/** The fields that only NeDB's files have. */
export const NEDB_MARKS = new Set(['$$deleted', '$$date', '$$indexCreated', '$$indexRemoved']);
/** The `_id` that NeDB gives a document, as `idOf` returns it. */
export const GENERATED_ID = /^"[A-Za-z\d]{16}"$/;

type Fields = Record<string, unknown>;

/** Text that is the same exactly for equal ids, and has no line break. */
export function idOf(value: unknown): string | undefined {
  const id = kindOf(value) === 'object' ? (value as Fields)._id : undefined;
  if (id === undefined || id === null) return undefined;
  if (typeof id === 'bigint') return String(id);
  return JSON.stringify(
    id,
    typeof id === 'object'
      ? (_field, part: unknown) => (typeof part === 'bigint' ? String(part) : part)
      : undefined,
  );
}

/** The id that a line is about, or `undefined` for a line about an index. */
export function subjectOf(line: unknown): string | undefined {
  const id = idOf(line);
  if (id !== undefined) return id;
  if (
    kindOf(line) === 'object' &&
    ('$$indexCreated' in (line as Fields) || '$$indexRemoved' in (line as Fields))
  )
    return undefined;
  throw new Refusal('no _id, which every document of NeDB has');
}

export function isDeletion(line: unknown): boolean {
  return (line as Fields).$$deleted === true;
}

export function reviveDates(value: unknown, depth = 0): unknown {
  if (kindOf(value) !== 'object' || !('$$date' in (value as Fields)))
    return mapParts(value, depth, reviveDates);
  const time = (value as Fields).$$date;
  // An invalid date has been written as null.
  if (typeof time === 'number' || time === null) return new Date(time ?? NaN);
  throw new Refusal('a $$date that is not a number');
}
