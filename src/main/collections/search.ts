import { aborted } from '../../protocol/errors.js';
import { invalid } from '../../protocol/invalid.js';
import { firstEqualTo, type RecordQuery, type RecordReads } from '../../protocol/link/record-reads.js';
import { projectRows } from '../../protocol/link/rows.js';
import { allOf, conjuncts, type Test } from '../../protocol/records/filter.js';
import type { Path } from '../../protocol/records/paths.js';
import { either } from '../../protocol/stop.js';
import type { Row } from '../../protocol/tables/scans.js';
import {
  checkFields,
  checkList,
  checkSignal,
  checkWholeNumber,
  isSignal,
  refuseOptions,
  type Abortable,
} from '../input.js';
import { checkSought, encoding } from '../tables/values.js';
import type { Vantage } from '../tables/vantage.js';
import type { FieldHints, PathHint } from './field-paths.js';
import { checkSort, pathOf } from './options.js';
import { hasPredicate, selectorFor } from './predicates.js';

const MAX_FIELDS = 1000;

type Sort = Readonly<Record<string, 1 | -1>>;

/** Which of the matches, and in what order. */
export interface SearchOptions<Item = unknown> extends Abortable {
  /** By field path, 1 for ascending and -1 for descending. Default, and among equals: insertion order. */
  sort?: Sort | (Sort & FieldHints<Item, 1 | -1>);
  /** How many matches to pass over, after sorting. Default 0. */
  skip?: number;
  /** The most matches to yield, after `skip`. Default: all. */
  limit?: number;
  /** Each item has only these field paths. Default: the whole item. */
  fields?: readonly PathHint<Item>[];
}

/** A search, divided between the shards and the caller's thread. */
export interface Search {
  query: RecordQuery;
  /** The part of the condition that has the caller's functions in it. */
  select: ((rows: Row[]) => Promise<Row[]>) | undefined;
  /** With `select`, which needs whole records, these are picked here. */
  fields?: Path[] | undefined;
  skip: number;
  limit: number;
}

/** For a call whose only option is `signal`. It takes the options and the next argument, where `map` puts an index and an array. */
export function signalOnly(call: string, [options, next]: readonly unknown[], taken = 'signal'): Abortable {
  refuseOptions(call, options, `no option but ${taken}`);
  // MongoDB's `justOne` and `upsert` were once passed like this.
  if (options === true || (options === 1 && !Array.isArray(next)))
    throw invalid(`The options of ${call}`, 'an object', options);
  return { signal: isSignal(options) ? options : (options as Abortable | null | undefined)?.signal };
}

export function checkSearch(
  reads: RecordReads,
  vantage: Pick<Vantage, 'check' | 'signal'>,
  test: Test,
  options: SearchOptions,
): Search {
  const {
    sort = {},
    skip = 0,
    limit = Infinity,
    fields,
    signal,
  } = checkFields('options', options, ['sort', 'skip', 'limit', 'fields', 'signal']);
  checkWholeNumber('skip', skip, 0, Number.MAX_SAFE_INTEGER);
  if (limit !== Infinity) checkWholeNumber('limit', limit, 0, Number.MAX_SAFE_INTEGER);
  checkSignal(signal);
  const order = checkSort('sort', sort);
  const check = (): void => {
    vantage.check();
    if (signal?.aborted === true) throw aborted('The search was aborted', signal.reason);
  };
  const stop = signal && vantage.signal ? either(signal, vantage.signal) : (signal ?? vantage.signal);
  const query = {
    test,
    sort: order,
    limit: limit === 0 ? 0 : skip + limit,
    withValues: true,
    fields: fields === undefined ? undefined : checkPicked(fields),
    check,
    signal: stop,
  };
  if (!hasPredicate(test)) return { query, select: undefined, skip, limit };
  const tests = conjuncts(test);
  const select = selectorFor(allOf(tests.filter(hasPredicate)), (rows, part) =>
    reads.filter(rows, { ...query, test: part }),
  );
  return {
    query: {
      ...query,
      test: allOf(tests.filter((each) => !hasPredicate(each))),
      limit: Infinity,
      fields: undefined,
    },
    select,
    fields: query.fields,
    skip,
    limit,
  };
}

function checkPicked(fields: readonly string[]): Path[] {
  if (checkList('fields', fields).length > MAX_FIELDS)
    throw invalid('fields', `at most ${MAX_FIELDS} paths`, fields.length);
  return Array.from(fields, (field) => {
    const path = pathOf(field);
    // Elsewhere these mean all fields, or all but one. Here each item would come back empty.
    if (path.includes('*') || /^-\p{L}|^-_/u.test(field))
      throw invalid('Each of fields', 'a path to keep, with no * and no - before it', field);
    return path;
  });
}

/** Yields the matching records a batch at a time. They are those of one moment. */
export function search(reads: RecordReads, request: Search): AsyncGenerator<Row[]> {
  const batches = reads.search(request.query);
  return request.select === undefined && request.skip === 0 ? batches : narrow(batches, request);
}

export function queryForItem(
  item: unknown,
  { check, signal }: Pick<Vantage, 'check' | 'signal'>,
): RecordQuery {
  checkSought('The item', item);
  return { ...encoding('The item', () => firstEqualTo(item)), check, signal };
}

async function* narrow(batches: AsyncIterable<Row[]>, request: Search): AsyncGenerator<Row[]> {
  let { skip, limit } = request;
  for await (const found of batches) {
    const rows = request.select === undefined ? found : await request.select(found);
    const batch = rows.slice(skip, skip + limit);
    skip = Math.max(0, skip - rows.length);
    limit -= batch.length;
    yield projectRows(batch, request.fields);
    if (limit === 0) return;
  }
}
