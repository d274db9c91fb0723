import { ShardkeepError } from '../../protocol/errors.js';
import { invalid } from '../../protocol/invalid.js';
import type { Test } from '../../protocol/records/filter.js';
import { kindOf, MAX_DEPTH } from '../../protocol/records/kinds.js';
import type { Path } from '../../protocol/records/paths.js';
import {
  encodeUpdate,
  OPERATORS,
  type Operator,
  type Push,
  type Step,
} from '../../protocol/records/update.js';
import { checkChoice, checkFields, checkList } from '../input.js';
import { checkSought, encoding } from '../tables/values.js';
import { isOperators } from './apply-change.js';
import { compileFilter } from './compile-filter.js';
import { checkSort, pathOf } from './options.js';

type Modifiers = Partial<Record<'$each' | '$position' | '$sort' | '$slice', unknown>>;

/** MongoDB's `$`, `$[]` and `$[name]`. */
const POSITIONAL = /^\$(\[.*\])?$/;

/** Checks update operators, and captures them. They are data: nothing in them is ever run. */
export function compileUpdate(update: unknown): { steps: Step[]; encoded: Buffer } {
  const operators = kindOf(update) === 'object' ? Object.entries(update as object) : [];
  if (operators.length === 0)
    throw invalid('change', 'a function, or operators such as { $set: { age: 4 } }', update);
  checkSought('An update', update);
  const steps: Step[] = [];
  for (const [name, fields] of operators) {
    const is = checkOperator(name);
    if (kindOf(fields) !== 'object') throw invalid(is, 'an object of field paths', fields);
    for (const [field, operand] of Object.entries(fields as object))
      steps.push({ is, path: checkPath(field), operand: checkOperand(is, field, operand) } as Step);
  }
  if (steps.length > 1) checkApart(steps);
  return { steps, encoded: encoding('The update', () => encodeUpdate(steps)) };
}

function checkOperator(name: string): Operator {
  const operator = OPERATORS.find((each) => each === name);
  if (operator !== undefined) return operator;
  const message = name.startsWith('$')
    ? `An update cannot use ${name}. The operators are ${OPERATORS.join(', ')}. For anything else, pass a function.`
    : `An update has the field ${JSON.stringify(name)} outside an operator. Put it in $set, or replace the whole item with set(id, item).`;
  throw new ShardkeepError('INVALID_ARGUMENT', message);
}

function checkPath(field: string): Path {
  const path = pathOf(field);
  if (path.length > MAX_DEPTH) throw invalid('A field path', `at most ${MAX_DEPTH} names long`, field);
  if (path.some((step) => POSITIONAL.test(step)))
    throw invalid('A field path', "without $ and $[]. Give the element's number, or pass a function", field);
  return path;
}

function checkOperand(is: Operator, field: string, operand: unknown): unknown {
  switch (is) {
    case '$set':
    case '$setOnInsert':
      if (!isOperators(operand)) return operand;
      throw invalid(
        `The ${is} of ${field}`,
        `a value. An operator goes outside, as in { ${Object.keys(operand)[0]}: { ${field}: … } }`,
        operand,
      );
    case '$unset':
      // `{ $unset: { token: isExpired } }` reads as a condition, and MongoDB would remove the field anyway.
      if (operand === false || operand === undefined)
        throw invalid(`The $unset of ${field}`, "true, 1 or ''", operand);
      return undefined;
    case '$inc':
      if (typeof operand === 'bigint' || Number.isFinite(operand)) return operand;
      throw invalid(`The $inc of ${field}`, 'a finite number or a BigInt', operand);
    case '$min':
    case '$max':
      // These sort before all others, so one `$min` would keep them for good.
      if (operand === undefined || operand === null || isNotANumber(operand))
        throw invalid(`The ${is} of ${field}`, 'a value other than null, NaN or an invalid Date', operand);
      return operand;
    case '$push':
      return checkPush(modifiersOf(is, operand, ['$each', '$position', '$sort', '$slice']));
    case '$addToSet':
      return modifiersOf(is, operand, ['$each']).$each;
    case '$pull':
      return testOfPull(operand);
  }
}

function isNotANumber(value: unknown): boolean {
  return Number.isNaN(kindOf(value) === 'date' ? Number(value) : value);
}

/** A plain value stands for an `$each` of one. */
function modifiersOf(is: Operator, operand: unknown, known: (keyof Modifiers)[]): Modifiers {
  const hasModifiers =
    kindOf(operand) === 'object' && Object.keys(operand as object).some((name) => name.startsWith('$'));
  if (!hasModifiers) return { $each: [operand] };
  const modifiers = checkFields(`the modifiers of ${is}`, operand as Modifiers, known);
  return { ...modifiers, $each: checkList('$each', modifiers.$each as unknown[]) };
}

function checkPush({ $each, $position, $sort = {}, $slice }: Modifiers): Push {
  const integer = (name: string, value: unknown): number | null => {
    if (value === undefined || Number.isSafeInteger(value)) return (value as number | undefined) ?? null;
    throw invalid(name, 'an integer', value);
  };
  const sort =
    typeof $sort === 'object'
      ? checkSort('$sort', $sort)
      : [{ path: [], isDescending: checkChoice('$sort', $sort, [1, -1]) === -1 }];
  return {
    values: $each as unknown[],
    position: integer('$position', $position),
    sort,
    slice: integer('$slice', $slice),
  };
}

/** An object is a filter on the element. Anything else is a value to equal, or a pattern. */
function testOfPull(operand: unknown): Test {
  return compileFilter({ $elemMatch: kindOf(operand) === 'object' ? operand : { $in: [operand] } });
}

function checkApart(steps: readonly Step[]): void {
  // Each ends with a dot, so a path sorts just before those within it.
  const names = steps.map(({ path }) => `${path.join('.')}.`).sort();
  const clash = names.findIndex((name, index) => index > 0 && name.startsWith(names[index - 1]));
  if (clash < 0) return;
  const [outer, inner] = [names[clash - 1], names[clash]].map((name) => name.slice(0, -1));
  const problem = outer === inner ? `${outer} twice` : `both ${outer} and ${inner}`;
  throw new ShardkeepError(
    'INVALID_ARGUMENT',
    `An update cannot change ${problem}. Make two calls, or pass a function.`,
  );
}
