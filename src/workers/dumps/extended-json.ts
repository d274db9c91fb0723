// MongoDB's Extended JSON: an object whose one field is a tag stands for a value that JSON lacks.
// The tags that `shardkeep query` prints are read too, and written for what MongoDB does not have.
import { SAFE_INTEGERS } from '../../protocol/records/json.js';
import { checkDepth, kindOf, MAX_DEPTH, Refusal, within } from '../../protocol/records/kinds.js';
import { parseIsoDate } from './dates.js';

type Fields = Record<string, unknown>;
/** Gives `INVALID` for contents that the tag cannot have. */
type Revive = (contents: unknown, depth: number) => unknown;

const INVALID = Symbol('invalid');
const INTEGER = /^-?\d+$/;
const DECIMAL = /^(NaN|[+-]?(Infinity|(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?))$/;
const BASE64 = /^[A-Za-z\d+/]*={0,2}$/;
const UUID_SUBTYPE = /^0?4$/;
const MAX_TIME = 8.64e15;

const fromText =
  (form: RegExp, convert: (text: string) => unknown): Revive =>
  (contents) =>
    typeof contents === 'string' && form.test(contents) ? convert(contents) : INVALID;

const toInteger = (digits: string): unknown => (SAFE_INTEGERS(digits) ? Number(digits) : BigInt(digits));
const reviveInteger: Revive = (contents, depth) =>
  Number.isInteger(contents) || typeof contents === 'bigint'
    ? contents
    : fromText(INTEGER, toInteger)(contents, depth);
const reviveBytes = fromText(BASE64, (text) => Buffer.from(text, 'base64'));
const reviveList = (contents: unknown, depth: number): unknown[] | undefined =>
  Array.isArray(contents) ? (reviveTags(contents, depth) as unknown[]) : undefined;

const TAGS = new Map<string, [takes: string, revive: Revive]>(
  Object.entries<[string, Revive]>({
    $oid: ['24 hex digits', fromText(/^[\da-f]{24}$/i, (hex) => hex.toLowerCase())],
    $uuid: ['a UUID', fromText(/^[\da-f]{8}(-?[\da-f]{4}){3}-?[\da-f]{12}$/i, (text) => text.toLowerCase())],
    $symbol: ['a string', fromText(/^/, String)],
    $date: ['a time with its zone, such as "2024-01-31T12:00:00Z", or milliseconds', reviveDate],
    $numberInt: ['digits in a string', reviveInteger],
    $numberLong: ['digits in a string', reviveInteger],
    $numberDouble: ['a number in a string', fromText(DECIMAL, Number)],
    // A double would round it.
    $numberDecimal: ['a number in a string', fromText(DECIMAL, String)],
    $binary: ['base64 and a subType', reviveBinary],
    $undefined: ['true', (contents) => (contents === true ? undefined : INVALID)],
    $bigint: ['digits in a string', fromText(INTEGER, BigInt)],
    $number: ['"NaN", "Infinity", "-Infinity" or "-0"', fromText(/^(NaN|-?Infinity|-0)$/, Number)],
    $bytes: ['base64', reviveBytes],
    $set: [
      'an array',
      (contents, depth) => (Array.isArray(contents) ? new Set(reviveList(contents, depth)) : INVALID),
    ],
    $map: ['an array of [key, value] pairs', reviveMap],
    $object: [
      'an object',
      (contents, depth) => (kindOf(contents) === 'object' ? mapParts(contents, depth, reviveTags) : INVALID),
    ],
  }),
);

/** The tag that an object is, if any. Old versions of MongoDB write a `$type` beside `$binary`. */
export function tagOf(object: object): string | undefined {
  const fields = Object.keys(object);
  if (fields.length === 1) return TAGS.has(fields[0]) ? fields[0] : undefined;
  return fields.length === 2 && fields.includes('$binary') && fields.includes('$type')
    ? '$binary'
    : undefined;
}

/** Changes the elements of an array or the fields of an object, in place. Any other value is left as it is. */
export function mapParts(
  value: unknown,
  depth: number,
  change: (part: unknown, depth: number) => unknown,
): unknown {
  if (typeof value !== 'object' || value === null) return value;
  checkDepth(depth);
  const parts = value as Record<string | number, unknown>;
  for (const step of Array.isArray(value) ? value.keys() : Object.keys(value)) {
    try {
      if (typeof parts[step] === 'object') parts[step] = change(parts[step], depth + 1);
    } catch (error) {
      throw within(step, error);
    }
  }
  return value;
}

/** Turns parsed Extended JSON, canonical, relaxed or of the old kind, into the value that it stands for. */
export function reviveTags(value: unknown, depth = 0): unknown {
  const tag = kindOf(value) === 'object' ? tagOf(value as Fields) : undefined;
  if (tag === undefined) return mapParts(value, depth, reviveTags);
  const [takes, revive] = TAGS.get(tag) as [string, Revive];
  const { [tag]: contents, $type: subType } = value as Fields;
  const revived = revive(subType === undefined ? contents : { base64: contents, subType }, depth);
  if (revived === INVALID) throw new Refusal(`a ${tag} that is not ${takes},`);
  return revived;
}

function reviveDate(contents: unknown, depth: number): unknown {
  if (contents === null) return new Date(NaN);
  if (typeof contents === 'string') return parseIsoDate(contents) ?? INVALID;
  const isTagged = kindOf(contents) === 'object' && tagOf(contents as Fields)?.startsWith('$number') === true;
  const time = isTagged ? reviveTags(contents, depth) : contents;
  return typeof time === 'number' && Math.abs(time) <= MAX_TIME ? new Date(time) : INVALID;
}

function reviveBinary(contents: unknown, depth: number): unknown {
  if (kindOf(contents) !== 'object') return INVALID;
  const { base64, subType } = contents as Fields;
  const bytes = reviveBytes(base64, depth);
  if (!Buffer.isBuffer(bytes) || bytes.length !== 16 || !UUID_SUBTYPE.test(String(subType))) return bytes;
  return bytes.toString('hex').replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-');
}

function reviveMap(contents: unknown, depth: number): unknown {
  const isPairs =
    Array.isArray(contents) && contents.every((pair) => Array.isArray(pair) && pair.length === 2);
  if (!isPairs) return INVALID;
  // A pair is no level of the value.
  return new Map(contents.map((pair) => reviveList(pair, depth) as [unknown, unknown]));
}

/** The first tag or field of `marks` in a parsed value. */
export function findSign(value: unknown, marks: ReadonlySet<string>, depth = 0): string | undefined {
  if (typeof value !== 'object' || value === null || depth > MAX_DEPTH) return undefined;
  let sign = Array.isArray(value)
    ? undefined
    : (tagOf(value) ?? Object.keys(value).find((field) => marks.has(field)));
  for (const part of Object.values(value)) sign ??= findSign(part, marks, depth + 1);
  return sign;
}

/** Relaxed Extended JSON, as `mongoexport` writes it, on one line. */
export function toExtendedJson(value: unknown): string {
  const tagged = (tag: string, contents: unknown): string => `{"${tag}":${toExtendedJson(contents)}}`;
  switch (kindOf(value)) {
    case 'number': {
      const isPlain = Number.isInteger(value) ? Number.isSafeInteger(value) : Number.isFinite(value);
      if (Object.is(value, -0)) return tagged('$numberDouble', '-0.0');
      return isPlain ? String(value) : tagged('$numberDouble', String(value));
    }
    case 'bigint':
      return tagged(BigInt.asIntN(64, value as bigint) === value ? '$numberLong' : '$bigint', String(value));
    case 'date':
      return `{"$date":${dateContents(value as Date)}}`;
    case 'bytes':
      return tagged('$binary', {
        base64: Buffer.from(value as Uint8Array).toString('base64'),
        subType: '00',
      });
    case 'undefined':
      return tagged('$undefined', true);
    case 'set':
      return tagged('$set', [...(value as Set<unknown>)]);
    case 'map':
      return tagged('$map', [...(value as Map<unknown, unknown>)]);
    case 'array':
      return `[${(value as unknown[]).map(toExtendedJson).join()}]`;
    case 'object': {
      const fields = Object.entries(value as Fields).map(
        ([field, part]) => `${JSON.stringify(field)}:${toExtendedJson(part)}`,
      );
      return tagOf(value as Fields) === undefined ? `{${fields.join()}}` : `{"$object":{${fields.join()}}}`;
    }
    case 'string':
    case 'boolean':
    case 'null':
    case undefined:
      return JSON.stringify(value);
  }
}

function dateContents(date: Date): string {
  const year = date.getUTCFullYear();
  return year < 1970 || year > 9999 ? `{"$numberLong":"${date.getTime()}"}` : JSON.stringify(date);
}
