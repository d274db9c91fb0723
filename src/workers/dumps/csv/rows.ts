// Splits CSV into rows. Papa Parse does that, once the text has been tidied into the one form that it reads.
import { LineCounter } from '../text-place.js';
import { papa } from './papa.js';

export interface Dialect {
  delimiter: string;
  quotes: boolean;
  trim: boolean;
}

export interface Row {
  cells: string[];
  line: number;
}

export interface Split {
  /** The text that has not been taken, and its line. */
  rest: string;
  line: number;
  /** Of the cell whose quotes have stopped the splitting. One that is unclosed may go on in the next part. */
  quote?: { line: number; isUnclosed: boolean };
}

/** Gives `take` each row, until it returns false. Unless `isLast`, only rows that have their line break. */
export function splitRows(
  text: string,
  firstLine: number,
  dialect: Dialect,
  isLast: boolean,
  take: (row: Row) => boolean,
): Split {
  // A CR at the end may be half of a CRLF.
  const end = isLast
    ? text.length
    : Math.max(text.lastIndexOf('\n'), text.slice(0, -1).lastIndexOf('\r')) + 1;
  const whole = tidy(text.slice(0, end), dialect);
  const lines = new LineCounter(whole, firstLine);
  let start = 0;
  let quote: { offset: number; isUnclosed: boolean } | undefined;
  papa().parse<string[]>(whole, {
    delimiter: dialect.delimiter,
    newline: '\n',
    fastMode: dialect.quotes ? undefined : true,
    step: ({ data: cells, errors, meta }, parser) => {
      if (start === whole.length) return;
      const error = errors.at(0);
      if (error !== undefined)
        quote = { offset: error.index ?? start, isUnclosed: error.code === 'MissingQuotes' };
      const goesOn = error === undefined && take({ cells, line: lines.lineAt(start) });
      if (error === undefined) start = meta.cursor;
      if (!goesOn) parser.abort();
    },
  });
  const split = { rest: whole.slice(start) + text.slice(end), line: lines.lineAt(start) };
  return quote === undefined
    ? split
    : { ...split, quote: { line: lines.lineAt(quote.offset), isUnclosed: quote.isUnclosed } };
}

export function isFilled(cell: string): boolean {
  return cell.trim() !== '';
}

/** DOS ends a file with Ctrl-Z. */
export function isBlank(cells: readonly string[]): boolean {
  return !cells.some(isFilled) || (cells.length === 1 && cells[0] === '\x1a');
}

/**
 * Outside quotes, it makes every line end LF, and drops byte-order marks before lines and spaces around cells.
 * The text keeps its lines, and tidying it again changes nothing.
 */
function tidy(text: string, { delimiter, quotes, trim }: Dialect): string {
  const escaped = `\\u${delimiter.charCodeAt(0).toString(16).padStart(4, '0')}`;
  const cellStart = `(?<=^|[${escaped}\\r\\n])`;
  const cellEnd = `(?=[${escaped}\\r\\n]|$)`;
  const space = delimiter === ' ' ? '' : ' ';
  const beforeLine = trim ? `[${space}\\ufeff]+"?` : `\\ufeff+${quotes ? `(?:[${space}]*")?` : ''}`;
  const forms = ['\\r\\n?', `(?<=^|[\\r\\n])${beforeLine}`];
  if (quotes) forms.push(`${cellStart}[${space}]*"`);
  if (trim && space !== '') forms.push(`${cellStart} +`, `(?<! ) +${cellEnd}`);
  // The look ahead spares most characters the looks behind.
  const stops = new RegExp(`(?=[\\r "\\ufeff])(?:${forms.join('|')})`, 'g');
  // The parser passes over any white space there, and both must agree on where a cell ends.
  const afterQuote = new RegExp(`[^\\S${escaped}\\r\\n]*${cellEnd}`, 'y');
  const pieces: string[] = [];
  let copied = 0;
  const replace = (start: number, end: number, by: string): void => {
    if (end === start) return;
    pieces.push(text.slice(copied, start), by);
    copied = end;
  };
  for (let stop = stops.exec(text); stop !== null; stop = stops.exec(text)) {
    const opens = stop[0].endsWith('"');
    const opening = stops.lastIndex - 1;
    replace(stop.index, opens ? opening : stops.lastIndex, stop[0].startsWith('\r') ? '\n' : '');
    if (!opens || !quotes) continue;
    const closing = closingQuote(text, opening);
    if (closing < 0) break;
    afterQuote.lastIndex = closing + 1;
    if (afterQuote.test(text)) {
      replace(closing + 1, afterQuote.lastIndex, '');
      stops.lastIndex = afterQuote.lastIndex;
      continue;
    }
    // Many programs write TSV with no quoting, so there a cell may just start with a quotation.
    const [cell] = /^[^\t\r\n]*/.exec(text.slice(opening)) as RegExpExecArray;
    if (delimiter !== '\t' || opening + cell.length <= closing) break;
    stops.lastIndex = opening + cell.length;
    replace(opening, stops.lastIndex, `"${(trim ? cell.trimEnd() : cell).replaceAll('"', '""')}"`);
  }
  return pieces.join('') + text.slice(copied);
}

function closingQuote(text: string, opening: number): number {
  let at = text.indexOf('"', opening + 1);
  while (at >= 0 && text[at + 1] === '"') at = text.indexOf('"', at + 2);
  return at;
}
