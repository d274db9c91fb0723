import { types } from 'node:util';
import { aborted, ShardkeepError } from '../protocol/errors.js';
import { invalid } from '../protocol/invalid.js';
import { MAX_CALL_BYTES, MAX_CALL_ITEMS } from '../protocol/limits.js';
import type { Oversight } from '../protocol/link/handles.js';
import { kindOf } from '../protocol/records/kinds.js';
import { leastTextBytes } from '../protocol/records/size.js';
import { inCallerContext } from './caller-context.js';

/** A string is stored as UTF-8. Input is captured during the call: the caller may reuse it at once. */
export type Bytes = Uint8Array | ArrayBuffer | string;
/** Bytes that arrive in parts: a Node or web stream, a generator or an array. */
export type ByteSource = AsyncIterable<Uint8Array> | Iterable<Uint8Array>;

/** Options of a call that can be cancelled. */
export interface Abortable {
  /** Makes the call fail as ABORTED, with the signal's reason as its cause. */
  signal?: AbortSignal;
}

/** Options of a call that may take long. */
export interface LongRunning extends Abortable {
  /** Called as the work advances. If it throws, the call fails as ABORTED. */
  onProgress?: (progress: {
    /** Since the call began, not since the last report. */
    doneBytes: number;
    /** The size of the whole job, as far as it is known. */
    totalBytes: number;
  }) => void;
}

/** Must be passed to every call that erases data wholesale. */
export const I_KNOW_WHAT_I_AM_DOING = 'I know what I am doing';
/** The type of `I_KNOW_WHAT_I_AM_DOING`. */
export type Confirmation = typeof I_KNOW_WHAT_I_AM_DOING;

const MAX_NAME_BYTES = 255;

export function checkName(name: string): void {
  if (
    typeof name === 'string' &&
    name !== '' &&
    name.isWellFormed() &&
    Buffer.byteLength(name) <= MAX_NAME_BYTES
  )
    return;
  throw invalid('name', `a string of 1 to ${MAX_NAME_BYTES} bytes`, name);
}

export function checkConfirmation(call: string, confirm: unknown): void {
  if (confirm === I_KNOW_WHAT_I_AM_DOING) return;
  throw new ShardkeepError('NOT_CONFIRMED', `${call} erases data. Pass I_KNOW_WHAT_I_AM_DOING to go ahead.`);
}

export function checkWholeNumber(name: string, value: unknown, min: number, max: number): number {
  if (typeof value === 'number' && Number.isInteger(value) && value >= min && value <= max) return value;
  const range = max === Number.MAX_SAFE_INTEGER ? `of at least ${min}` : `from ${min} to ${max}`;
  throw invalid(name, `a whole number ${range}`, value);
}

export function checkChoice(name: string, value: unknown, choices: readonly unknown[]): unknown {
  if (choices.includes(value)) return value;
  throw invalid(name, choices.map((choice) => JSON.stringify(choice)).join(' or '), value);
}

/** A misspelt field would otherwise be ignored in silence. */
export function checkFields<Value extends object>(
  name: string,
  value: Value,
  known: readonly (keyof Value & string)[],
): Value {
  if (typeof value !== 'object' || (value as unknown) === null || Array.isArray(value)) {
    throw invalid(name, 'an object', value);
  }
  // A signal has no fields of its own, so one that lacks its braces would be ignored too.
  if (isSignal(value) && (known as readonly string[]).includes('signal')) return { signal: value } as Value;
  for (const field of Object.keys(value)) {
    if (!(known as readonly string[]).includes(field)) {
      throw invalid(`A field of ${name}`, `one of ${known.join(', ')}`, field);
    }
  }
  return value;
}

/** Other stores take these, and a call does what was asked without them. */
const HARMLESS_OPTIONS = ['signal', 'sync'];

/**
 * For a call that has no options, since it would ignore a `limit` or a `snapshot` in silence.
 * Anything but a plain object passes, such as the index that `map` adds.
 */
export function refuseOptions(call: string, options: unknown, takes = 'no options'): void {
  if (options === undefined || kindOf(options) !== 'object') return;
  const given = Object.entries(options as object).filter(([, value]) => value !== undefined);
  const name = given.find(([field]) => !HARMLESS_OPTIONS.includes(field))?.[0];
  if (name === undefined) return;
  const remedy = name === 'snapshot' ? ' Read through snapshot.use(…) instead.' : '';
  throw new ShardkeepError(
    'INVALID_ARGUMENT',
    `${call} takes ${takes}, and cannot obey ${JSON.stringify(name)}.${remedy}`,
  );
}

export function checkList<Item>(name: string, list: readonly Item[]): readonly Item[] {
  if (!Array.isArray(list)) throw invalid(name, 'an array', list);
  checkItemCount(name, list.length);
  return list as readonly Item[];
}

export function checkItemCount(name: string, count: number): void {
  if (count <= MAX_CALL_ITEMS) return;
  throw new ShardkeepError('TOO_LARGE', `${name} may hold at most ${MAX_CALL_ITEMS} items, not ${count}.`);
}

/** Signals are told by their shape, since a test runner may have its own `AbortSignal`. */
export function isSignal(value: unknown): value is AbortSignal {
  return typeof (value as Partial<AbortSignal> | null | undefined)?.addEventListener === 'function';
}

export function checkSignal(signal: AbortSignal | undefined): AbortSignal | undefined {
  if (signal === undefined || isSignal(signal)) return signal;
  throw invalid('signal', 'an AbortSignal', signal);
}

export function checkLongRunning(options: LongRunning): Oversight {
  const { signal, onProgress } = checkFields('options', options, ['signal', 'onProgress']);
  if (onProgress !== undefined && typeof onProgress !== 'function') {
    throw invalid('onProgress', 'a function', onProgress);
  }
  const report: Oversight['onProgress'] = (progress) => {
    try {
      onProgress?.(progress);
    } catch (error) {
      throw aborted('onProgress threw', error);
    }
  };
  return { signal: checkSignal(signal), onProgress: onProgress && inCallerContext(report) };
}

/**
 * For a call that returns an iterable: reads its arguments during the call, and returns the means to get what was read.
 * A refusal is thrown only by that, so that it reaches the loop, as every other failure does.
 */
export function readNow<Value>(read: () => Value): () => Value {
  try {
    const value = read();
    return () => value;
  } catch (error) {
    return () => {
      throw error;
    };
  }
}

/** A view of the caller's bytes. `instanceof` would refuse those made in another realm, as under Jest. */
export function toBytes(name: string, data: Bytes): Uint8Array {
  if (types.isUint8Array(data)) return data.length > 0 ? data : checkAttached(name, data.buffer);
  if (typeof data === 'string') {
    if (data.isWellFormed()) return Buffer.from(data);
    throw invalid(name, 'text that UTF-8 can hold, with no lone surrogate', data);
  }
  if (types.isAnyArrayBuffer(data))
    return data.byteLength > 0 ? new Uint8Array(data) : checkAttached(name, data);
  throw invalid(name, 'a Uint8Array, an ArrayBuffer or a string', data);
}

/** More than `maxBytes` exactly if `toBytes` would give more, found without encoding. 0 for what that would refuse. */
export function leastByteLength(data: unknown, maxBytes: number): number {
  if (typeof data === 'string') return leastTextBytes(data, maxBytes);
  if (types.isUint8Array(data)) return data.length;
  return types.isAnyArrayBuffer(data) ? data.byteLength : 0;
}

export function checkWriteBytes(name: string, bytes: number): void {
  if (bytes <= MAX_CALL_BYTES) return;
  throw new ShardkeepError(
    'TOO_LARGE',
    `${name} may hold at most 1 GiB, not ${bytes} bytes or more. Use writeStream.`,
  );
}

/** As `toBytes`, for the whole contents of a block or a file. */
export function toContents(data: Bytes): Uint8Array {
  checkWriteBytes('A write', leastByteLength(data, MAX_CALL_BYTES));
  return toBytes('data', data);
}

/** A buffer that has been transferred away looks empty, and storing it as such would hide a bug. */
function checkAttached(name: string, buffer: ArrayBufferLike): Uint8Array {
  try {
    return new Uint8Array(buffer, 0, 0);
  } catch {
    throw invalid(name, 'backed by memory', 'a detached buffer');
  }
}
