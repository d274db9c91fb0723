import type { Test } from '../../protocol/records/filter.js';
import { intersect, withPrefix, type RawRange } from '../../protocol/tables/keys.js';
import type { ScanRequest } from '../../protocol/tables/scans.js';
import type { IndexDescription } from './description.js';
import { entryRange, SEVERAL_VALUES } from './index-keys.js';

const MAX_PREFIXES = 10_000;

/** Who does what. An index only narrows down the records that the shards then test. */
export interface Plan {
  inShards: Pick<ScanRequest, 'filter' | 'index'>;
  /** What is left for the caller's thread, because it has the caller's functions in it. */
  rest: Test | undefined;
}

export function plan(test: Test, indexes: readonly IndexDescription[]): Plan {
  const all = conjuncts(test);
  const data = all.filter((each) => !hasPredicate(each));
  const rest = all.filter(hasPredicate);
  const uses = indexes.filter(({ ready }) => ready).map((index) => useOf(index, data));
  const best = uses
    .filter(({ score }) => score > 0)
    .sort((a, b) => b.score - a.score)
    .at(0);
  return {
    inShards: { filter: allOf(data), index: best && { table: best.table, ranges: best.ranges } },
    rest: allOf(rest),
  };
}

function allOf(tests: Test[]): Test | undefined {
  return tests.length > 1 ? { is: 'and', tests } : tests.at(0);
}

function conjuncts(test: Test): Test[] {
  return test.is === 'and' ? test.tests.flatMap(conjuncts) : [test];
}

function hasPredicate(test: Test): boolean {
  if (test.is === 'and' || test.is === 'or') return test.tests.some(hasPredicate);
  return test.is === 'not' ? hasPredicate(test.test) : test.is === 'predicate';
}

/** An index serves equality on its first fields, and then a range on the next. */
function useOf(
  { fields, table, uniqueTable }: IndexDescription,
  tests: Test[],
): { table: number; ranges: RawRange[]; score: number } {
  let prefixes = [''];
  for (const [position, field] of fields.entries()) {
    const onField = tests.filter((test) => 'path' in test && test.path.join('.') === field);
    const equality = onField.find((test) => test.is === 'in');
    if (equality !== undefined && prefixes.length * equality.keys.size <= MAX_PREFIXES) {
      prefixes = prefixes.flatMap((prefix) => [...equality.keys].map((key) => prefix + key));
      continue;
    }
    const bounds: RawRange[] = onField.filter((test) => test.is === 'range');
    if (bounds.length === 0)
      return { table, ranges: prefixes.map(withPrefix).map(entryRange), score: 2 * position };
    const { from, to = '' } = bounds.reduce(intersect);
    const ranges = prefixes.map((prefix) => entryRange({ from: prefix + from, to: prefix + to }));
    // In an array, one element may meet one bound and another element the other.
    if (bounds.length > 1) ranges.push(withPrefix(SEVERAL_VALUES));
    return { table, ranges, score: 2 * position + 1 };
  }
  return {
    table,
    ranges: prefixes.map(withPrefix).map(entryRange),
    score: uniqueTable === null ? 2 * fields.length : 1000,
  };
}
