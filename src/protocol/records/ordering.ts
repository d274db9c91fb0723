import { rawFromBytes, rawFromText, type RawKey } from '../tables/keys.js';
import { checkDepth, kindOf, MAX_DEPTH, unsupported, type Kind } from './kinds.js';

/** The first byte of each kind's keys, and so the order between kinds. Part of the on-disk format. */
export const TAGS: Record<Kind, string> = {
  undefined: '\x01',
  null: '\x02',
  number: '\x03',
  bigint: '\x04',
  string: '\x05',
  object: '\x06',
  array: '\x07',
  bytes: '\x08',
  boolean: '\x09',
  date: '\x0a',
  map: '\x0b',
  set: '\x0c',
};
const END = '\0';
const TERMINATOR = '\0\x01';
export const NUMBER_BYTES = 8;

export const NULL_KEY = TAGS.null;
/** NaN equals itself and sorts first, but is neither less nor more than any number. */
export const NAN_BODY = '\0'.repeat(NUMBER_BYTES);

const scratch = Buffer.alloc(NUMBER_BYTES);
const shortKey = Buffer.alloc(256);

/** Follows the key of a number that a BigInt is just above. Whatever else may follow a key is less. */
const ABOVE = '\xff';

type KeyOf = (value: unknown, depth: number) => RawKey;

/** A key that stands for a value: two values are deeply equal exactly if their keys are. Digests are made of it. */
export function exactKey(value: unknown, depth = 0): RawKey {
  return keyWith(exactKey, value, depth);
}

/**
 * As `exactKey`, but a BigInt is the number of its value. Keys sort as their values do, whatever key follows them.
 * Filters, indexes and sorting all compare these and nothing else, which is why an index cannot change an answer.
 */
export function orderKey(value: unknown, depth = 0): RawKey {
  return typeof value === 'bigint' ? TAGS.number + amongNumbers(value) : keyWith(orderKey, value, depth);
}

/** The bound just after a key, and after all that start with that key as a whole. */
export function afterKey(key: RawKey): RawKey {
  return key + ABOVE;
}

function keyWith(keyOf: KeyOf, value: unknown, depth: number): RawKey {
  const kind = kindOf(value);
  if (kind === undefined) throw unsupported(value);
  return TAGS[kind] + body(keyOf, kind, value, depth);
}

function body(keyOf: KeyOf, kind: Kind, value: unknown, depth: number): string {
  switch (kind) {
    case 'undefined':
    case 'null':
      return '';
    case 'boolean':
      return value === true ? '\x01' : '\0';
    case 'number':
      return numberBody(value as number);
    case 'date':
      return numberBody((value as Date).getTime());
    case 'bigint':
      return bigintBody(value as bigint);
    case 'string':
      return terminated(rawFromText(value as string));
    case 'bytes':
      return terminated(rawFromBytes(value as Uint8Array));
    case 'array':
      return childKeys(keyOf, value as unknown[], depth).join('') + END;
    case 'set':
      return (
        childKeys(keyOf, value as Set<unknown>, depth)
          .sort()
          .join('') + END
      );
    case 'object':
      return entriesBody(keyOf, Object.entries(value as object), depth);
    case 'map':
      return entriesBody(keyOf, [...(value as Map<unknown, unknown>)], depth);
  }
}

function childKeys(keyOf: KeyOf, items: Iterable<unknown>, depth: number): RawKey[] {
  checkDepth(depth);
  return Array.from(items, (item) => keyOf(item, depth + 1));
}

function entriesBody(keyOf: KeyOf, entries: [unknown, unknown][], depth: number): string {
  checkDepth(depth);
  const keys = entries.map(([key, value]) => keyOf(key, depth + 1) + keyOf(value, depth + 1));
  return keys.sort().join('') + END;
}

function terminated(bytes: string): string {
  return (bytes.includes('\0') ? escaped(bytes) : bytes) + TERMINATOR;
}

/** Puts 0xff after each NUL. `replaceAll` would take dozens of bytes of heap for each. */
function escaped(bytes: string): string {
  const target = Buffer.allocUnsafe(2 * bytes.length);
  let length = 0;
  for (let index = 0; index < bytes.length; index++) {
    const byte = bytes.charCodeAt(index);
    target[length++] = byte;
    if (byte === 0) target[length++] = 0xff;
  }
  return target.toString('latin1', 0, length);
}

export function setNumberBody(target: Buffer, offset: number, value: number): void {
  if (Number.isNaN(value)) {
    target.fill(0, offset, offset + NUMBER_BYTES);
    return;
  }
  target.writeDoubleBE(value === 0 ? 0 : value, offset);
  if (value >= 0) target[offset] |= 0x80;
  else for (let index = 0; index < NUMBER_BYTES; index++) target[offset + index] ^= 0xff;
}

function numberBody(value: number): string {
  setNumberBody(scratch, 0, value);
  return scratch.toString('latin1');
}

/** The greatest number that is not above the value, and then the digits unless the two are equal. */
function amongNumbers(value: bigint): string {
  const nearest = Number(value);
  if (nearest >= value && nearest <= value) return numberBody(nearest);
  setNumberBody(scratch, 0, nearest);
  if (nearest > value) scratch.writeBigUInt64BE(scratch.readBigUInt64BE() - 1n);
  const below = scratch.toString('latin1');
  return below + ABOVE + terminated(bigintBody(value));
}

/** The signed count of digits, then the digits. */
function bigintBody(value: bigint): string {
  const digits = (value < 0n ? -value : value).toString(16);
  return value < 0n ? numberBody(-digits.length) + reversed(digits) : numberBody(digits.length) + digits;
}

export function reversed(key: RawKey): RawKey {
  const bytes = key.length <= shortKey.length ? shortKey : Buffer.allocUnsafe(key.length);
  for (let index = 0; index < key.length; index++) bytes[index] = ~key.charCodeAt(index);
  return bytes.toString('latin1', 0, key.length);
}

/** A key that sorts the other way. */
export function descending(key: RawKey): RawKey {
  return reversed(key + END);
}

/** Where the order key that starts at `start` ends. Past the end of `keys` if it has been cut short. */
export function endOfKey(keys: RawKey, start: number, depth = 0): number {
  const tag = keys.at(start);
  const afterText = (from: number): number => keys.indexOf(TERMINATOR, from) + TERMINATOR.length;
  const orCut = (end: number): number => (end < TERMINATOR.length ? Infinity : end);
  if (tag === undefined || depth > MAX_DEPTH) return Infinity;
  if (tag === TAGS.undefined || tag === TAGS.null) return start + 1;
  if (tag === TAGS.boolean) return start + 2;
  if (tag === TAGS.string || tag === TAGS.bytes) return orCut(afterText(start));
  if (tag === TAGS.number || tag === TAGS.date) {
    const end = start + 1 + NUMBER_BYTES;
    return keys[end] === ABOVE ? orCut(afterText(end)) : end;
  }
  let end = start + 1;
  while (end !== Infinity && keys[end] !== END) end = endOfKey(keys, end, depth + 1);
  return end + 1;
}

/** As filters and indexes see a value: a missing one counts as null. */
export function fieldKey(value: unknown): RawKey {
  return value === undefined ? NULL_KEY : orderKey(value);
}
