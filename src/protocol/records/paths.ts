import { kindOf } from './kinds.js';

/** The steps of a dotted field name. No steps mean the record itself. */
export type Path = readonly string[];

const ARRAY_INDEX = /^(0|[1-9]\d*)$/;

/**
 * The values at a path, as MongoDB finds them: a step into an array picks an element if it is a number,
 * and otherwise goes into each element. A path that leads nowhere gives `undefined`, never no value.
 */
export function valuesAt(record: unknown, path: Path): unknown[] {
  let values = [record];
  for (const step of path) {
    values =
      values.length === 1 ? stepInto(values[0], step) : values.flatMap((value) => stepInto(value, step));
  }
  return values;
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

function stepInto(value: unknown, step: string): unknown[] {
  if (!Array.isArray(value)) return [fieldOf(value, step)];
  if (ARRAY_INDEX.test(step)) return [value[Number(step)]];
  return value.length === 0 ? [undefined] : value.map((element) => fieldOf(element, step));
}

function fieldOf(value: unknown, field: string): unknown {
  const isOwn = kindOf(value) === 'object' && Object.hasOwn(value as object, field);
  return isOwn ? (value as Record<string, unknown>)[field] : undefined;
}
