// What the update operators do, as in MongoDB. It runs in any thread.
import { ShardkeepError } from '../errors.js';
import { MAX_CALL_ITEMS, MIB } from '../limits.js';
import { decodeValue, encodeValue } from './codec.js';
import { passes } from './filter.js';
import { kindOf, Refusal } from './kinds.js';
import { descending, fieldKey } from './ordering.js';
import { gatheredAt, isArrayIndex, type Path } from './paths.js';
import { encodePlain } from './plain-encoder.js';
import { MAX_RECORD_BYTES } from './record-key.js';
import type { Push, Step } from './update.js';

type Container = Record<string, unknown> | unknown[];

const BRACKETED = /^([^[]+)\[(\d+)\]/;

export interface Circumstances {
  /** The item is an upsert's new one. */
  isInsert?: boolean;
  /** For each `$pull` whose test has been run elsewhere, the places of the elements that are to go. */
  pulled?: ReadonlyMap<Step, ReadonlySet<number>>;
}

/** The bytes of a record after an update. */
export function updateRecord(record: Buffer, steps: readonly Step[], circumstances?: Circumstances): Buffer {
  const item = applyUpdate(decodeValue(record), steps, circumstances);
  const after = encodePlain(item) ?? encodeUpdated(item);
  if (after.length <= MAX_RECORD_BYTES) return after;
  const message = `An item may take at most ${MAX_RECORD_BYTES / MIB} MiB, and the update would make one of ${after.length} bytes, so nothing was updated.`;
  throw new ShardkeepError('TOO_LARGE', message);
}

/** Mutates the item, and returns it. It may come to hold the operands themselves. */
export function applyUpdate(
  item: unknown,
  steps: readonly Step[],
  { isInsert, pulled }: Circumstances = {},
): unknown {
  const padding = { nulls: 0 };
  for (const step of steps) {
    if (step.is === '$setOnInsert' && isInsert !== true) continue;
    const field = step.path[step.path.length - 1];
    if (step.is === '$unset' || step.is === '$pull') {
      remove(step, holderOf(item, step.path, step), field, pulled?.get(step));
      continue;
    }
    let holder = item;
    for (let depth = 0; depth < step.path.length; depth++) {
      const name = step.path[depth];
      if (!canHold(holder, name)) throw blocked(step, depth, holder);
      const old = read(holder, name);
      if (old === undefined) checkMissing(step, depth, holder);
      if (depth === step.path.length - 1) write(holder, name, resultOf(step, old), padding);
      else holder = old === undefined ? write(holder, name, {}, padding) : old;
    }
  }
  return item;
}

/** The array that a `$pull` looks through, if there is one. */
export function arrayAt(item: unknown, path: Path): unknown[] | undefined {
  const [holder, field] = [holderOf(item, path), path[path.length - 1]];
  const value = canHold(holder, field) ? read(holder, field) : undefined;
  return Array.isArray(value) ? value : undefined;
}

function encodeUpdated(item: unknown): Buffer {
  try {
    return encodeValue(item);
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    const message = `The updated item would have ${error.describe()}, so nothing was updated.`;
    throw new ShardkeepError('INVALID_ARGUMENT', message);
  }
}

/** With `step`, a path that only seems to lead somewhere is refused. */
function holderOf(item: unknown, path: Path, step?: Step): unknown {
  let [holder, value]: unknown[] = [undefined, item];
  for (const [depth, name] of path.entries()) {
    holder = value;
    value = canHold(holder, name) ? read(holder, name) : undefined;
    if (value === undefined && step !== undefined) checkMissing(step, depth, holder);
  }
  return holder;
}

/** Refuses a name that is missing but plainly means something: `tags[0]`, or a field of an array's elements. */
function checkMissing(step: Step, depth: number, holder: unknown): void {
  const name = step.path[depth];
  const hasField = (element: unknown): boolean =>
    kindOf(element) === 'object' && Object.hasOwn(element as object, name);
  if (Array.isArray(holder) && !isArrayIndex(name) && holder.some(hasField))
    throw blocked(step, depth, holder);
  const match = BRACKETED.exec(name);
  if (match !== null && canHold(holder, match[1]) && Array.isArray(read(holder, match[1])))
    throw refusal(step, `an element's number follows a dot, as in ${match[1]}.${match[2]}`);
}

function canHold(value: unknown, name: string): value is Container {
  return Array.isArray(value) ? isArrayIndex(name) : kindOf(value) === 'object';
}

/** Only an own field counts, so that `__proto__` and `constructor` are names like any other. */
function read(holder: Container, name: string): unknown {
  return Object.hasOwn(holder, name) ? (holder as Record<string, unknown>)[name] : undefined;
}

function write(holder: Container, name: string, value: unknown, padding: { nulls: number }): unknown {
  if (Array.isArray(holder)) {
    const index = Number(name);
    if ((padding.nulls += Math.max(0, index - holder.length)) > MAX_CALL_ITEMS) {
      const message = `An update may pad arrays with at most ${MAX_CALL_ITEMS} nulls, and element ${name} takes more.`;
      throw new ShardkeepError('TOO_LARGE', message);
    }
    while (holder.length < index) holder.push(null);
    holder[index] = value;
  } else if (Object.hasOwn(holder, name)) {
    holder[name] = value;
  } else {
    Object.defineProperty(holder, name, { value, writable: true, enumerable: true, configurable: true });
  }
  return value;
}

function remove(step: Step, holder: unknown, field: string, pulled: ReadonlySet<number> | undefined): void {
  if (!canHold(holder, field) || !Object.hasOwn(holder, field)) return;
  const fields = holder as Record<string, unknown>;
  if (step.is !== '$pull') {
    // The later elements keep their numbers.
    if (Array.isArray(holder)) fields[field] = null;
    else Reflect.deleteProperty(holder, field);
  } else if (fields[field] !== undefined) {
    const goes = (element: unknown, index: number): boolean =>
      pulled?.has(index) ?? passes(step.operand, [element]);
    fields[field] = elementsFor(step, fields[field]).filter((element, index) => !goes(element, index));
  }
}

function resultOf(step: Step, old: unknown): unknown {
  if (step.is === '$push') return push(elementsFor(step, old), step.operand);
  if (step.is === '$addToSet') return addNew(elementsFor(step, old), step.operand);
  if (old === undefined) return step.operand;
  if (step.is === '$inc') return increase(step, old);
  return step.is === '$min' || step.is === '$max' ? extreme(step, old) : step.operand;
}

/** Between kinds, sort order would decide whatever the values are: no time in milliseconds is past a Date. */
function extreme(step: Step, old: unknown): unknown {
  if (old === null) return step.operand;
  const [given, stored] = [fieldKey(step.operand), fieldKey(old)];
  const kindToCompare = (value: unknown): unknown => (typeof value === 'bigint' ? 'number' : kindOf(value));
  if (kindToCompare(old) !== kindToCompare(step.operand))
    throw refusal(step, `it holds ${kindName(old)}, which does not compare with ${kindName(step.operand)}`);
  return (step.is === '$min' ? given < stored : given > stored) ? step.operand : old;
}

function increase(step: Step & { is: '$inc' }, old: unknown): number | bigint {
  const { operand } = step;
  if (typeof old !== 'number' && typeof old !== 'bigint')
    throw refusal(step, `it holds ${kindName(old)}, not a number`);
  if (typeof old === 'bigint' || typeof operand === 'bigint') {
    if ([old, operand].every((each) => typeof each === 'bigint' || Number.isInteger(each)))
      return BigInt(old) + BigInt(operand);
    throw refusal(step, 'a BigInt can be added only to an integer');
  }
  const sum = old + operand;
  if (!Number.isSafeInteger(sum) && Number.isSafeInteger(old) && Number.isSafeInteger(operand))
    throw refusal(step, 'the sum would be rounded, being past the safe integers. Pass a BigInt');
  return sum;
}

function elementsFor(step: Step, old: unknown): unknown[] {
  if (old === undefined || Array.isArray(old)) return (old as unknown[] | undefined) ?? [];
  throw refusal(step, `it holds ${kindName(old)}, not an array`);
}

function push(old: unknown[], { values, position, sort, slice }: Push): unknown[] {
  let all = old.slice(0, position ?? old.length).concat(values, old.slice(position ?? old.length));
  if (sort.length > 0) {
    const keyOf = (element: unknown): string =>
      sort
        .map(({ path, isDescending }) => {
          const key = fieldKey(gatheredAt(element, path));
          return isDescending ? descending(key) : key;
        })
        .join('');
    const keyed = all.map((element) => ({ element, key: keyOf(element) }));
    all = keyed.sort((a, b) => (a.key < b.key ? -1 : Number(a.key > b.key))).map(({ element }) => element);
  }
  return slice === null ? all : slice < 0 ? all.slice(slice) : all.slice(0, slice);
}

function addNew(old: unknown[], values: readonly unknown[]): unknown[] {
  const keys = new Set(old.map(fieldKey));
  return old.concat(values.filter((value) => keys.size < keys.add(fieldKey(value)).size));
}

function kindName(value: unknown): string {
  const kind = kindOf(value) ?? 'object';
  return kind === 'null' || kind === 'bytes' ? kind : `${/^[ao]/.test(kind) ? 'an' : 'a'} ${kind}`;
}

function blocked(step: Step, depth: number, holder: unknown): ShardkeepError {
  const place = depth === 0 ? 'the item' : step.path.slice(0, depth).join('.');
  const reason = Array.isArray(holder) ? 'so the next step must be a number' : 'which has no fields';
  return refusal(step, `${place} is ${kindName(holder)}, ${reason}`);
}

function refusal({ is, path }: Step, reason: string): ShardkeepError {
  const message = `${is} cannot change ${path.join('.')}: ${reason}. Nothing was updated.`;
  return new ShardkeepError('INVALID_ARGUMENT', message);
}
