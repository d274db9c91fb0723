import type { Selection } from '../../protocol/link/keyspaces.js';
import {
  EVERYTHING,
  intersect,
  successor,
  withPrefix,
  type RawKey,
  type RawRange,
} from '../../protocol/tables/keys.js';
import { checkChoice, checkFields, checkWholeNumber } from '../input.js';

/** Which keys, and in what order. Bounds that are given together all apply. */
export interface KeyRange<Key> {
  /** The lower bound, itself left out. */
  gt?: Key;
  /** The lower bound, itself included. */
  gte?: Key;
  /** The upper bound, itself left out. */
  lt?: Key;
  /** The upper bound, itself included. */
  lte?: Key;
  /** Only keys whose bytes start with these. */
  prefix?: Key;
  /** From the greatest key down. The bounds keep their meaning. Default false. */
  reverse?: boolean;
  /** The most keys, counted from the end at which the order starts. Default: all. */
  limit?: number;
}

/** Which keys, in no order. */
export type KeyBounds<Key> = Omit<KeyRange<Key>, 'reverse' | 'limit'>;

/** The result shares nothing with the caller's range. */
export function toSelection<Key>(
  range: KeyRange<Key>,
  encodings: { encodeKey(key: Key): RawKey },
): Selection {
  checkFields('range', range, ['gt', 'gte', 'lt', 'lte', 'prefix', 'reverse', 'limit']);
  const { gt, gte, lt, lte, prefix, reverse = false, limit = Infinity } = range;
  checkChoice('reverse', reverse, [true, false]);
  if (limit !== Infinity) checkWholeNumber('limit', limit, 0, Number.MAX_SAFE_INTEGER);
  const bounds: RawRange[] = [];
  if (gt !== undefined) bounds.push({ from: successor(encodings.encodeKey(gt)), to: undefined });
  if (gte !== undefined) bounds.push({ from: encodings.encodeKey(gte), to: undefined });
  if (lt !== undefined) bounds.push({ from: '', to: encodings.encodeKey(lt) });
  if (lte !== undefined) bounds.push({ from: '', to: successor(encodings.encodeKey(lte)) });
  if (prefix !== undefined) bounds.push(withPrefix(encodings.encodeKey(prefix)));
  return { range: bounds.reduce(intersect, EVERYTHING), reverse, limit };
}

export function toBounds<Key>(range: KeyBounds<Key>, encodings: { encodeKey(key: Key): RawKey }): RawRange {
  return toSelection(checkFields('range', range, ['gt', 'gte', 'lt', 'lte', 'prefix']), encodings).range;
}
