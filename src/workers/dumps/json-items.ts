import { option } from '../../protocol/dump-formats.js';
import type { ShardkeepError } from '../../protocol/errors.js';
import { parseJson, SAFE_INTEGERS } from '../../protocol/records/json.js';
import { Refusal } from '../../protocol/records/kinds.js';
import { MAX_RECORD_BYTES } from '../../protocol/records/record-key.js';
import { isSurelyTooLarge } from './item-size.js';
import { descend, mainArrayOf, newDescent, type Descent } from './json-path.js';
import { faultOf } from './json-text.js';
import { describeUnexpected, endValue, find, findFault, JsonFault } from './json-walk.js';
import { ItemTooLarge } from './part-output.js';
import { badFormat, LineCounter, placeAfter, START, type TextPlace } from './text-place.js';

/** What may come next. The first five belong to an array, the next two to NDJSON, and the last to a path. */
type Expecting = 'array' | 'firstItem' | 'item' | 'comma' | 'nothing' | 'line' | 'newline' | 'document';

export interface JsonState extends TextPlace {
  expecting: Expecting;
  /** Text that was read and not yet used. The place is that of its start. */
  rest: string;
  /** Where in each document the array is, and how far the one that is open has been read. */
  path: string | undefined;
  descent: Descent | undefined;
}

/** It may throw a `Refusal` or `ItemTooLarge`. */
export type TakeItem = (value: unknown, line: number, text: string) => void;

/** Pretty-printing and escapes make an item's text longer than its record. */
const MAX_ITEM_CHARACTERS = 8 * MAX_RECORD_BYTES;
const NOT_SPACE = /[^ \t\r\n\ufeff]/g;
const STRUCTURE = /["[\]{}]/g;
const STRING_STOP = /["\\\r\n]/g;
const SCALAR_END = /[ \t\r\n,\]]/g;

const EXPECTED: Record<Expecting, string> = {
  array: 'a JSON array',
  firstItem: 'an item or ]',
  item: 'an item',
  comma: 'a comma or ]',
  nothing: 'nothing after the array',
  line: 'an item',
  newline: 'a new line after the item',
  document: 'a document',
};

/** The offset after the string that starts at `start`, or -1. A line break ends it too, for the parser to refuse. */
function endOfString(text: string, start: number): number {
  let stop = find(STRING_STOP, text, start + 1);
  while (stop >= 0 && text[stop] === '\\') stop = find(STRING_STOP, text, stop + 2);
  return stop < 0 ? -1 : stop + 1;
}

/** The offset after the value that starts at `start`, or -1 if the text ends first. It only matches brackets. */
function endOfValue(text: string, start: number): number {
  if (text[start] === '"') return endOfString(text, start);
  if (text[start] !== '[' && text[start] !== '{') return find(SCALAR_END, text, start + 1);
  for (let depth = 0, at = start; at >= 0;) {
    const isString = text[at] === '"';
    if (!isString) depth += text[at] === '[' || text[at] === '{' ? 1 : -1;
    const next = isString ? endOfString(text, at) : at + 1;
    if (next < 0 || depth === 0 || (isString && text[next - 1] !== '"')) return next;
    at = find(STRUCTURE, text, next);
  }
  return -1;
}

/** A text that opens with `[` is an array, unless another value follows that one on a line of its own. */
export function detectJsonFormat(text: string, hint: string | undefined): 'json' | 'ndjson' {
  const start = find(NOT_SPACE, text, 0);
  if (start < 0) return hint === 'json' ? 'json' : 'ndjson';
  if (text[start] !== '[') return 'ndjson';
  const end = endOfValue(text, start);
  const isOneLine = end >= 0 && !/[\r\n]/.test(text.slice(start, end));
  if (isOneLine && find(NOT_SPACE, text, end) >= 0) return 'ndjson';
  return hint === 'ndjson' && (isOneLine || !/[\r\n]/.test(text)) ? 'ndjson' : 'json';
}

export function newJsonState(layout: 'json' | 'ndjson', path: string | undefined): JsonState {
  const expecting = path !== undefined ? 'document' : layout === 'json' ? 'array' : 'line';
  return { ...START, expecting, rest: '', path, descent: path === undefined ? undefined : newDescent(path) };
}

/** Splits a JSON array, NDJSON, or the arrays inside documents into items, a part at a time. */
export class JsonItems {
  readonly #name: string;
  readonly #state: JsonState;
  readonly #text: string;
  readonly #lines: LineCounter;
  #offset = 0;

  constructor(name: string, state: JsonState, text: string) {
    this.#name = name;
    this.#state = state;
    this.#text = state.rest + text;
    this.#lines = new LineCounter(this.#text, state.line);
  }

  /** Takes the whole items, and leaves the rest in the state. */
  take(isLast: boolean, takeItem: TakeItem): void {
    const state = this.#state;
    try {
      while (this.#skipSpace() && this.#step(isLast, takeItem));
      this.#checkLength(this.#text.slice(this.#offset));
      if (isLast) this.#checkEnd();
    } catch (error) {
      throw error instanceof JsonFault ? this.error(error.message, error.offset) : error;
    }
    // A CR at the end may be half of a CRLF.
    const used = this.#text[this.#offset - 1] === '\r' ? this.#offset - 1 : this.#offset;
    Object.assign(state, this.#placeOf(used), { rest: this.#text.slice(used) });
  }

  error(problem: string, offset = this.#text.length, code?: 'TOO_LARGE'): ShardkeepError {
    return badFormat(this.#name, this.#placeOf(offset), problem, code);
  }

  /** False at the end of the text. */
  #skipSpace(): boolean {
    const next = find(NOT_SPACE, this.#text, this.#offset);
    const end = next < 0 ? this.#text.length : next;
    if (this.#state.expecting === 'newline' && /[\r\n]/.test(this.#text.slice(this.#offset, end))) {
      this.#state.expecting = 'line';
    }
    this.#offset = end;
    return next >= 0;
  }

  /** False if it needs the next part. */
  #step(isLast: boolean, takeItem: TakeItem): boolean {
    const state = this.#state;
    if (state.expecting === 'document') return this.#descend(isLast);
    if (this.#takePunctuation()) return true;
    let end = endOfValue(this.#text, this.#offset);
    if (end < 0 && isLast) end = this.#text.length;
    if (end < 0) return false;
    this.#takeItem(this.#text.slice(this.#offset, end), takeItem);
    state.expecting = state.expecting === 'line' ? 'newline' : 'comma';
    this.#offset = end;
    return true;
  }

  /** Passes over what lies around the array. More documents may follow, such as the pages of an answer. */
  #descend(isLast: boolean): boolean {
    const state = this.#state;
    const descent = (state.descent ??= newDescent(state.path as string));
    const { offset, isAtArray } = descend(descent, this.#text, this.#offset, isLast);
    this.#offset = offset;
    if (isAtArray) state.expecting = 'array';
    else if (descent.walk.expecting === 'end') state.descent = undefined;
    else return false;
    return true;
  }

  /** False if a value starts here. */
  #takePunctuation(): boolean {
    const state = this.#state;
    const { expecting } = state;
    const character = this.#text[this.#offset];
    if (expecting === 'array' && character === '[') state.expecting = 'firstItem';
    else if (expecting === 'comma' && character === ',') state.expecting = 'item';
    else if ((expecting === 'comma' || expecting === 'firstItem') && character === ']') this.#endArray();
    else if (['firstItem', 'item', 'line'].includes(expecting) && !',]}'.includes(character)) return false;
    else throw this.#unexpected();
    this.#offset++;
    return true;
  }

  #endArray(): void {
    const state = this.#state;
    state.expecting = state.descent === undefined ? 'nothing' : 'document';
    if (state.descent !== undefined) endValue(state.descent.walk);
  }

  #unexpected(): JsonFault {
    const { expecting } = this.#state;
    const problem = describeUnexpected(EXPECTED[expecting], this.#text, this.#offset);
    const advice = expecting === 'array' ? pathAdvice(this.#text.slice(this.#offset)) : '';
    return new JsonFault(problem + advice, this.#offset);
  }

  #checkEnd(): void {
    const { expecting, descent } = this.#state;
    if (expecting === 'array' || descent?.walk.path.length === 0) throw this.error('there is no JSON here');
    if (['firstItem', 'item', 'comma'].includes(expecting))
      throw this.error('the text ends before the array is closed');
    if (descent !== undefined) throw this.error('the text ends before the document is closed');
  }

  #checkLength(text: string): void {
    if (text.length <= MAX_ITEM_CHARACTERS && !isSurelyTooLarge(text)) return;
    // A bracket that is missing makes all that follows look like one item.
    const fault = this.#state.expecting === 'document' ? undefined : findFault(text, false);
    throw fault === undefined ? this.#tooLarge(text) : this.#inItem(fault);
  }

  #tooLarge(text: string): ShardkeepError {
    const advice = this.#state.expecting === 'line' ? pathAdvice(text) : '';
    return this.error(`the item that starts here is larger than 16 MiB${advice}`, this.#offset, 'TOO_LARGE');
  }

  #takeItem(text: string, takeItem: TakeItem): void {
    this.#checkLength(text);
    try {
      takeItem(parseJson(text, SAFE_INTEGERS), this.#lines.lineAt(this.#offset), text);
    } catch (error) {
      if (error instanceof ItemTooLarge) throw this.#tooLarge(text);
      if (error instanceof RangeError) throw this.error('the item is nested too deeply', this.#offset);
      if (error instanceof SyntaxError || error instanceof Refusal)
        throw this.#inItem(faultOf(error, text, 'item'));
      throw error;
    }
  }

  /** The cause may lie before the fault, as when a bracket is missing. */
  #inItem({ message, offset }: JsonFault): ShardkeepError {
    const [start, place] = [this.#placeOf(this.#offset), this.#placeOf(this.#offset + offset)];
    const item = start.line === place.line ? '' : `. The item starts on line ${start.line}`;
    return badFormat(this.#name, place, message + item);
  }

  #placeOf(offset: number): TextPlace {
    return placeAfter(this.#state, this.#text.slice(0, offset));
  }
}

/** A sentence to add to a message, if most of the document in `text` is an array. */
export function pathAdvice(text: string): string {
  const path = mainArrayOf(text);
  return path === undefined ? '' : `. To load the items of the array inside it, pass ${option('path', path)}`;
}
