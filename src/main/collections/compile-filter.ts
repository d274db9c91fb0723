import { types } from 'node:util';
import { ShardkeepError } from '../../protocol/errors.js';
import { invalid } from '../../protocol/invalid.js';
import { allOf, EVERY_RECORD, type Test } from '../../protocol/records/filter.js';
import { KeySet } from '../../protocol/records/key-set.js';
import { kindOf, MAX_DEPTH, type Kind } from '../../protocol/records/kinds.js';
import { afterKey, fieldKey, NAN_BODY, TAGS } from '../../protocol/records/ordering.js';
import type { Path } from '../../protocol/records/paths.js';
import { withPrefix, type RawKey } from '../../protocol/tables/keys.js';
import { checkChoice, checkList, checkWholeNumber } from '../input.js';
import { checkSought, encoding } from '../tables/values.js';
import { pathOf } from './options.js';
import { copyItem } from './schemas/copy-item.js';

/** MongoDB-style: `{ age: { $gte: 18 }, 'address.city': 'Oslo' }`, or `{ $lt: 5 }` for plain values. Runs in the shards. */
export type Filter = Readonly<Record<string, unknown>>;

interface Place {
  path: Path;
  depth: number;
  /** The object that the operator is a field of. */
  siblings: Filter;
}

/** What `$type` takes. */
export type TypeName = Exclude<Kind, 'undefined'> | 'bool';

const TYPES: Record<TypeName, Kind> = {
  null: 'null',
  bool: 'boolean',
  boolean: 'boolean',
  number: 'number',
  bigint: 'bigint',
  string: 'string',
  bytes: 'bytes',
  date: 'date',
  array: 'array',
  object: 'object',
  map: 'map',
  set: 'set',
};

const OPERATORS: Record<string, (operand: unknown, place: Place) => Test> = {
  $eq: (operand, { path }) => among(path, [operand]),
  $ne: (operand, place) => not(OPERATORS.$eq(operand, place)),
  $gt: (operand, { path }) => compare(path, operand, 'above', false),
  $gte: (operand, { path }) => compare(path, operand, 'above', true),
  $lt: (operand, { path }) => compare(path, operand, 'below', false),
  $lte: (operand, { path }) => compare(path, operand, 'below', true),
  $in: (operand, { path }) => oneOf(path, listOf('$in', operand)),
  $nin: (operand, { path }) => not(oneOf(path, listOf('$nin', operand))),
  $all: (operand, { path, depth }) => {
    const tests = listOf('$all', operand).map((value) => compileValue(path, value, depth));
    return tests.length === 0 ? oneOf(path, []) : { is: 'and', tests };
  },
  $and: (operand, place) => ({ is: 'and', tests: compileEach('$and', operand, place) }),
  $or: (operand, place) => ({ is: 'or', tests: compileEach('$or', operand, place) }),
  $nor: (operand, place) => not({ is: 'or', tests: compileEach('$nor', operand, place) }),
  $not: (operand, { path, depth }) =>
    not(types.isRegExp(operand) ? regex(path, operand) : compileAt(path, operand, depth)),
  $exists: (operand, { path }) => {
    checkChoice('$exists', operand, [true, false, 1, 0]);
    return operand === true || operand === 1 ? { is: 'exists', path } : not({ is: 'exists', path });
  },
  $size: (operand, { path }) => ({
    is: 'size',
    path,
    length: checkWholeNumber('$size', operand, 0, Number.MAX_SAFE_INTEGER),
  }),
  $elemMatch: (operand, { path, depth }) => ({
    is: 'element',
    path,
    test: forElement(compileAt([], operand, depth)),
  }),
  $regex: (operand, { path, siblings }) => regex(path, operand, siblings.$options),
  $options: (operand, { siblings }) => {
    if (!('$regex' in siblings)) throw invalid('$options', 'next to a $regex', operand);
    // The `$regex` does the work, and this is left out.
    return EVERY_RECORD;
  },
  $type: (operand, { path }) => {
    const names = [operand].flat();
    for (const name of names) checkChoice('$type', name, Object.keys(TYPES));
    return { is: 'kind', path, kinds: names.map((name) => TYPES[name as TypeName]) };
  },
  $mod: (operand, { path }) => {
    const [divisor, remainder, ...rest] = listOf('$mod', operand) as number[];
    if (Number.isInteger(divisor) && divisor !== 0 && Number.isInteger(remainder) && rest.length === 0) {
      return { is: 'mod', path, divisor, remainder };
    }
    throw invalid('$mod', 'a whole divisor other than 0 and a whole remainder', operand);
  },
};

/** Checks a filter and reduces it to a test. A filter is data: nothing in it is ever run. */
export function compileFilter(filter: unknown): Test {
  checkSought('A filter', filter);
  return compileAt([], filter, 0);
}

function not(test: Test): Test {
  return { is: 'not', test };
}

function compileAt(path: Path, filter: unknown, depth: number): Test {
  if (kindOf(filter) !== 'object') throw invalid('A filter', 'a plain object', filter);
  if (depth >= MAX_DEPTH)
    throw invalid('A filter', `nested at most ${MAX_DEPTH} deep, with no cycle`, filter);
  const siblings = filter as Filter;
  const tests = Object.entries(siblings).map(([name, operand]) => {
    if (!name.startsWith('$'))
      return compileValue(path.length === 0 ? pathOf(name) : [...path, ...pathOf(name)], operand, depth + 1);
    if (Object.hasOwn(OPERATORS, name)) return OPERATORS[name](operand, { path, depth: depth + 1, siblings });
    const remedy =
      name === '$where'
        ? 'Pass a function as the condition instead.'
        : `The operators are ${Object.keys(OPERATORS).join(', ')}.`;
    throw new ShardkeepError('INVALID_ARGUMENT', `A filter cannot use ${name}. ${remedy}`);
  });
  return allOf(tests.filter((test) => test !== EVERY_RECORD));
}

function compileValue(path: Path, value: unknown, depth: number): Test {
  if (typeof value !== 'object') return among(path, [value]);
  const fields = kindOf(value) === 'object' ? Object.keys(value as object) : [];
  const operators = fields.filter((field) => field.startsWith('$'));
  if (operators.length === 0) return oneOf(path, [value]);
  if (operators.length < fields.length)
    throw invalid(`The filter on ${path.join('.')}`, 'all operators or all fields', fields);
  return compileAt(path, value, depth);
}

/** Tests of fields, negated ones too, pass over an element that has none. */
function forElement(test: Test): Test {
  if (isAboutFields(test)) return { is: 'fields', test };
  if (test.is === 'not') return not(forElement(test.test));
  return 'tests' in test ? { is: test.is, tests: test.tests.map(forElement) } : test;
}

function isAboutFields(test: Test): boolean {
  if ('path' in test) return test.path.length > 0;
  return 'tests' in test ? test.tests.every(isAboutFields) : test.is === 'not' && isAboutFields(test.test);
}

function compileEach(name: string, operand: unknown, { path, depth }: Place): Test[] {
  return listOf(name, operand).map((filter) => compileAt(path, filter, depth));
}

function listOf(name: string, operand: unknown): unknown[] {
  return Array.from(checkList(name, operand as unknown[]));
}

function keyOf(value: unknown): RawKey {
  return encoding('The filter', () => fieldKey(value));
}

function among(path: Path, values: unknown[]): Test {
  const keys = encoding('The filter', () => KeySet.of(values));
  const sole = values.length === 1 ? values[0] : undefined;
  return { is: 'in', path, keys, sole: typeof sole === 'object' ? copyItem(sole) : sole };
}

function oneOf(path: Path, values: unknown[]): Test {
  const isPattern = (value: unknown): boolean => typeof value === 'object' && types.isRegExp(value);
  const patterns = values.filter(isPattern).map((pattern) => regex(path, pattern));
  if (patterns.length === 0) return among(path, values);
  const others = values.filter((value) => !isPattern(value));
  const tests = others.length === 0 ? patterns : [oneOf(path, others), ...patterns];
  return tests.length === 1 ? tests[0] : { is: 'or', tests };
}

/** Only values of the operand's own kind compare with it, and NaN with nothing but itself. A BigInt counts as a number. */
function compare(path: Path, operand: unknown, side: 'above' | 'below', orEqual: boolean): Test {
  const key = keyOf(operand);
  const [kind] = key;
  const hasNaN = kind === TAGS.number || kind === TAGS.date;
  if (hasNaN && key === kind + NAN_BODY) return oneOf(path, orEqual ? [operand] : []);
  if (side === 'above')
    return { is: 'range', path, from: orEqual ? key : afterKey(key), to: withPrefix(kind).to as RawKey };
  return {
    is: 'range',
    path,
    from: hasNaN ? afterKey(kind + NAN_BODY) : kind,
    to: orEqual ? afterKey(key) : key,
  };
}

function regex(path: Path, pattern: unknown, options?: unknown): Test {
  const isRegExp = types.isRegExp(pattern);
  const flags = options ?? (isRegExp ? pattern.flags : '');
  try {
    if (!(isRegExp || typeof pattern === 'string') || typeof flags !== 'string') throw new TypeError();
    // With `g` or `y`, one test would affect the next.
    return {
      is: 'regex',
      path,
      pattern: new RegExp(isRegExp ? pattern.source : pattern, flags.replaceAll(/[gy]/g, '')),
    };
  } catch {
    throw invalid('$regex', 'a valid regular expression, with valid $options', pattern);
  }
}
