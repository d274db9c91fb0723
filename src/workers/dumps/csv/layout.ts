// Finds the delimiter and the header of a table, from its first rows.
import type { ReadOptions } from '../../../protocol/dump-formats.js';
import { KIB } from '../../../protocol/limits.js';
import { parseDate } from '../dates.js';
import { parseNumber } from './numbers.js';
import { isBlank, isFilled, splitRows, type Dialect, type Row } from './rows.js';

/** Where two fit as well, the one that text is less likely to have comes first. */
const DELIMITERS = ['\t', ';', ',', '|'];
const SAMPLE_ROWS = 200;
const SAMPLE_CHARACTERS = 256 * KIB;
const MAX_TITLE_ROWS = 30;
const MAX_COMPARED_COLUMNS = 50;
/** Excel's way to name the delimiter. A spreadsheet that saves the file again pads or quotes it. */
const SEP_LINE = /^"?sep=([^"\r\n])"?[,;\t]* *(?=[\r\n]|$)/i;
const EMAIL = /^[\w.+-]+@[\w-]+\.[\w.-]+$/;
const YEAR = /^(1[89]|2[01])\d\d$/;

export interface Layout {
  dialect: Dialect;
  /** The lines above it are no part of the table. */
  firstLine: number;
  /** The first line that is skipped as a title, if any is. */
  titleLine: number | undefined;
  /** A later line that may as well be the header. If it is likely to be, the caller has to choose. */
  rival: { line: number; isLikely: boolean } | undefined;
  /** The first rows that are not blank, from `firstLine` on. */
  sample: string[][];
}

/** `usual` is the delimiter of a table that shows none. */
export function findLayout(text: string, options: ReadOptions, usual: string): Layout {
  const sepLine = SEP_LINE.exec(text);
  const given = options.delimiter ?? sepLine?.[1];
  const layouts = (given === undefined ? DELIMITERS : [given]).map((delimiter) =>
    layoutWith(text, options, delimiter, sepLine === null ? 1 : 2),
  );
  const [best] = layouts.toSorted((a, b) => fittingRows(b) - fittingRows(a) || a.firstLine - b.firstLine);
  if (fittingRows(best) > 0) return best;
  // Where most rows split and the first does not, one column would be a guess. They are refused as ragged instead.
  const splitting = layouts.find(
    ({ sample }) => 2 * sample.filter((cells) => cells.length > 1).length > sample.length,
  );
  return (
    (usual === '\t' ? undefined : splitting) ??
    layouts.find(({ dialect }) => dialect.delimiter === usual) ??
    best
  );
}

/** Whether text that has no name to go by is CSV. */
export function looksLikeTable(text: string): boolean {
  if (SEP_LINE.test(text)) return true;
  const layout = findLayout(text, {}, ',');
  const [header = [], ...rows] = layout.sample;
  // With a ragged second row, the header alone must make the case.
  const isPlainHeader = rows.length > 0 && header.every((cell) => /^[\p{L}_][\p{L}\d_.-]*$/u.test(cell));
  // Bytes, and JSON behind a prefix or before a comma, have commas too.
  const isText =
    header.findLastIndex(isFilled) > 0 && !header.some((cell) => cell.includes('\0') || cell.includes('{"'));
  return isText && (fittingRows(layout) > 1 || isPlainHeader);
}

/** Years do head columns. */
export function looksLikeData(cell: string): boolean {
  return !YEAR.test(cell) && (isNumber(cell) || EMAIL.test(cell) || parseDate(cell, undefined) !== undefined);
}

export function filledCount(cells: readonly string[]): number {
  return cells.filter(isFilled).length;
}

function layoutWith(text: string, options: ReadOptions, delimiter: string, fromLine: number): Layout {
  const dialect = { delimiter, quotes: options.quotes ?? true, trim: options.trim ?? true };
  const line = options.headerLine ?? fromLine;
  const rest = skipLines(text, line - 1).rest;
  const rows: Row[] = [];
  const take = (row: Row): boolean => isBlank(row.cells) || rows.push(row) < SAMPLE_ROWS;
  if (rest.length > SAMPLE_CHARACTERS)
    splitRows(rest.slice(0, SAMPLE_CHARACTERS), line, dialect, false, take);
  if (rows.length < 2)
    splitRows(rest, line, dialect, true, (row) => row.line <= (rows.at(-1)?.line ?? 0) || take(row));
  const seeksHeader = (options.headerLine ?? options.columns) === undefined;
  const titles = seeksHeader ? countTitles(rows) : 0;
  return {
    dialect,
    firstLine: titles === 0 ? line : rows[titles].line,
    titleLine: titles === 0 ? undefined : rows[0].line,
    rival: seeksHeader ? findRival(rows.slice(titles)) : undefined,
    sample: rows.slice(titles).map(({ cells }) => cells),
  };
}

/** Drops up to `count` lines, whatever quotes they hold. A CR at the very end stays, as it may be half of a CRLF. */
export function skipLines(text: string, count: number): { rest: string; skipped: number } {
  const lineBreak = /\r\n|\r(?!$)|\n/g;
  let [skipped, start] = [0, 0];
  for (; skipped < count && lineBreak.test(text); skipped++) start = lineBreak.lastIndex;
  return { rest: text.slice(start), skipped };
}

/** How many rows are as wide as the first, if that has several cells. */
function fittingRows({ sample }: Pick<Layout, 'sample'>): number {
  const width = sample.at(0)?.length ?? 0;
  return width < 2 ? 0 : sample.filter((cells) => isAsWide(cells, sample[0])).length;
}

/** But for delimiters at the end of either. */
function isAsWide(cells: string[], header: string[]): boolean {
  return cells.length > header.findLastIndex(isFilled) && cells.findLastIndex(isFilled) < header.length;
}

/**
 * How many rows stand above the header. A title is a row with one cell. Details such as `Exported,2024-01-31`
 * could as well be a header that lacks a name, so they count only if a blank line or its numbers set the table apart.
 */
function countTitles(rows: Row[]): number {
  let widest = 0;
  let wideRows = 0;
  let titles = 0;
  for (const [index, { cells }] of rows.slice(0, MAX_TITLE_ROWS).entries()) {
    const filled = isTitle(cells) ? 1 : filledCount(cells);
    const isPadded = widest === 2 && rows[0].cells.length === cells.length;
    const isApart =
      widest <= 1 ||
      (followsBlank(rows, index) && (widest === 2 || wideRows === 1)) ||
      (isPadded && headsNumbers(rows, index));
    if (index > 0 && filled > Math.max(widest, 1) && isApart && headsTable(rows.slice(index))) titles = index;
    if (filled > 1) wideRows++;
    // A header that pandas has written for one column has one name too.
    widest = Math.max(widest, cells.length === 2 && !isFilled(cells[0]) ? 2 : filled);
    if (filled > 2 && wideRows > 1) break;
  }
  return titles;
}

function isTitle(cells: string[]): boolean {
  return filledCount(cells) === 1 || cells[0].startsWith('# ');
}

/** Above a table of one or two columns, a title or a detail is as wide as the table. */
function findRival(rows: Row[]): Layout['rival'] {
  const width = filledCount(rows.at(0)?.cells ?? []);
  if (width > 2) return undefined;
  const likely = rows
    .slice(0, MAX_TITLE_ROWS)
    .find((_row, index) => followsBlank(rows, index) && headsNumbers(rows, index));
  if (likely !== undefined) return { line: likely.line, isLikely: true };
  const isTitled =
    width === 1 &&
    rows.length > 2 &&
    followsBlank(rows, 1) &&
    !followsBlank(rows, 2) &&
    !looksLikeData(rows[1].cells[0]);
  return isTitled ? { line: rows[1].line, isLikely: false } : undefined;
}

function followsBlank(rows: Row[], index: number): boolean {
  if (index === 0) return false;
  const { cells, line } = rows[index - 1];
  return rows[index].line > line + cells.join().split(/\r\n|\r|\n/).length;
}

/** Whether a row has only names, and in some column the numbers start right below it. */
function headsNumbers(rows: Row[], index: number): boolean {
  const { cells } = rows[index];
  if (cells.some(looksLikeData)) return false;
  const later = rows.slice(index + 1).filter((row) => isAsWide(row.cells, cells));
  return cells.slice(0, MAX_COMPARED_COLUMNS).some((name, column) => {
    const cellsOf = (part: Row[]): string[] => part.map((row) => row.cells.at(column) ?? '').filter(isFilled);
    const [above, below] = [cellsOf(rows.slice(1, index)), cellsOf(later)];
    return isFilled(name) && below.length > 0 && below.every(isNumber) && !above.some(isNumber);
  });
}

function isNumber(cell: string): boolean {
  return (parseNumber(cell, '.', true) ?? parseNumber(cell, ',', true)) !== undefined;
}

function headsTable(rows: Row[]): boolean {
  const sample = rows.map(({ cells }) => cells);
  const names = sample[0].filter(isFilled);
  const isNames =
    !looksLikeData(names[0]) &&
    (!names.some(looksLikeData) || names.slice(1).every((name) => parseDate(name, undefined) !== undefined));
  return isNames && sample.length > 1 && 2 * fittingRows({ sample }) > sample.length;
}
