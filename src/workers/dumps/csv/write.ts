import { excerpt, MAX_COLUMNS, usualDecimal } from '../../../protocol/dump-formats.js';
import { ShardkeepError } from '../../../protocol/errors.js';
import type { FormatDumpJob, FoundColumn, JobInput } from '../../../protocol/jobs.js';
import { decodeValue } from '../../../protocol/records/codec.js';
import { kindOf } from '../../../protocol/records/kinds.js';
import { unpackRecords } from '../../../protocol/records/packed.js';
import { toExtendedJson } from '../extended-json.js';
import { defuse } from './formulas.js';
import { papa } from './papa.js';

type Fields = Record<string, unknown>;

/** A reader may take any of these for the delimiter. */
const DELIMITERS = /[,;\t|]/;

/** A nested object gives a column for each of its fields. */
export function findColumns(job: JobInput<'findColumns'>): Promise<FoundColumn[]> {
  const isEmpty = new Map<string, boolean>();
  for (const [item, ordinal] of itemsOf(job)) {
    const own = new Set<string>();
    const visit = (object: Fields, prefix: string): void => {
      for (const [field, value] of Object.entries(object)) {
        const name = prefix + field;
        if (kindOf(value) === 'object' && Object.keys(value as Fields).length > 0) {
          visit(value as Fields, `${name}.`);
          continue;
        }
        if (own.has(name))
          throw unfit(ordinal, `two of its fields would both be the column ${excerpt(name)}`);
        own.add(name);
        isEmpty.set(name, isEmpty.get(name) !== false && (value ?? null) === null);
      }
    };
    visit(item, '');
    if (isEmpty.size > MAX_COLUMNS) break;
  }
  return Promise.resolve(Array.from(isEmpty, ([name, isEmpty]) => ({ name, isEmpty })));
}

export function formatCsv(job: FormatDumpJob): string {
  const { format, options, isFirst } = job;
  const {
    columns = [],
    delimiter = format === 'tsv' ? '\t' : ',',
    decimal = usualDecimal(delimiter),
  } = options;
  const rows = Array.from(itemsOf(job), ([item]) =>
    columns.map((column) => cellOf(valueAt(item, column), decimal)),
  );
  if (isFirst) rows.unshift(columns.map(defuse));
  const mark = isFirst && options.bom === true ? '\ufeff' : '';
  if (rows.length === 0 || columns.length === 0) return mark;
  const needsQuotes = (cell: string): boolean => DELIMITERS.test(cell) && !/^-?\d+,[\de+-]+$/.test(cell);
  return `${mark}${papa().unparse(rows, { delimiter, newline: '\r\n', quotes: needsQuotes })}\r\n`;
}

function* itemsOf({ records, before }: JobInput<'findColumns'>): Generator<[item: Fields, ordinal: number]> {
  for (const [index, record] of unpackRecords(records).entries()) {
    const item = decodeValue(record);
    if (kindOf(item) !== 'object') throw unfit(before + index + 1, 'it is not an object');
    yield [item as Fields, before + index + 1];
  }
}

function unfit(ordinal: number, problem: string): ShardkeepError {
  return new ShardkeepError(
    'BAD_FORMAT',
    `Item ${ordinal} cannot be a row of CSV, since ${problem}. Choose another format.`,
  );
}

/** A field may have dots in its own name. A step into an array is an index, or else goes into each element. */
function valueAt(holder: unknown, path: string): unknown {
  if (Array.isArray(holder) && !/^\d+(\.|$)/.test(path)) {
    const values = holder.map((element) => valueAt(element, path)).filter((value) => value !== undefined);
    return values.length === 0 ? undefined : values;
  }
  if (!Array.isArray(holder) && kindOf(holder) !== 'object') return undefined;
  const fields = holder as Fields;
  if (Object.hasOwn(fields, path)) return fields[path];
  for (let dot = path.indexOf('.'); dot >= 0; dot = path.indexOf('.', dot + 1)) {
    const step = path.slice(0, dot);
    const value = Object.hasOwn(fields, step) ? valueAt(fields[step], path.slice(dot + 1)) : undefined;
    if (value !== undefined) return value;
  }
  return undefined;
}

function cellOf(value: unknown, decimal: string): string {
  const kind = kindOf(value);
  if (kind === 'string') return defuse(value as string);
  if (kind === 'null' || kind === 'undefined') return '';
  if (kind === 'number') return numberCell(value as number).replace('.', decimal);
  if (kind === 'bigint' || kind === 'boolean') return String(value);
  if (kind === 'date') return defuse(Number.isNaN(Number(value)) ? '' : (value as Date).toISOString());
  return kind === 'bytes'
    ? defuse(Buffer.from(value as Uint8Array).toString('base64'))
    : toExtendedJson(value);
}

function numberCell(value: number): string {
  if (!Number.isFinite(value)) return defuse(String(value));
  // Long digits would come back as a BigInt.
  return Math.abs(value) > Number.MAX_SAFE_INTEGER ? value.toExponential() : String(value);
}
