import { ShardkeepError } from '../../protocol/errors.js';

export interface TextPlace {
  line: number;
  column: number;
}

export const START: TextPlace = { line: 1, column: 1 };

/** Tells the lines of offsets in a text, which are asked for in rising order. */
export class LineCounter {
  readonly #text: string;
  readonly #lineBreak = /\r\n|\r|\n/g;
  #line: number;
  #nextStart: number;
  /** The offset at which the line that was last told starts. */
  lineStart = 0;

  constructor(text: string, firstLine: number) {
    this.#text = text;
    this.#line = firstLine;
    this.#nextStart = this.#findNext();
  }

  lineAt(offset: number): number {
    for (; this.#nextStart <= offset; this.#line++)
      [this.lineStart, this.#nextStart] = [this.#nextStart, this.#findNext()];
    return this.#line;
  }

  #findNext(): number {
    return this.#lineBreak.test(this.#text) ? this.#lineBreak.lastIndex : Infinity;
  }
}

/** The place that follows `text`, if that starts at `start`. */
export function placeAfter(start: TextPlace, text: string): TextPlace {
  const counter = new LineCounter(text, start.line);
  const line = counter.lineAt(text.length);
  const last = text.slice(counter.lineStart).replace(/^\ufeff/, '');
  return { line, column: (line === start.line ? start.column : 1) + last.length };
}

/** A place in CSV is a line alone, since there a column means something else. */
export function describePlace(name: string, place: TextPlace | number): string {
  return typeof place === 'number'
    ? `${name}, line ${place}`
    : `${name}, line ${place.line}, column ${place.column}`;
}

export function badFormat(
  name: string,
  place: TextPlace | number,
  problem: string,
  code: 'BAD_FORMAT' | 'TOO_LARGE' = 'BAD_FORMAT',
): ShardkeepError {
  return new ShardkeepError(code, `${describePlace(name, place)}: ${problem}.`);
}
