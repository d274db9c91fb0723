// Decides the format and the encoding of a dump, from the options, the file's name and its first part.
import {
  csvOptionIn,
  isCsv,
  misplacedOption,
  option,
  refuseCsvOptions,
  type AnyDumpFormat,
} from '../../protocol/dump-formats.js';
import { ShardkeepError } from '../../protocol/errors.js';
import type { ReadDumpJob } from '../../protocol/jobs.js';
import { DUMP_MAGIC, type BinaryState } from './binary.js';
import { looksLikeTable } from './csv/layout.js';
import { beginCsv, type CsvReading } from './csv/read.js';
import { describeForeign } from './foreign-files.js';
import { detectJsonFormat } from './json-items.js';
import { findFault } from './json-walk.js';
import { beginJson, type JsonReading } from './read-json.js';
import { chooseEncoding, decodeLoosely } from './text-decoding.js';

export type Reading = { binary: BinaryState } | { json: JsonReading } | { csv: CsvReading };

/** Not a header such as `[id],[name]`. */
const SURELY_JSON = /^\s*(\{\s*["}]|\[\s*([[\]{"]|(-?\d[\d.eE+-]*|true|false|null)\s*(,|\]\s*$)))/;
const PERHAPS_JSON = /^\s*([[{]|\/[/*]|$)/;

export function beginReading(job: ReadDumpJob): Reading {
  const { name, options, hint, source } = job;
  const start = Buffer.from(source.bytes.buffer, source.bytes.byteOffset, source.bytes.length);
  const hasMagic = DUMP_MAGIC.equals(start.subarray(0, DUMP_MAGIC.length));
  if (options.format === 'binary' || (hasMagic && options.format === undefined)) {
    checkOptions(job, 'binary');
    return { binary: { rest: new Uint8Array(), position: 0, count: 0, ended: false } };
  }
  const encoding = chooseEncoding(start, options.encoding);
  const text = decodeLoosely(encoding, start).replace(/^\ufeff+/, '');
  const foreign = hasMagic
    ? `a binary dump. Pass ${option('format', 'binary')}`
    : describeForeign(start, text);
  if (foreign !== undefined) throw new ShardkeepError('BAD_FORMAT', `${name} is ${foreign}.`);

  const format = options.format ?? detectFormat(job, text);
  checkOptions(job, format);
  if (isCsv(format)) return { csv: beginCsv(job, format, encoding, text) };
  checkJsonStart(job, text);
  const layout =
    format === 'ejson'
      ? detectJsonFormat(text, hint === 'ndjson' ? hint : undefined)
      : format === 'json'
        ? format
        : 'ndjson';
  return { json: beginJson(job, format, layout, encoding) };
}

function detectFormat({ options, hint }: ReadDumpJob, text: string): Exclude<AnyDumpFormat, 'binary'> {
  const isNamedCsv = isCsv(hint) || (hint === undefined && csvOptionIn(options) !== undefined);
  if (isNamedCsv && !SURELY_JSON.test(text)) return hint === 'tsv' ? hint : 'csv';
  if (hint === undefined && !startsAsJson(text) && looksLikeTable(text)) return 'csv';
  return hint === 'ejson' ? hint : detectJsonFormat(text, hint);
}

/** A title in quotes is a JSON string too, so plain values on the first lines decide nothing. */
function startsAsJson(text: string): boolean {
  if (PERHAPS_JSON.test(text)) return true;
  const lines = text
    .slice(0, 4096)
    .trim()
    .split(/\s*[\r\n]\s*/, 10);
  const deciding = lines.find((line) => /^[[{]/.test(line) || !startsSoundly(line));
  return deciding === undefined || /^[[{]/.test(deciding);
}

/** The space ends a word, which could otherwise still become anything. */
function startsSoundly(line: string): boolean {
  return findFault(`${line} `, false) === undefined;
}

/** Where the very first line is not JSON, the format is a likelier cause than that line. */
function checkJsonStart({ name, hint, options }: ReadDumpJob, text: string): void {
  const [firstLine] = text
    .trimStart()
    .slice(0, 4096)
    .split(/[\r\n]/, 1);
  if (PERHAPS_JSON.test(text) || startsSoundly(firstLine)) return;
  const isTable = looksLikeTable(text);
  if (!isTable && (hint ?? options.format) !== undefined) return;
  const line = text.slice(0, text.length - text.trimStart().length).split(/\r\n|\r|\n/).length;
  const problem = isTable
    ? 'this is not JSON, and looks like CSV. Pass'
    : 'this is neither JSON nor a table. If it is CSV with one column or no rows, pass';
  throw new ShardkeepError('BAD_FORMAT', `${name}, line ${line}: ${problem} ${option('format', 'csv')}.`);
}

function checkOptions({ options }: ReadDumpJob, format: AnyDumpFormat): void {
  refuseCsvOptions(format, options);
  if (options.path !== undefined && !['json', 'ndjson', 'ejson'].includes(format))
    throw misplacedOption('path', 'JSON', format);
  if (options.encoding !== undefined && format === 'binary')
    throw misplacedOption('encoding', 'text', format);
}
