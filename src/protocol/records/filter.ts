import type { RawKey } from '../tables/keys.js';
import { digestOf } from './digest.js';
import type { KeySet } from './key-set.js';
import { kindOf, type Kind } from './kinds.js';
import { fieldKey } from './ordering.js';
import { testedValuesAt, withElements, type Path } from './paths.js';

/** A filter, checked and reduced to a few kinds of test. It is plain data, and runs in any thread. */
export type Test =
  | { is: 'and' | 'or'; tests: Test[] }
  | { is: 'not'; test: Test }
  /** `sole` is the value, if there is only one. An upsert needs it, and it is not sent. */
  | { is: 'in'; path: Path; keys: KeySet; sole?: unknown }
  /** From `from` up to, but not including, `to`. */
  | { is: 'range'; path: Path; from: RawKey; to: RawKey }
  | { is: 'regex'; path: Path; pattern: RegExp }
  | { is: 'kind'; path: Path; kinds: Kind[] }
  | { is: 'mod'; path: Path; divisor: number; remainder: number }
  | { is: 'exists'; path: Path }
  | { is: 'size'; path: Path; length: number }
  | { is: 'element'; path: Path; test: Test }
  /** Inside `element`: the element has fields, and they pass. */
  | { is: 'fields'; test: Test }
  /** The item is deeply equal to the one with this digest. */
  | { is: 'same'; digest: RawKey }
  /** The caller's own function. It never leaves the caller's thread. */
  | { is: 'predicate'; accepts: (record: unknown) => unknown; source?: unknown };

export const EVERY_RECORD: Test = { is: 'and', tests: [] };

/** The tests that must all pass. */
export function conjuncts(test: Test, found: Test[] = []): Test[] {
  if (test.is === 'and') for (const each of test.tests) conjuncts(each, found);
  else found.push(test);
  return found;
}

export function allOf(tests: Test[]): Test {
  return tests.length === 1 ? tests[0] : { is: 'and', tests };
}

/** The tests that a test is made of. */
export function partsOf(test: Test): Test[] {
  return 'tests' in test ? test.tests : 'test' in test ? [test.test] : [];
}

/** An element of an array is tested as a whole: if it is an array too, its own elements do not stand in for it. */
export function passes(test: Test, record: unknown, isElement = false): boolean {
  switch (test.is) {
    case 'and':
      return test.tests.every((each) => passes(each, record, isElement));
    case 'or':
      return test.tests.some((each) => passes(each, record, isElement));
    case 'not':
      return !passes(test.test, record, isElement);
    case 'predicate':
      return Boolean(test.accepts(record));
    case 'same':
      return digestOf(record) === test.digest;
    case 'exists':
      return testedValuesAt(record, test.path).some((value) => value !== undefined);
    case 'size':
      return testedValuesAt(record, test.path).some(
        (value) => Array.isArray(value) && value.length === test.length,
      );
    case 'element':
      return testedValuesAt(record, test.path).some(
        (value) => Array.isArray(value) && value.some((element) => passes(test.test, element, true)),
      );
    case 'fields':
      // To MongoDB, an array in an array is an object whose fields are its positions.
      if (Array.isArray(record)) return passes(test.test, Object.fromEntries(record.entries()));
      return kindOf(record) === 'object' && passes(test.test, record);
    case 'in':
    case 'range':
    case 'regex':
    case 'kind':
    case 'mod':
      if (isElement) return accepts(test, record);
      return withElements(testedValuesAt(record, test.path)).some((value) => accepts(test, value));
  }
}

function accepts(
  test: Extract<Test, { is: 'in' | 'range' | 'regex' | 'kind' | 'mod' }>,
  value: unknown,
): boolean {
  switch (test.is) {
    case 'in':
      return test.keys.has(fieldKey(value));
    case 'range': {
      const key = fieldKey(value);
      return key >= test.from && key < test.to;
    }
    case 'regex':
      return typeof value === 'string' && test.pattern.test(value);
    case 'kind':
      return test.kinds.includes(kindOf(value) as Kind);
    case 'mod':
      return typeof value === 'number' && Math.trunc(value) % test.divisor === test.remainder;
  }
}
