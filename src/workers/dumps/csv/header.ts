// What the header makes of a row: how wide it must be, and which field each cell goes to.
import { excerpt, MAX_COLUMNS, option, type LoadNotice } from '../../../protocol/dump-formats.js';
import { ShardkeepError } from '../../../protocol/errors.js';
import type { ReadDumpJob } from '../../../protocol/jobs.js';
import { badFormat, describePlace } from '../text-place.js';
import { restore } from './formulas.js';
import { filledCount, looksLikeData, type Layout } from './layout.js';
import { isFilled, type Row } from './rows.js';

/** Not `No.`, `v1.2`, `Amt. due` or an address. */
const DOTTED_PATH = /^[\p{L}_$][^.\s@/]*(\.[\p{L}_$][^.\s@/]*)+$/u;

export interface Header {
  /** Its line and its cells, unless the caller has named the columns of a file that has none. */
  row: Row | undefined;
  names: string[];
  /** The places of the columns that have been given a name for want of one. */
  unnamed: number[];
  /** How many cells a row may have. Those past the names must be empty. */
  widths: number[];
}

/** `first` is the table's first row. */
export function readHeader(
  { name, options }: ReadDumpJob,
  first: Row,
  layout: Layout,
  notices: LoadNotice[],
): Header {
  const hasHeader = options.columns === undefined || options.headerLine !== undefined;
  const refuse = (problem: string): Error => badFormat(name, first.line, problem);
  if (first.cells.length > MAX_COLUMNS)
    throw badFormat(name, first.line, `the table has more than ${MAX_COLUMNS} columns`, 'TOO_LARGE');
  const written = options.columns ?? first.cells.map((cell) => restore(cell.trim()));
  if ((options.columns ?? options.headerLine) === undefined)
    checkGuess(name, { line: first.line, cells: [...written] }, layout, notices);

  if (!hasHeader && written.every((column, index) => column === first.cells.at(index)?.trim()))
    throw refuse(
      `this row has the names of the columns, and would become an item. Leave the names out, or add ${option('headerLine', first.line)}`,
    );
  const other = /[,;\t|]/.exec(first.cells[0])?.[0];
  if (first.cells.length === 1 && other !== undefined && (options.delimiter ?? other) !== other) {
    const message = `${describePlace(name, first.line)}: ${excerpt(first.cells[0])} is taken for one column. If it is several, pass ${option('delimiter', other)}.`;
    notices.push({ kind: 'header', message });
  }

  const taken = new Set<string>();
  for (const column of written.filter(isFilled)) {
    if (taken.has(column))
      throw refuse(
        `the header has the column ${excerpt(column)} twice. Rename one, or give all names with ${option('headerLine', first.line)} and ${option('columns', ['id', 'name'])}`,
      );
    taken.add(column);
  }
  const names = written.map((column, index) =>
    column === '' ? freeName(`column${index + 1}`, taken) : column,
  );
  checkTyped(Object.keys(options.types ?? {}), names, name);
  const unnamed = written.flatMap((column, index) => (column === '' ? [index] : []));
  const widths = widthsOf(written, layout.sample.slice(hasHeader ? 1 : 0));
  return { row: hasHeader ? first : undefined, names, unnamed, widths };
}

/** For a header that the caller has not pointed to. */
function checkGuess(
  name: string,
  { cells, line }: Row,
  { sample, rival }: Layout,
  notices: LoadNotice[],
): void {
  const tell = (problem: string): void =>
    void notices.push({ kind: 'header', message: `${describePlace(name, line)}: ${problem}.` });
  const either = (other: number): string =>
    `Pass ${option('headerLine', other)}, or ${option('headerLine', line)} to keep this one`;
  const advice = `If the file has no header, name its columns, as in ${option('columns', ['id', 'name'])}`;
  const data = cells.filter(looksLikeData);
  if (data.length === filledCount(cells))
    throw badFormat(name, line, `the first row holds data, and no names. ${advice}`);
  if (isGroupRow(cells, sample.at(1) ?? [], sample.at(2) ?? []))
    throw badFormat(
      name,
      line,
      `some columns have no name here, and the next row looks like the header. ${either(line + 1)}`,
    );
  if (rival?.isLikely === true)
    throw badFormat(
      name,
      line,
      `this may be a title, since line ${rival.line} looks like the header. ${either(rival.line)}`,
    );
  if (rival !== undefined)
    tell(`this is taken for the header. If it is a title, pass ${option('headerLine', rival.line)}`);
  if (data.length > 0) tell(`${excerpt(data[0])} is taken for the name of a column. ${advice}`);
}

/** Such as `Person,,Address,` above the names. The first column often lacks a name, as pandas and R write it. */
function isGroupRow(cells: readonly string[], next: string[], data: string[]): boolean {
  const gaps = cells.filter((cell, index) => cell === '' && isFilled(next.at(index) ?? '') && index > 0);
  return (
    gaps.length > 0 &&
    next.every(isFilled) &&
    !next.some(looksLikeData) &&
    (gaps.length > 1 || data.some(looksLikeData))
  );
}

function freeName(name: string, taken: ReadonlySet<string>): string {
  return taken.has(name) ? freeName(`${name}_`, taken) : name;
}

function checkTyped(typed: string[], names: string[], file: string): void {
  const known = new Set(names);
  const unknown = typed.find((column) => !known.has(column));
  if (unknown === undefined) return;
  const message = `A type is given for ${excerpt(unknown)}, but the columns of ${file} are ${names.slice(0, 20).map(excerpt).join(', ')}${names.length > 20 ? ' and more' : ''}.`;
  throw new ShardkeepError('INVALID_ARGUMENT', message);
}

/** Some programs end the header with a delimiter, and some every other row. One row that does is ragged. */
function widthsOf(header: readonly string[], rows: string[][]): number[] {
  const widths = [header.length, header.findLastIndex(isFilled) + 1];
  const isPadded =
    rows.length > 0 &&
    rows.every((cells) => cells.length === header.length + 1 && cells[header.length] === '');
  return isPadded ? [...widths, header.length + 1] : widths;
}

/** Why a row does not belong to the table, if it does not. */
export function problemOf(
  { cells, line }: Row,
  { row, names, widths }: Header,
  isFirst: boolean,
): string | undefined {
  if (!widths.includes(cells.length) || (cells.length > names.length && cells[names.length] !== '')) {
    const against =
      row === undefined
        ? `${names.length} columns are named`
        : `the header on line ${row.line} has ${names.length}`;
    const advice = isFirst
      ? `. If this row is the header, pass ${option('headerLine', line)}. If the delimiter is another, name it, as in ${option('delimiter', ';')}`
      : '';
    return `the row has ${cells.length} ${cells.length === 1 ? 'cell' : 'cells'}, but ${against}${advice}`;
  }
  const isRepeat =
    names.length > 1 && row?.cells.every((cell, index) => cell === (cells.at(index) ?? '')) === true;
  return isRepeat ? `the header of line ${row.line} is repeated, as when files have been joined` : undefined;
}

/** The steps to each column's field. A name stays whole if a column that it would go into exists too. */
export function pathsOf(names: readonly string[], isNested: boolean): string[][] {
  const all = new Set(names);
  return names.map((name) => {
    const steps = isNested && DOTTED_PATH.test(name) ? name.split('.', 50) : [];
    const isFree =
      steps.join('.') === name &&
      steps.every((_step, count) => count === 0 || !all.has(steps.slice(0, count).join('.')));
    return isFree ? steps : [name];
  });
}

/** A step such as `__proto__` is only a field's name. */
export function setField(item: Record<string, unknown>, path: readonly string[], value: unknown): void {
  let holder = item;
  for (let at = 0; at < path.length; at++) {
    const [step, isLast] = [path[at], at === path.length - 1];
    if (isLast || !Object.hasOwn(holder, step)) {
      const field = isLast ? value : {};
      if (step !== '__proto__') holder[step] = field;
      else
        Object.defineProperty(holder, step, {
          value: field,
          enumerable: true,
          writable: true,
          configurable: true,
        });
    }
    holder = holder[step] as Record<string, unknown>;
  }
}
