import type { RawKey } from '../tables/keys.js';
import { kindOf, type Kind } from './kinds.js';
import { fieldKey } from './ordering.js';
import { valuesAt, withElements, type Path } from './paths.js';

/** A filter, checked and reduced to a few kinds of test. It is plain data, and runs in any thread. */
export type Test =
  | { is: 'and' | 'or'; tests: Test[] }
  | { is: 'not'; test: Test }
  | { is: 'in'; path: Path; keys: ReadonlySet<RawKey> }
  /** From `from` up to, but not including, `to`. */
  | { is: 'range'; path: Path; from: RawKey; to: RawKey }
  | { is: 'regex'; path: Path; pattern: RegExp }
  | { is: 'kind'; path: Path; kinds: Kind[] }
  | { is: 'mod'; path: Path; divisor: number; remainder: number }
  | { is: 'exists'; path: Path }
  | { is: 'size'; path: Path; length: number }
  | { is: 'element'; path: Path; test: Test }
  /** The caller's own function. It never leaves the caller's thread. */
  | { is: 'predicate'; accepts: (record: unknown) => unknown };

export function passes(test: Test, record: unknown): boolean {
  switch (test.is) {
    case 'and':
      return test.tests.every((each) => passes(each, record));
    case 'or':
      return test.tests.some((each) => passes(each, record));
    case 'not':
      return !passes(test.test, record);
    case 'predicate':
      return Boolean(test.accepts(record));
    case 'exists':
      return valuesAt(record, test.path).some((value) => value !== undefined);
    case 'size':
      return valuesAt(record, test.path).some(
        (value) => Array.isArray(value) && value.length === test.length,
      );
    case 'element':
      return valuesAt(record, test.path).some(
        (value) => Array.isArray(value) && value.some((element) => passes(test.test, element)),
      );
    case 'in':
    case 'range':
    case 'regex':
    case 'kind':
    case 'mod':
      return withElements(valuesAt(record, test.path)).some((value) => accepts(test, value));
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
