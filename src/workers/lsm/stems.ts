// The entries of an index that have one value differ only in the number of the record at their end. What comes before
// that is their stem. Filters hold stems as well as keys, so a search for a value passes over most runs, as a get does.
import { RECORD_KEY_BYTES } from '../../protocol/records/record-key.js';
import { hasDeadline, Kind, type Entry } from './entry.js';
import { firstEndingAfter, hashOf, isBefore, type Range } from './keys.js';
import type { Run } from './runs.js';

/** A file does not know which tables are indexes, so every entry that could be in one has a stem. */
export function stemHashOf({ key, kind, start, end }: Entry): number | undefined {
  const hasValue = kind === Kind.Block || hasDeadline(kind) || (kind === Kind.Value && end > start);
  return hasValue || key.length <= RECORD_KEY_BYTES
    ? undefined
    : hashOf(key.bytes, key.length - RECORD_KEY_BYTES);
}

/** The runs that may have entries in a range of an index. All keys in it must have `range.from` for their stem. */
export function runsWithStem(runs: readonly Run[], range: Range): Run[] {
  const { from, to } = range;
  const hash = hashOf(from, from.length);
  return runs.filter(({ slices }) => {
    let index = firstEndingAfter(slices, from, from.length);
    for (; index < slices.length && isBefore(slices[index].from, to); index++)
      if (slices[index].source.mayHoldStem(from, hash)) return true;
    return false;
  });
}
