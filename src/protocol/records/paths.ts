import { kindOf } from './kinds.js';

/** The steps of a dotted field name. No steps mean the record itself. */
export type Path = readonly string[];

const ARRAY_INDEX = /^(0|[1-9]\d*)$/;

export function isArrayIndex(step: string): boolean {
  return ARRAY_INDEX.test(step);
}

/**
 * The values at a path: a step into an array picks an element if it is a number, and otherwise goes into each
 * element. A path that leads nowhere gives `undefined`, never no value. Stored index entries are made of these.
 */
export function valuesAt(record: unknown, path: Path): unknown[] {
  return follow(record, path, (array) => (array.length === 0 ? [undefined] : array));
}

/**
 * Those of `valuesAt` that a filter sees. As in MongoDB, only an object in an array can lack a field,
 * so `a.b` is not null in `{ a: [1] }` or `{ a: [] }`.
 */
export function testedValuesAt(record: unknown, path: Path): unknown[] {
  return follow(record, path, objectsIn);
}

/** The one value at a path. If that goes into the elements of an array, it is the list of what they have there. */
export function gatheredAt(record: unknown, path: Path): unknown {
  const route = { hasBranched: false };
  const values = follow(record, path, (array) => {
    route.hasBranched = true;
    return array;
  });
  return route.hasBranched ? values.filter((value) => value !== undefined) : values[0];
}

/** An array counts as itself and as each of its elements. */
export function withElements(values: unknown[]): unknown[] {
  if (!values.some(Array.isArray)) return values;
  return values.flatMap((value) => (Array.isArray(value) ? [value, ...(value as unknown[])] : [value]));
}

/** An array counts as its elements alone. */
export function elementsOf(values: unknown[]): unknown[] {
  return values.flat();
}

type Holders = (array: unknown[]) => unknown[];

function objectsIn(array: unknown[]): unknown[] {
  return array.filter((element) => kindOf(element) === 'object');
}

function follow(record: unknown, path: Path, holdersIn: Holders): unknown[] {
  let values = [record];
  for (const step of path) {
    values =
      values.length === 1
        ? stepInto(values[0], step, holdersIn)
        : values.flatMap((value) => stepInto(value, step, holdersIn));
  }
  return values;
}

function stepInto(value: unknown, step: string, holdersIn: Holders): unknown[] {
  if (!Array.isArray(value)) return [fieldOf(value, step)];
  if (isArrayIndex(step)) return [value[Number(step)]];
  return holdersIn(value).map((element) => fieldOf(element, step));
}

function fieldOf(value: unknown, field: string): unknown {
  const isOwn = kindOf(value) === 'object' && Object.hasOwn(value as object, field);
  return isOwn ? (value as Record<string, unknown>)[field] : undefined;
}
