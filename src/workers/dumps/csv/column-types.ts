// A column's type rests on all of its cells. The survey gathers the evidence, and the second pass converts.
import {
  excerpt,
  option,
  usualDecimal,
  type ColumnType,
  type DecimalMark,
  type ReadOptions,
} from '../../../protocol/dump-formats.js';
import { parseJson, SAFE_INTEGERS } from '../../../protocol/records/json.js';
import { parseDate, parseNumericDate } from '../dates.js';
import { reviveTags } from '../extended-json.js';
import { restore } from './formulas.js';
import { isAmount, parseNumber, SHORT_INTEGER } from './numbers.js';

interface Sighting {
  line: number;
  /** Ready for a message. */
  text: string;
}

/** How the cells that are numbers read with one decimal mark. */
interface MarkEvidence {
  fits: boolean;
  isGrouped: boolean;
  hasFraction: boolean;
}

export interface Evidence {
  given: ColumnType | undefined;
  cells: number;
  booleans: number;
  /** With either mark. */
  numbers: number;
  marks: Record<DecimalMark, MarkEvidence>;
  dates: number;
  /** What the first cell that is no number is. A code, such as `007`, is text beyond doubt. */
  oddCell?: 'code' | 'amount' | 'other';
  /** The first cell of each kind. `marked` is a number with a point or a comma, and `localDate` any date but ISO's. */
  first: Partial<Record<'notNumber' | 'marked' | 'notDate' | 'localDate' | 'shortYear', Sighting>>;
}

export interface Verdict {
  type: ColumnType;
  decimal: DecimalMark;
  /** Why a column that looks like numbers or dates is not. */
  doubt?: { line: number; problem: string };
}

const BOOLEAN = /^(true|false)$/i;
const TRUE = /^(true|t|yes|y|1)$/i;
const FALSE = /^(false|f|no|n|0)$/i;
const MAY_BE_NUMBER = /^[-+−]?[.,]?\d[\d.,eE+\-'’\s]*$/;
const MAY_BE_DATE = /^([+-]?\d+[-/. ]|[a-z]{3,9}\.? \d)/i;
const CODE = /^([0+]\d+$|="|')/;
const MARKS = ['.', ','] as const;

export function newEvidence(given: ColumnType | undefined): Evidence {
  const mark = (): MarkEvidence => ({ fits: true, isGrouped: false, hasFraction: false });
  return {
    given,
    cells: 0,
    booleans: 0,
    numbers: 0,
    marks: { '.': mark(), ',': mark() },
    dates: 0,
    first: {},
  };
}

/** For a cell that is not empty. */
export function observe(evidence: Evidence, cell: string, line: number, { dateOrder }: ReadOptions): void {
  const { given, first } = evidence;
  evidence.cells++;
  if (given !== undefined && given !== 'number') return;
  if (
    SHORT_INTEGER.test(cell) ||
    ((given === 'number' || MAY_BE_NUMBER.test(cell)) && observeNumber(evidence, cell, line))
  ) {
    evidence.numbers++;
    first.notDate ??= { line, text: excerpt(cell) };
    return;
  }
  if (first.notNumber === undefined) {
    first.notNumber = { line, text: excerpt(cell) };
    evidence.oddCell = CODE.test(cell) ? 'code' : isAmount(cell) ? 'amount' : 'other';
  }
  if (cell.length <= 5 && BOOLEAN.test(cell)) evidence.booleans++;
  // Without an order no column becomes dates, so its first cell is enough to tell what to advise.
  const isWorthTrying = (dateOrder !== undefined || evidence.cells === 1) && MAY_BE_DATE.test(cell);
  const written = isWorthTrying ? parseDate(cell, dateOrder) : undefined;
  if (written?.date === undefined) first.notDate ??= { line, text: excerpt(cell) };
  else evidence.dates++;
  if (written !== undefined && !/^\d{4}-/.test(cell)) first.localDate ??= { line, text: excerpt(cell) };
  if (written?.hasShortYear === true) first.shortYear ??= { line, text: excerpt(cell) };
}

function observeNumber({ given, marks, first }: Evidence, cell: string, line: number): boolean {
  const readings = MARKS.map((mark) => parseNumber(cell, mark, given === 'number'));
  if (readings.every((reading) => reading === undefined)) return false;
  for (const [index, reading] of readings.entries()) {
    const mark = marks[MARKS[index]];
    mark.fits &&= reading !== undefined;
    mark.isGrouped ||= reading?.isGrouped === true;
    mark.hasFraction ||= reading?.hasFraction === true;
    if (reading?.isGrouped === true || reading?.hasFraction === true)
      first.marked ??= { line, text: excerpt(cell) };
  }
  return true;
}

export function judge(name: string, evidence: Evidence, delimiter: string, options: ReadOptions): Verdict {
  const { given, cells, numbers, booleans, first } = evidence;
  const settled = decimalOf(evidence, delimiter, options);
  const decimal = settled ?? options.decimal ?? usualDecimal(delimiter);
  const doubted = ({ line, text }: Sighting, why: string): Verdict => ({
    type: given ?? 'string',
    decimal,
    doubt: {
      line,
      problem: `the column ${excerpt(name)} ${given === undefined ? 'stays text, since it ' : ''}has ${text}, ${why}`,
    },
  });
  if (numbers === cells && settled === undefined && first.marked !== undefined) {
    const fitting = MARKS.filter((mark) => evidence.marks[mark].fits);
    if (fitting.length > 0 && options.decimal === undefined)
      return doubted(
        first.marked,
        `which may or may not be a number with a fraction. Pass ${fitting.map((mark) => option('decimal', mark)).join(' or ')}`,
      );
    if (given === undefined)
      return doubted(first.marked, `and not all of its numbers have the decimal mark "${decimal}"`);
  }
  if (given !== undefined) return { type: given, decimal };
  if (numbers === cells) return { type: 'number', decimal };
  if (booleans === cells) return { type: 'boolean', decimal };
  if (evidence.oddCell === 'amount' && first.notNumber !== undefined)
    return doubted(
      first.notNumber,
      `which has a currency sign. To drop that, pass ${option('types', { [name]: 'number' })}`,
    );
  if (2 * numbers >= cells && evidence.oddCell === 'other' && first.notNumber !== undefined) {
    const cell = JSON.parse(first.notNumber.text) as string;
    return doubted(
      first.notNumber,
      `which is no number. If that stands for no value, pass ${option('missing', [cell])}`,
    );
  }
  const doubt = doubtAboutDates(name, evidence, options);
  if (doubt !== undefined) return doubted(...doubt);
  return { type: options.dateOrder !== undefined && evidence.dates === cells ? 'date' : 'string', decimal };
}

function doubtAboutDates(
  name: string,
  { cells, dates, first }: Evidence,
  { dateOrder }: ReadOptions,
): [Sighting, string] | undefined {
  if (dateOrder === undefined)
    return first.localDate && [first.localDate, `which may be a date. ${ORDER_ADVICE}`];
  if (first.notDate !== undefined)
    return 2 * dates >= cells || first.localDate !== undefined
      ? [first.notDate, `which is no date in the order ${dateOrder}`]
      : undefined;
  return (
    first.shortYear && [
      first.shortYear,
      `which has no century. To take it for 1930 to 2029, pass ${option('types', { [name]: 'date' })}`,
    ]
  );
}

const ORDER_ADVICE = `Pass ${option('dateOrder', 'dmy')} or ${option('dateOrder', 'mdy')}`;

/** The mark with which all of a column's numbers read, unless that would be a guess. */
function decimalOf(
  { given, marks }: Evidence,
  delimiter: string,
  { decimal }: ReadOptions,
): DecimalMark | undefined {
  if (decimal !== undefined) return marks[decimal].fits ? decimal : undefined;
  const usual = usualDecimal(delimiter);
  const isSure = (mark: DecimalMark): boolean => {
    const { fits, isGrouped, hasFraction } = marks[mark];
    const isOnly = !marks[mark === '.' ? ',' : '.'].fits;
    if (!fits || (given === 'number' && isOnly)) return fits;
    // Marks that only ever part thousands may as well be those of an address or a list.
    if (isGrouped) return hasFraction && isOnly;
    // Beside commas or tabs, 1,5 may be a list too.
    return mark === usual || (mark === '.' && isOnly);
  };
  return [usual, ...MARKS].find(isSure);
}

/** `undefined` if the cell does not fit, which takes a type that the caller has given. */
export function convert(cell: string, { type, decimal }: Verdict, { dateOrder }: ReadOptions): unknown {
  switch (type) {
    case 'string':
      return restore(cell);
    case 'number':
      return SHORT_INTEGER.test(cell) ? Number(cell) : parseNumber(cell, decimal, true)?.value;
    case 'boolean':
      return TRUE.test(cell) ? true : FALSE.test(cell) ? false : undefined;
    case 'date':
      return parseDate(cell, dateOrder)?.date ?? parseNumericDate(cell);
    case 'json':
      try {
        return reviveTags(parseJson(cell, SAFE_INTEGERS));
      } catch {
        return undefined;
      }
  }
}

export function describeMisfit(
  name: string,
  cell: string,
  { type }: Verdict,
  { dateOrder }: ReadOptions,
): string {
  const start = `the column ${excerpt(name)} has ${excerpt(cell)}`;
  const needsOrder = type === 'date' && parseDate(cell, dateOrder)?.needsOrder === true;
  if (needsOrder && dateOrder === undefined)
    return `${start}, which does not say which is the day. ${ORDER_ADVICE}`;
  return `${start}, which is ${type === 'json' ? 'not JSON' : `no ${type}`}${needsOrder ? ` in the order ${String(dateOrder)}` : ''}`;
}
