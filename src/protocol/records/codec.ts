import { Packr } from 'msgpackr/index-no-eval';
import { checkDepth, kindOf, Refusal, unsupported, within } from './kinds.js';

// Plain MessagePack cannot tell a Map from an object, and loses -0, `__proto__` and more. A value that
// has any such part starts with a byte that MessagePack never uses, and each of those parts is written
// as an object whose only field is ESCAPE, holding a tag and its contents.
export const HAS_ESCAPES = 0xc1;
const ESCAPE = '\0';
export const AWKWARD_FIELDS = new Set([ESCAPE, '__proto__', 'constructor', 'hasOwnProperty', 'toJSON']);
/** The decoder drops one from the start of a long string. */
const BYTE_ORDER_MARK = '\ufeff';
/** Shared references are written out each time, so a small graph could otherwise take for ever. */
const MAX_PARTS = 2 ** 24;

const packr = new Packr({ useRecords: false, variableMapSize: true, copyBuffers: true });

type Entries = [unknown, unknown][];

/** Checks a value, and replaces the parts that need it. Parts that do not are shared, not copied. */
class Escaper {
  #parts = 0;

  escape(value: unknown, depth: number): unknown {
    if (++this.#parts > MAX_PARTS) throw new Refusal(`more than ${MAX_PARTS} parts`);
    switch (kindOf(value)) {
      case 'string':
        if (!(value as string).isWellFormed()) throw new Refusal('a string with a lone surrogate');
        return (value as string).startsWith(BYTE_ORDER_MARK) ? escaped('text', `.${value as string}`) : value;
      case 'number':
        return Object.is(value, -0) ? escaped('-0', 0) : value;
      case 'object':
        return this.#object(value as Record<string, unknown>, depth);
      case 'array':
        return this.#array(value as unknown[], depth);
      case 'bigint':
        return escaped('bigint', String(value));
      case 'date':
        return escaped('date', (value as Date).getTime());
      case 'bytes':
        return Buffer.isBuffer(value) ? value : escaped('uint8', Buffer.from(value as Uint8Array));
      case 'map':
        return escaped('map', this.#entries([...(value as Map<unknown, unknown>)], depth));
      case 'set':
        return escaped('set', this.#array([...(value as Set<unknown>)], depth));
      case 'undefined':
        return escaped('undefined', 0);
      case 'boolean':
      case 'null':
        return value;
      case undefined:
        throw unsupported(value);
    }
  }

  #array(items: unknown[], depth: number): unknown[] {
    checkDepth(depth);
    let copy: unknown[] | undefined;
    for (let index = 0; index < items.length; index++) {
      const item = this.#child(index, items[index], depth);
      if (items[index] === undefined && !(index in items))
        throw within(index, new Refusal('a hole in an array'));
      if (!Object.is(item, items[index])) (copy ??= Array.from(items))[index] = item;
    }
    return copy ?? items;
  }

  #object(object: Record<string, unknown>, depth: number): unknown {
    checkDepth(depth);
    const fields = Object.keys(object);
    const hasSymbols = Object.getOwnPropertySymbols(object).some((symbol) =>
      ({}).propertyIsEnumerable.call(object, symbol),
    );
    if (hasSymbols) throw new Refusal('a field named by a symbol');
    if (Object.getPrototypeOf(object) === null)
      return escaped('bare', this.#entries(Object.entries(object), depth));
    if (fields.some((field) => AWKWARD_FIELDS.has(field) || field.startsWith(BYTE_ORDER_MARK))) {
      return escaped('object', this.#entries(Object.entries(object), depth));
    }
    let copy: Record<string, unknown> | undefined;
    for (const field of fields) {
      if (!field.isWellFormed()) throw new Refusal('a field name with a lone surrogate');
      const value = object[field];
      const child = this.#child(field, value, depth);
      if (!Object.is(child, value)) (copy ??= { ...object })[field] = child;
    }
    return copy ?? object;
  }

  #entries(entries: Entries, depth: number): Entries {
    checkDepth(depth);
    return entries.map(([key, value], index) => {
      const step = typeof key === 'string' ? key : index;
      return [this.#child(step, key, depth), this.#child(step, value, depth)];
    });
  }

  #child(step: string | number, value: unknown, depth: number): unknown {
    try {
      return this.escape(value, depth + 1);
    } catch (error) {
      throw within(step, error);
    }
  }
}

function escaped(tag: string, contents: unknown): object {
  return { [ESCAPE]: [tag, contents] };
}

const REVIVERS = new Map<string, (contents: never) => unknown>([
  ['-0', () => -0],
  ['undefined', () => undefined],
  ['text', (text: string) => text.slice(1)],
  ['bigint', (digits: string) => BigInt(digits)],
  ['date', (time: number) => new Date(time)],
  ['uint8', (bytes: Buffer) => new Uint8Array(bytes)],
  ['map', (entries: Entries) => new Map(entries)],
  ['set', (items: unknown[]) => new Set(items)],
  ['object', (entries: [string, unknown][]) => Object.fromEntries(entries)],
  [
    'bare',
    (entries: [string, unknown][]): unknown => Object.setPrototypeOf(Object.fromEntries(entries), null),
  ],
]);

function revive(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(revive);
  if (kindOf(value) !== 'object') return value;
  const object = value as Record<string, unknown>;
  if (!(ESCAPE in object)) {
    for (const field of Object.keys(object)) object[field] = revive(object[field]);
    return object;
  }
  const [tag, contents] = object[ESCAPE] as [string, unknown];
  const reviver = REVIVERS.get(tag);
  if (reviver === undefined) throw new Refusal(`the unknown tag ${JSON.stringify(tag)}`);
  return reviver(revive(contents) as never);
}

/** Throws a `Refusal` for a value that would not come back exactly. */
export function encodeValue(value: unknown): Buffer {
  if (value === undefined) throw new Refusal('undefined, which stands for a missing value');
  const plain = new Escaper().escape(value, 0);
  const packed = packr.pack(plain);
  return Object.is(plain, value) ? packed : Buffer.concat([Buffer.of(HAS_ESCAPES), packed]);
}

/** The result shares no memory with `bytes`. */
export function decodeValue(bytes: Buffer): unknown {
  return bytes[0] === HAS_ESCAPES ? revive(packr.unpack(bytes.subarray(1))) : packr.unpack(bytes);
}

/** As `decodeValue`, for a part of `bytes`. The decoder sets itself up once for all the parts of one buffer. */
export function decodePart(bytes: Buffer, start: number, end: number): unknown {
  if (start === end) return decodeValue(bytes.subarray(start, end));
  if (bytes[start] !== HAS_ESCAPES) return packr.unpack(bytes, { start, end });
  return revive(packr.unpack(bytes, { start: start + 1, end }));
}
