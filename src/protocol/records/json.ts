import { checkDepth, kindOf, Refusal, unsupported, within } from './kinds.js';

/** A JSON string, or a number that may be more than a double can hold. */
const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g;
const MAY_OVERFLOW = /\d{16}|\d[eE]\+?\d{3}/;
const INTEGER = /^-?\d+$/;

/** Whether a number would print these digits again. Any other integer is read as a BigInt. */
function fitsNumber(digits: string): boolean {
  return digits.length < 16 || String(Number(digits)) === digits;
}

/** Like `JSON.parse`, but no integer is rounded, and a number past the largest double is refused. */
export function parseJson(text: string): unknown {
  const value: unknown = JSON.parse(text);
  if (!MAY_OVERFLOW.test(text)) return value;
  // The large integers pass through the parser as strings, behind a marker that no real string has.
  let marker = 'bigint:';
  while (JSON.stringify(value).includes(marker)) marker += ':';
  const marked = text.replace(STRING_OR_NUMBER, (token) => {
    if (INTEGER.test(token)) return fitsNumber(token) ? token : `"${marker}${token}"`;
    if (token.startsWith('"') || Number.isFinite(Number(token))) return token;
    throw new Refusal(`the number ${token.slice(0, 30)}, which is too large`);
  });
  return JSON.parse(marked, (_field, part: unknown) =>
    typeof part === 'string' && part.startsWith(marker) ? BigInt(part.slice(marker.length)) : part,
  );
}

/** Like `JSON.stringify`, but throws a `Refusal` for whatever `parseJson` would not give back exactly. */
export function toJson(value: unknown, depth = 0): string {
  const kind = kindOf(value);
  if (kind === undefined) throw unsupported(value);
  if (kind === 'string' || kind === 'boolean' || kind === 'null') return JSON.stringify(value);
  if (kind === 'number') {
    if (!Number.isFinite(value)) throw new Refusal(String(value));
    return Object.is(value, -0) ? '-0' : String(value);
  }
  if (kind === 'bigint' && !fitsNumber(String(value))) return String(value);
  if (kind !== 'array' && kind !== 'object') throw new Refusal(NAMES[kind]);

  checkDepth(depth);
  const child = (step: string | number, part: unknown): string => {
    try {
      return toJson(part, depth + 1);
    } catch (error) {
      throw within(step, error);
    }
  };
  if (kind === 'array')
    return `[${Array.from(value as unknown[], (item, index) => child(index, item)).join()}]`;
  const fields = Object.entries(value as object).map(
    ([field, part]) => `${JSON.stringify(field)}:${child(field, part)}`,
  );
  return `{${fields.join()}}`;
}

const NAMES = {
  undefined: 'undefined',
  bigint: 'a BigInt small enough to come back as a number',
  bytes: 'bytes',
  date: 'a Date',
  map: 'a Map',
  set: 'a Set',
};
