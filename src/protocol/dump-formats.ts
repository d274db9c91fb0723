// The formats of a collection's `save` and `load`, and the options that cross to the threads that read and write them.
import { ShardkeepError } from './errors.js';

/** How a collection is written to a file or a stream. `MoreDumpFormats` has those of other programs. */
export type DumpFormat = 'json' | 'ndjson' | 'binary';
/** Tables, MongoDB's Extended JSON, and NeDB's data files. `'nedb'` is for `load` only. */
export type MoreDumpFormats = 'csv' | 'tsv' | 'ejson' | 'nedb';
export type AnyDumpFormat = DumpFormat | MoreDumpFormats;
export type SavedFormat = Exclude<AnyDumpFormat, 'nedb'>;

/** What the cells of a CSV column become. */
export type ColumnType = 'string' | 'number' | 'boolean' | 'date' | 'json';
export type DecimalMark = '.' | ',';
export type DateOrder = 'dmy' | 'mdy' | 'ymd';

/** Something that a load has guessed or passed over, and that an option would settle. */
export interface LoadNotice {
  /**
   * - `ejson`, `nedb`: what is being read as plain JSON looks like that format.
   * - `path`: a document has become one item, though most of it is an array.
   * - `encoding`: CSV that is not UTF-8 has been read as Windows-1252.
   * - `header`: lines above the header have been skipped, or the header is in doubt.
   * - `column`: a column that looks like numbers or dates stays text.
   * - `total`: the last row looks like a sum, and has been loaded as an item.
   */
  kind: 'ejson' | 'nedb' | 'path' | 'encoding' | 'header' | 'column' | 'total';
  /** Names the place, and the option if there is one. */
  message: string;
}

/** How to read a dump. All but the first three are for CSV and TSV. */
export interface ReadOptions {
  /** Overrides detection. `'ejson'` is detected only by that extension, and `'nedb'` never. */
  format?: DumpFormat | MoreDumpFormats;
  /** The dotted path of the array inside a JSON document, such as `features`. */
  path?: string;
  /** A name that `TextDecoder` knows, such as `windows-1251`. Default: UTF-8 or UTF-16, and for CSV Windows-1252 too. */
  encoding?: string;
  /** One character. Default: the file's `sep=` line, or whichever of tab, `;`, `,` and `|` makes a table. */
  delimiter?: string;
  /** The mark before a number's fraction. It settles `1.234` and `1,234`. Default: `,` beside semicolons, else `.`. */
  decimal?: '.' | ',';
  /** Makes a `Date` of each cell in the columns that hold only dates, and settles `01/02/2024`. Default: they stay text. */
  dateOrder?: 'dmy' | 'mdy' | 'ymd';
  /** By column name. A cell that does not fit is BAD_FORMAT. Default: each column's cells decide. */
  types?: Readonly<Record<string, ColumnType>>;
  /** Texts that count as an empty cell, such as `n/a`. */
  missing?: readonly string[];
  /** The line that has the header, from 1. All above it are skipped. Default: the first that is no title. */
  headerLine?: number;
  /** Names the columns of a file that has no header. With `headerLine`, they replace those of the header. */
  columns?: readonly string[];
  /** Whether the column `address.city` becomes a field of the object `address`. Default: true. */
  nested?: boolean;
  /** Whether the spaces around a cell are dropped, unless they are inside its quotes. Default: true. */
  trim?: boolean;
  /** With false, `"` is a character like any other. Default: true. */
  quotes?: boolean;
}

/** How to write a dump. All but the first two are for CSV and TSV. */
export interface WriteOptions {
  /** Overrides the extension. Default for a stream: `json`. */
  format?: DumpFormat | Exclude<MoreDumpFormats, 'nedb'>;
  /** Compresses the dump. Default: whether the path ends in `.gz`. */
  gzip?: boolean;
  /** The dotted paths to write, in order. Default: every field of any item. */
  columns?: readonly string[];
  /** One character. Default: a comma, and a tab for TSV. */
  delimiter?: string;
  /** The mark before a number's fraction. Default: `,` beside semicolons, else `.`. */
  decimal?: '.' | ',';
  /** Starts with a byte-order mark, without which Excel does not read UTF-8. Default: false. */
  bom?: boolean;
}

export const SAVED_FORMATS: SavedFormat[] = ['json', 'ndjson', 'binary', 'csv', 'tsv', 'ejson'];
export const FORMATS: AnyDumpFormat[] = [...SAVED_FORMATS, 'nedb'];
export const COLUMN_TYPES: ColumnType[] = ['string', 'number', 'boolean', 'date', 'json'];
export const DECIMAL_MARKS: DecimalMark[] = ['.', ','];
export const DATE_ORDERS: DateOrder[] = ['dmy', 'mdy', 'ymd'];
export const NOTICE_KINDS: LoadNotice['kind'][] = [
  'ejson',
  'nedb',
  'path',
  'encoding',
  'header',
  'column',
  'total',
];
/** As in a spreadsheet. */
export const MAX_COLUMNS = 16_384;

const GENERAL_OPTIONS = ['format', 'path', 'encoding', 'gzip'];

export function isCsv(format: AnyDumpFormat | undefined): format is 'csv' | 'tsv' {
  return format === 'csv' || format === 'tsv';
}

export function usualDecimal(delimiter: string): DecimalMark {
  return delimiter === ';' ? ',' : '.';
}

/** The first of the given options that only CSV has. */
export function csvOptionIn(options: ReadOptions | WriteOptions): string | undefined {
  return Object.entries(options).find(
    ([name, value]) => value !== undefined && !GENERAL_OPTIONS.includes(name),
  )?.[0];
}

/** They would otherwise be ignored in silence. */
export function refuseCsvOptions(format: AnyDumpFormat, options: ReadOptions | WriteOptions): void {
  const name = csvOptionIn(options);
  if (name !== undefined && !isCsv(format)) throw misplacedOption(name, 'CSV and TSV', format);
}

export function misplacedOption(name: string, isFor: string, format: AnyDumpFormat): ShardkeepError {
  return new ShardkeepError(
    'INVALID_ARGUMENT',
    `The option ${name} is for ${isFor}, and the format is ${format}.`,
  );
}

/** How a message names an option. The command line knows this form, and turns it into its own flags. */
export function option<Name extends keyof ReadOptions>(name: Name, value: ReadOptions[Name]): string {
  return `{ ${name}: ${JSON.stringify(value)} }`;
}

/** Some of a file's text, for a message. */
export function excerpt(text: string): string {
  return JSON.stringify(text.length > 40 ? `${text.slice(0, 40)}…` : text);
}

const LOOKALIKES = {
  ejson: "MongoDB's Extended JSON, which shardkeep query prints too",
  nedb: 'a data file of NeDB, where later lines replace and delete earlier ones',
};

/** `plain` is the format that the text is being read as. */
export function lookalikeNotice(
  kind: 'ejson' | 'nedb',
  place: string,
  sign: string,
  plain: DumpFormat,
): LoadNotice {
  const remedy = `Pass ${option('format', kind)} to read it so, or ${option('format', plain)} to take each item as it stands.`;
  return { kind, message: `${place}: ${sign}, as in ${LOOKALIKES[kind]}. ${remedy}` };
}
