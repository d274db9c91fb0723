// JSON for every value that a store can hold. What JSON lacks is an object with one field, its tag.
import { escapeLine } from './escapes.js';

const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g;
const INTEGER = /^-?(0|[1-9]\d*)$/;
const BASE64 = /^[A-Za-z\d+/]*={0,2}$/;
/** A time without a zone would depend on the machine. */
const ISO_DATE = /^(\d{4}|[+-]\d{6})-\d\d-(\d\d)(T\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:\d\d))?$/;
/** The fields of what an import of Extended JSON takes for a tag as well. */
const MONGO_TAG = /^\$(oid|uuid|symbol|number(Int|Long|Double|Decimal)|binary(,\$type)?)$/;

interface Tag {
  takes: string;
  accepts: (contents: unknown) => boolean;
  revive: (contents: never) => unknown;
}

const matching = (pattern: RegExp) => (contents: unknown) =>
  typeof contents === 'string' && pattern.test(contents);

const TAGS = new Map<string, Tag>(
  Object.entries({
    $bigint: { takes: 'digits in a string', accepts: matching(INTEGER), revive: BigInt },
    $number: {
      takes: '"NaN", "Infinity", "-Infinity" or "-0"',
      accepts: matching(/^(NaN|-?Infinity|-0)$/),
      revive: Number,
    },
    $bytes: {
      takes: 'base64',
      accepts: matching(BASE64),
      revive: (text: string) => Buffer.from(text, 'base64'),
    },
    $date: {
      takes: 'a date such as "2024-01-31" or "2024-01-31T12:00:00Z"',
      accepts: (contents) => contents === null || isDate(contents),
      revive: (text: string | null) => new Date(text ?? NaN),
    },
    $undefined: { takes: 'true', accepts: (contents) => contents === true, revive: () => undefined },
    $set: {
      takes: 'an array',
      accepts: Array.isArray,
      revive: (items: unknown[]) => new Set(items.map(untag)),
    },
    $map: {
      takes: 'an array of [key, value] pairs',
      accepts: (pairs) =>
        Array.isArray(pairs) && pairs.every((pair) => Array.isArray(pair) && pair.length === 2),
      revive: (pairs: unknown[]) => new Map(pairs.map(untag) as [unknown, unknown][]),
    },
    $object: {
      takes: 'an object',
      accepts: (contents) => typeof contents === 'object' && contents !== null && !Array.isArray(contents),
      revive: (object: object) => mapFields(object, untag),
    },
  } satisfies Record<string, Tag>),
);

/** One line, which is safe for a terminal. */
export function formatJson(value: unknown): string {
  const text = JSON.stringify(tag(value));
  return escapeLine(/\d{16}/.test(text) ? text.replace(STRING_OR_NUMBER, withExponent) : text);
}

/** An import reads the digits of an integer past the safe ones as a BigInt, which may have another value. */
function withExponent(token: string): string {
  return INTEGER.test(token) && !Number.isSafeInteger(Number(token)) ? Number(token).toExponential() : token;
}

/**
 * The reverse of `formatJson`. An integer that a number would round is a BigInt.
 * In a filter so is any past the safe ones, as in a dump, so that it finds what was imported by its digits.
 */
export function parseJson(text: string, role: 'value' | 'filter' = 'value'): unknown {
  // A syntax error must point into the text as it was given.
  const value: unknown = JSON.parse(text);
  const exact = text.replace(STRING_OR_NUMBER, (token) => {
    const fits = role === 'filter' ? Number.isSafeInteger(Number(token)) : String(Number(token)) === token;
    if (INTEGER.test(token) && token.length > 15 && !fits) return `{"$bigint":"${token}"}`;
    if (token.startsWith('"') || Number.isFinite(Number(token))) return token;
    throw new SyntaxError(`the number ${token.slice(0, 30)} is too large`);
  });
  return untag(exact === text ? value : JSON.parse(exact));
}

function tag(value: unknown): unknown {
  if (value === undefined) return { $undefined: true };
  if (typeof value === 'bigint') return { $bigint: String(value) };
  if (Object.is(value, -0)) return { $number: '-0' };
  if (typeof value === 'number' && !Number.isFinite(value)) return { $number: String(value) };
  if (typeof value !== 'object' || value === null) return value;
  if (Array.isArray(value)) return value.map(tag);
  if (value instanceof Uint8Array) return { $bytes: Buffer.from(value).toString('base64') };
  if (value instanceof Date) return { $date: value.toJSON() };
  if (value instanceof Map) return { $map: [...value].map(tag) };
  if (value instanceof Set) return { $set: [...value].map(tag) };
  const isLookalike = tagNameOf(value) !== undefined || MONGO_TAG.test(Object.keys(value).sort().join());
  return isLookalike ? { $object: mapFields(value, tag) } : mapFields(value, tag);
}

function untag(value: unknown): unknown {
  if (typeof value !== 'object' || value === null) return value;
  if (Array.isArray(value)) return value.map(untag);
  const name = tagNameOf(value);
  if (name === undefined) return mapFields(value, untag);
  const [{ takes, accepts, revive }, contents] = [TAGS.get(name) as Tag, Object.values(value)[0] as unknown];
  if (accepts(contents)) return revive(contents as never);
  throw new SyntaxError(`${name} takes ${takes}, got ${JSON.stringify(contents).slice(0, 60)}`);
}

function tagNameOf(object: object): string | undefined {
  const fields = Object.keys(object);
  return fields.length === 1 && TAGS.has(fields[0]) ? fields[0] : undefined;
}

function mapFields(object: object, change: (value: unknown) => unknown): object {
  return Object.fromEntries(Object.entries(object).map(([field, value]) => [field, change(value)]));
}

/** `Date` alone would take 30 February for a day in March. */
function isDate(contents: unknown): boolean {
  const match = typeof contents === 'string' ? ISO_DATE.exec(contents) : null;
  if (match === null || Number.isNaN(Date.parse(match[0]))) return false;
  return new Date(match[0].split('T')[0]).getUTCDate() === Number(match[2]);
}
