// Goes through JSON token by token, and builds nothing. `JSON.parse` cannot stream, and does not say where a value is.
import { excerpt } from '../../protocol/dump-formats.js';

type Expecting = 'value' | 'firstValue' | 'field' | 'firstField' | 'colon' | 'comma' | 'end';

export interface Walk {
  /** The field or the index that each open object or array is at. */
  path: (string | number)[];
  expecting: Expecting;
}

/** What is wrong with a text, and where. */
export class JsonFault extends Error {
  readonly offset: number;

  constructor(problem: string, offset: number) {
    super(problem);
    this.offset = offset;
  }
}

const MAX_DEPTH = 10_000;
const NOT_SPACE = /[^ \t\r\n]/g;
// eslint-disable-next-line no-control-regex
const STRING_STOP = /["\\\0-\x1f]/g;
const ESCAPE = /\\(["\\/bfnrt]|u[\da-fA-F]{4})/y;
const WORD_END = /[ \t\r\n,:"[\]{}]/g;
const SCALAR = /^(true|false|null|-?(0|[1-9]\d*)(\.\d+)?([eE][+-]?\d+)?)$/;

const EXPECTED: Record<Exclude<Expecting, 'comma'>, string> = {
  value: 'a value',
  firstValue: 'a value or ]',
  field: 'the name of a field',
  firstField: 'the name of a field or }',
  colon: 'a colon',
  end: 'nothing more',
};

/** What people and other programs write where JSON should be. */
const MISTAKES: [RegExp, string][] = [
  [/^[+-]?(NaN|Infinity|inf|nan|undefined)$/, 'which JSON does not have: write null'],
  [/^(True|False|None|TRUE|FALSE|NULL)$/, 'but JSON writes true, false and null'],
  [/^(\/\/|\/\*|#)/, 'but JSON has no comments'],
  [/^['‘’“”„]/, 'but JSON takes only straight double quotes'],
  [
    /^(ObjectId|ISODate|Number(Long|Int|Decimal)|UUID)\(/,
    "which only MongoDB's shell reads: use mongoexport",
  ],
  [/^-?0\d/, 'but a number cannot start with a zero'],
  [/^\s/, 'which starts with a space that JSON does not allow, such as a no-break space'],
];

export function newWalk(): Walk {
  return { path: [], expecting: 'value' };
}

export function find(pattern: RegExp, text: string, from: number): number {
  pattern.lastIndex = from;
  return pattern.test(text) ? pattern.lastIndex - 1 : -1;
}

/**
 * Walks on from `offset`, and returns where it has stopped: after the whole value, before a value for which
 * `stopsAt` is true, or before a token that the next part may go on with. Throws a `JsonFault`.
 */
export function walkOn(
  walk: Walk,
  text: string,
  offset: number,
  isLast: boolean,
  stopsAt: (offset: number) => boolean,
): number {
  while (walk.expecting !== 'end') {
    const start = find(NOT_SPACE, text, offset);
    if (start < 0 && isLast) throw invalidJson(`expected ${expected(walk)}, but the text ends`, text.length);
    if (start < 0) return text.length;
    const end = endOfToken(text, start, isLast);
    if (end < 0) return start;
    const isValue =
      (walk.expecting === 'value' || walk.expecting === 'firstValue') && !',:]}'.includes(text[start]);
    if (isValue && stopsAt(start)) return start;
    if (!take(walk, text.slice(start, end), isValue)) throw unexpected(expected(walk), text, start);
    if (walk.path.length > MAX_DEPTH) throw new JsonFault('the value is nested too deeply', start);
    offset = end;
  }
  return offset;
}

/** For a value that the caller has read by itself. */
export function endValue(walk: Walk): void {
  walk.expecting = walk.path.length === 0 ? 'end' : 'comma';
}

/** The first fault of a text that should be one value. Unless `isWhole`, it may end anywhere. */
export function findFault(text: string, isWhole: boolean): JsonFault | undefined {
  const walk = newWalk();
  try {
    const end = walkOn(walk, text, 0, isWhole, () => false);
    const next = walk.expecting === 'end' ? find(NOT_SPACE, text, end) : -1;
    return next < 0 ? undefined : unexpected(EXPECTED.end, text, next);
  } catch (error) {
    if (error instanceof JsonFault) return error;
    throw error;
  }
}

function unexpected(wanted: string, text: string, offset: number): JsonFault {
  return invalidJson(describeUnexpected(wanted, text, offset), offset);
}

export function describeUnexpected(wanted: string, text: string, offset: number): string {
  const found = text.slice(offset, offset + 50).split(/(?<=[ \t\r\n,:"[\]{}])|(?=[ \t\r\n,:"[\]{}])/)[0];
  const isAfterComma =
    ']}'.includes(found) &&
    text
      .slice(Math.max(0, offset - 200), offset)
      .trimEnd()
      .endsWith(',');
  const remark = isAfterComma
    ? 'but no comma may follow the last value'
    : MISTAKES.find(([form]) => form.test(found))?.[1];
  const what = found === '"' ? 'a string' : excerpt(found);
  return `expected ${wanted}, found ${what}${remark === undefined ? '' : `, ${remark}`}`;
}

function invalidJson(problem: string, offset: number): JsonFault {
  return new JsonFault(`invalid JSON (${problem})`, offset);
}

function expected({ expecting, path }: Walk): string {
  return expecting === 'comma' ? `a comma or ${closerOf(path)}` : EXPECTED[expecting];
}

function closerOf(path: Walk['path']): string {
  return typeof path.at(-1) === 'number' ? ']' : '}';
}

/** False if the token does not belong here. */
function take(walk: Walk, token: string, isValue: boolean): boolean {
  const { path, expecting } = walk;
  const last = path.length - 1;
  if (isValue && (token === '[' || token === '{')) {
    path.push(token === '[' ? 0 : '');
    walk.expecting = token === '[' ? 'firstValue' : 'firstField';
  } else if (isValue) {
    if (!token.startsWith('"') && !SCALAR.test(token)) return false;
    endValue(walk);
  } else if ((expecting === 'field' || expecting === 'firstField') && token.startsWith('"')) {
    path[last] = token.includes('\\') ? (JSON.parse(token) as string) : token.slice(1, -1);
    walk.expecting = 'colon';
  } else if (expecting === 'colon' && token === ':') {
    walk.expecting = 'value';
  } else if (expecting === 'comma' && token === ',') {
    if (typeof path[last] === 'number') path[last]++;
    walk.expecting = typeof path[last] === 'number' ? 'value' : 'field';
  } else if (['comma', 'firstValue', 'firstField'].includes(expecting) && token === closerOf(path)) {
    path.pop();
    endValue(walk);
  } else {
    return false;
  }
  return true;
}

/** -1 if the next part may go on with it. */
function endOfToken(text: string, start: number, isLast: boolean): number {
  if (',:[]{}'.includes(text[start])) return start + 1;
  if (text[start] !== '"') {
    const end = find(WORD_END, text, start);
    return end < 0 && isLast ? text.length : end;
  }
  for (let at = find(STRING_STOP, text, start + 1); at >= 0; at = find(STRING_STOP, text, ESCAPE.lastIndex)) {
    if (text[at] === '"') return at + 1;
    if ('\r\n'.includes(text[at])) throw invalidJson('a string is not closed on its line', start);
    if (text[at] !== '\\') throw invalidJson(`a string must write ${excerpt(text[at])} as that escape`, at);
    if (find(ESCAPE, text, at) >= 0) continue;
    if (!isLast && at + 6 > text.length) return -1;
    throw invalidJson(`${text.slice(at, at + 2).trim()} is no escape: a backslash is written \\\\`, at);
  }
  if (isLast) throw invalidJson('the text ends inside a string', start);
  return -1;
}
