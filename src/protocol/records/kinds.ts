import { types } from 'node:util';

/** What a record may be made of. */
export type Kind =
  | 'undefined'
  | 'null'
  | 'boolean'
  | 'number'
  | 'bigint'
  | 'string'
  | 'bytes'
  | 'date'
  | 'array'
  | 'object'
  | 'map'
  | 'set';

/** `undefined` for what cannot be stored. It does not use `instanceof`, which fails across realms. */
export function kindOf(value: unknown): Kind | undefined {
  const type = typeof value;
  if (type === 'function' || type === 'symbol') return undefined;
  if (type !== 'object') return type;
  if (value === null) return 'null';
  if (Array.isArray(value)) return 'array';
  const prototype: unknown = Object.getPrototypeOf(value);
  if (prototype === Object.prototype || prototype === null || Object.getPrototypeOf(prototype) === null)
    return 'object';
  if (types.isUint8Array(value)) return 'bytes';
  if (types.isDate(value)) return 'date';
  if (types.isMap(value)) return 'map';
  return types.isSet(value) ? 'set' : undefined;
}

/** Why a value cannot be taken, and where in it the problem is. */
export class Refusal extends Error {
  readonly path: (string | number)[] = [];

  /** Such as `a function at tags.2`. */
  describe(): string {
    const path = this.path.length > 8 ? [...this.path.slice(0, 8), '…'] : this.path;
    return path.length === 0 ? this.message : `${this.message} at ${path.join('.')}`;
  }
}

/** Adds a step to the path of a refusal on its way out. */
export function within(step: string | number, error: unknown): unknown {
  if (error instanceof Refusal) error.path.unshift(step);
  return error;
}

export function unsupported(value: unknown): Refusal {
  if (typeof value !== 'object') return new Refusal(`a ${typeof value}`);
  return new Refusal(
    `an instance of ${(value as { constructor?: { name?: string } }).constructor?.name ?? 'a class'}`,
  );
}

export const MAX_DEPTH = 100;

export function checkDepth(depth: number): void {
  if (depth >= MAX_DEPTH) throw new Refusal(`a cycle, or nesting deeper than ${MAX_DEPTH} levels,`);
}
