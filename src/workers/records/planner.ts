// Says which indexes can serve a search. It reads nothing: what it offers is all correct, and differs only in cost.
import { conjuncts, type Test } from '../../protocol/records/filter.js';
import { arrayFlag, arrayKey, IS_CUT, MAX_INDEXED_BYTES } from '../../protocol/records/index-keys.js';
import type { KeySet } from '../../protocol/records/key-set.js';
import { afterKey, NULL_KEY, TAGS } from '../../protocol/records/ordering.js';
import type { SortField } from '../../protocol/records/sorting.js';
import {
  intersect,
  rawFromText,
  withPrefix,
  type RawKey,
  type RawRange,
} from '../../protocol/tables/keys.js';
import type { Index } from './layouts.js';

const MAX_PREFIXES = 10_000;
const MAX_BRANCHES = 1000;
/** The score of an index that finds a record or two. */
export const PINPOINT = 1000;
/** An anchor, then the characters that stand for themselves and that no quantifier follows. */
const ANCHORED_TEXT =
  /^\^((?:(?:[^\\^$.|?*+()[\]{}\0\ud800-\udfff]|\\[\\^$.|?*+()[\]{}/-])(?![?*{]))+)(.*)$/s;

export interface EntryRange extends RawRange {
  /** Every entry in it is `from` and then a record's key, so filters can tell which runs have any. */
  isOneStem?: boolean;
}

/** The entries of one index that the matches are among. */
export interface IndexUse {
  index: Index;
  /** In order, and apart. */
  ranges: EntryRange[];
  /** The records with an array in this field are candidates too: one element may meet one bound, and another the other. */
  arraysAt: number | undefined;
  /** An entry with none of these flags is sure to match, if the use is exact. */
  doubts: number;
  /** Whether the ranges say all that the test does. */
  isExact: boolean;
  /** How many of the first fields must equal one of some values, and how many of those have only one. */
  equalFields: number;
  pinnedFields: number;
  /** 0 if the test does not narrow it down. */
  score: number;
}

/** The matches are among the entries of all these together. */
export interface Plan {
  uses: IndexUse[];
  isExact: boolean;
  score: number;
}

/** An index whose fields from `start` up to `end` are the first that the search sorts by. */
export interface Ordering {
  use: IndexUse;
  start: number;
  end: number;
  isDescending: boolean;
  /** Whether the entries that are equal in those fields are already in the search's order. */
  settlesTies: boolean;
}

/** An index that the test does not narrow down is left out, unless it starts with the field `sortedBy`. */
export function usesOf(test: Test, indexes: readonly Index[], sortedBy?: string): IndexUse[] {
  const tests = conjuncts(test);
  const byField = new Map<string, Test[]>();
  for (const each of tests) {
    const field = 'path' in each ? each.path.join('.') : '';
    if (byField.get(field)?.push(each) === undefined) byField.set(field, [each]);
  }
  const uses: IndexUse[] = [];
  for (const index of indexes) {
    const first = index.keys.fields.at(0);
    if (first === undefined) uses.push(...useOfDigests(index, tests));
    else if (byField.has(first) || first === sortedBy) uses.push(useOf(index, byField, tests.length));
  }
  return uses;
}

/** The most promising first. */
export function plansFor(test: Test, indexes: readonly Index[], uses = usesOf(test, indexes)): Plan[] {
  const plans = uses
    .filter(({ score }) => score > 0)
    .map((use) => ({ uses: [use], isExact: use.isExact, score: use.score }));
  const tests = conjuncts(test);
  for (const each of tests) {
    if (each.is !== 'or' || each.tests.length > MAX_BRANCHES) continue;
    const branches = each.tests.flatMap((branch) => plansFor(branch, indexes).slice(0, 1));
    if (branches.length < each.tests.length) continue;
    plans.push({
      uses: branches.flatMap((branch) => branch.uses),
      isExact: tests.length === 1 && branches.every(({ isExact }) => isExact),
      score: Math.min(PINPOINT, ...branches.map(({ score }) => score)) * 0.9,
    });
  }
  return plans.sort((a, b) => b.score - a.score);
}

export function orderingFor(uses: readonly IndexUse[], sort: readonly SortField[]): Ordering | undefined {
  const [{ isDescending }] = sort;
  const names = sort.map(({ path }) => path.join('.'));
  const orderings = uses.flatMap((use): Ordering[] => {
    const { fields } = use.index.keys;
    const start = fields.indexOf(names[0]);
    if (start < 0 || start > use.pinnedFields) return [];
    let served = 1;
    while (
      served < sort.length &&
      fields[start + served] === names[served] &&
      sort[served].isDescending === isDescending
    )
      served++;
    const end = start + served;
    // Otherwise the entries that are equal in those fields would lie in several ranges.
    if (use.ranges.length > 1 && use.equalFields > end) return [];
    return [{ use, start, end, isDescending, settlesTies: served === sort.length && end === fields.length }];
  });
  const rank = ({ use, start, end, settlesTies }: Ordering): number =>
    100 * use.score + 2 * (end - start) + Number(settlesTies);
  return orderings.sort((a, b) => rank(b) - rank(a)).at(0);
}

/** The entries of the records that have an array in this field of an index. */
export function arraysRange(position: number): EntryRange {
  const from = arrayKey(position);
  return { from, to: afterKey(from), isOneStem: true };
}

/** Whether a use gives each record once, in insertion order. */
export function isInRecordOrder({ index, ranges, equalFields }: IndexUse): boolean {
  return ranges.length === 1 && equalFields === index.keys.fields.length;
}

/** An index serves equality on its first fields, and then a range on the next. */
function useOf(index: Index, byField: ReadonlyMap<string, Test[]>, testCount: number): IndexUse {
  const { fields } = index.keys;
  const use: IndexUse = {
    index,
    ranges: [],
    arraysAt: undefined,
    doubts: IS_CUT,
    isExact: false,
    equalFields: 0,
    pinnedFields: 0,
    score: 0,
  };
  let prefixes = [''];
  let bounds: (RawRange & { isExact: boolean })[] = [];
  for (let position = 0; position < fields.length; position++) {
    // A field that the index has twice is covered once.
    const onField = fields.indexOf(fields[position]) < position ? [] : (byField.get(fields[position]) ?? []);
    let list: KeySet | undefined;
    for (const test of onField)
      if (test.is === 'in' && test.keys.size < (list?.size ?? Infinity)) list = test.keys;
    if (list === undefined || prefixes.length * list.size > MAX_PREFIXES) {
      bounds = onField.flatMap(boundOf);
      break;
    }
    const keys = list.list();
    prefixes = position === 0 ? keys : prefixes.flatMap((prefix) => keys.map((key) => prefix + key));
    // An array that lacks the field is listed under null, and a filter may not take it for null.
    if (keys[0] === NULL_KEY) use.doubts |= arrayFlag(position);
    if (prefixes.length === 1 && use.pinnedFields === position) use.pinnedFields++;
    use.equalFields++;
  }

  const position = use.equalFields;
  const { from, to = afterKey('') } = bounds.reduce<RawRange>(intersect, {
    from: position < fields.length ? NULL_KEY : '',
    to: undefined,
  });
  if (bounds.length > 1) use.arraysAt = position;
  if (bounds.length > 1 || (bounds.length === 1 && from === NULL_KEY)) use.doubts |= arrayFlag(position);
  use.ranges = from < to ? cutRanges(prefixes, from, to, position === fields.length) : [];
  use.isExact = position + bounds.length === testCount && bounds.every(({ isExact }) => isExact);
  use.score =
    index.isUnique && position === fields.length ? PINPOINT : 2 * position + Math.min(1, bounds.length);
  return use;
}

function useOfDigests(index: Index, tests: readonly Test[]): IndexUse[] {
  const same = tests.find((test) => test.is === 'same');
  if (same === undefined) return [];
  const ranges = [{ from: same.digest, to: afterKey(same.digest), isOneStem: true }];
  return [
    {
      index,
      ranges,
      arraysAt: undefined,
      doubts: 0,
      isExact: false,
      equalFields: 0,
      pinnedFields: 0,
      score: PINPOINT + 1,
    },
  ];
}

function boundOf(test: Test): (RawRange & { isExact: boolean })[] {
  if (test.is === 'range') return [{ from: test.from, to: test.to, isExact: true }];
  if (test.is !== 'regex') return [];
  const { source, flags } = test.pattern;
  const match = /[im]/.test(flags) || source.includes('|') ? null : ANCHORED_TEXT.exec(source);
  if (match === null) return [];
  const text = match[1].replaceAll(/\\(.)/g, '$1');
  return [{ ...withPrefix(TAGS.string + rawFromText(text)), isExact: match[2] === '' }];
}

/** The ranges of entries that cover ranges of whole keys. Those that differ only past the cut become one. */
function cutRanges(prefixes: readonly RawKey[], from: RawKey, to: RawKey, isOneStem: boolean): EntryRange[] {
  const ranges = prefixes.map((prefix): EntryRange => {
    const end = prefix + to;
    return {
      from: (prefix + from).slice(0, MAX_INDEXED_BYTES),
      to: end.length > MAX_INDEXED_BYTES ? afterKey(end.slice(0, MAX_INDEXED_BYTES)) : end,
      isOneStem,
    };
  });
  if (ranges.length === 1) return ranges;
  ranges.sort((a, b) => (a.from < b.from ? -1 : Number(a.from > b.from)));
  return ranges.filter((range, index) => range.from !== ranges[index - 1]?.from);
}
