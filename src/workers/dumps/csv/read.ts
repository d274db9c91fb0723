// CSV is read twice. The survey checks the rows and finds the columns' types, and the second pass makes the items.
import { excerpt, option, type LoadNotice } from '../../../protocol/dump-formats.js';
import type { ReadDumpJob } from '../../../protocol/jobs.js';
import { MIB } from '../../../protocol/limits.js';
import { Refusal } from '../../../protocol/records/kinds.js';
import { MAX_RECORD_BYTES } from '../../../protocol/records/record-key.js';
import { ItemTooLarge, type PartOutput } from '../part-output.js';
import type { Encoding } from '../text-decoding.js';
import { badFormat, describePlace, placeAfter } from '../text-place.js';
import { decodePart, type Decoding } from './code-page.js';
import {
  convert,
  describeMisfit,
  judge,
  newEvidence,
  observe,
  type Evidence,
  type Verdict,
} from './column-types.js';
import { pathsOf, problemOf, readHeader, setField, type Header } from './header.js';
import { findLayout, skipLines, type Layout } from './layout.js';
import { isBlank, isFilled, splitRows, type Row, type Split } from './rows.js';

/** Every record repeats the columns' names, so a part's records can be far larger than the part. */
const MAX_OUTPUT_BYTES = 4 * MIB;
/** Quotes that are doubled make a row's text longer than its record. */
const MAX_ROW_CHARACTERS = 2 * MAX_RECORD_BYTES;
const TOTAL = /^(grand |sub)?(totals?|sum|summe|gesamt|totale|totaal)\s*:?$/i;

export interface CsvReading {
  layout: Layout;
  decoding: Decoding;
  /** Text that was read and not yet used, and its line. */
  rest: string;
  line: number;
  header: Header | undefined;
  evidence: Evidence[];
  /** From the end of the survey on. */
  verdicts: Verdict[] | undefined;
  /** The survey's latest row, and its first cell that is not empty. */
  last: { line: number; label: string } | undefined;
}

/** `text` is a loose decoding of the first part. */
export function beginCsv(
  { options }: ReadDumpJob,
  format: 'csv' | 'tsv',
  encoding: Encoding,
  text: string,
): CsvReading {
  const isOpen = encoding === 'utf-8' && options.encoding === undefined;
  const delimiter = options.delimiter ?? (options.format === 'tsv' ? '\t' : undefined);
  return {
    layout: findLayout(text, { ...options, delimiter }, format === 'tsv' ? '\t' : ','),
    decoding: { encoding, rest: new Uint8Array(), basis: isOpen ? 'open' : 'known' },
    rest: '',
    line: 1,
    header: undefined,
    evidence: [],
    verdicts: undefined,
    last: undefined,
  };
}

export function readCsv(job: ReadDumpJob, state: CsvReading, output: PartOutput): void {
  const { isLast } = job.source;
  const { rest, skipped } = skipLines(
    state.rest + decode(job, state, output),
    state.layout.firstLine - state.line,
  );
  Object.assign(state, { rest, line: state.line + skipped });
  output.isSurvey = state.verdicts === undefined;
  if (state.line >= state.layout.firstLine) {
    const take =
      state.verdicts === undefined
        ? surveyor(job, state, output)
        : converter(job, state, state.verdicts, output);
    const split = splitRows(rest, state.line, state.layout.dialect, isLast, (row) => {
      if (!isBlank(row.cells)) take(row);
      output.hasMore = output.bytes >= MAX_OUTPUT_BYTES;
      return !output.hasMore;
    });
    checkQuote(job, split);
    Object.assign(state, { rest: split.rest, line: split.line });
  }
  if (state.rest.length > MAX_ROW_CHARACTERS && !output.hasMore) throw tooLarge(job, state.line);
  output.restLength = state.rest.length + state.decoding.rest.length;
  if (isLast && output.isSurvey) endSurvey(job, state, output.notices);
}

function decode({ name, source }: ReadDumpJob, state: CsvReading, { notices }: PartOutput): string {
  const { decoding } = state;
  const wasOpen = decoding.basis === 'open';
  const { text, problem } = decodePart(decoding, source.bytes, source.isLast);
  const lineAt = (offset: number): number =>
    placeAfter({ line: state.line, column: 1 }, state.rest + text.slice(0, offset)).line;
  if (problem !== undefined) throw badFormat(name, lineAt(text.length), problem);
  if (wasOpen && decoding.basis === 'guessed') {
    const offset = text.search(/\P{ASCII}/u);
    const word = /\p{L}*$/u
      .exec(text.slice(Math.max(0, offset - 20), offset))?.[0]
      .concat(text.slice(offset, offset + 20).split(/[\s,;"]/)[0]);
    const message = `the text is not UTF-8, and is read as Windows-1252, which gives ${excerpt(word ?? '')}. If that is wrong, name its code page, such as ${option('encoding', 'windows-1250')}.`;
    notices.push({ kind: 'encoding', message: `${describePlace(name, lineAt(offset))}: ${message}` });
  }
  return text;
}

function checkQuote({ name, source }: ReadDumpJob, { quote, rest }: Split): void {
  if (quote === undefined || (quote.isUnclosed && !source.isLast && rest.length <= MAX_ROW_CHARACTERS))
    return;
  const problem = quote.isUnclosed
    ? `a quote opens a cell here, and is ${source.isLast ? 'never closed' : 'not closed within 16 MiB'}`
    : 'a quote opens a cell here, and the next one is not at the end of a cell. A quote inside quotes is written twice';
  throw badFormat(
    name,
    quote.line,
    `${problem}. If quotes mean nothing in this file, pass ${option('quotes', false)}`,
  );
}

function tooLarge({ name }: ReadDumpJob, line: number): Error {
  return badFormat(name, line, 'the row is larger than 16 MiB', 'TOO_LARGE');
}

function surveyor(job: ReadDumpJob, state: CsvReading, { notices }: PartOutput): (row: Row) => void {
  const { options } = job;
  const missing = new Set(options.missing);
  return (row) => {
    if (state.header === undefined) {
      const types = new Map(Object.entries(options.types ?? {}));
      state.header = readHeader(job, row, state.layout, notices);
      state.evidence = state.header.names.map((name) => newEvidence(types.get(name)));
      state.layout.sample = [];
      if (state.header.row !== undefined) return;
    }
    const { cells, line } = row;
    const problem = problemOf(row, state.header, state.last === undefined);
    if (problem !== undefined) throw badFormat(job.name, line, problem);
    for (let index = 0; index < cells.length; index++)
      if (cells[index] !== '' && !missing.has(cells[index]))
        observe(state.evidence[index], cells[index], line, options);
    state.last = { line, label: cells.find(isFilled)?.slice(0, 20) ?? '' };
  };
}

function endSurvey({ name, options }: ReadDumpJob, state: CsvReading, notices: LoadNotice[]): void {
  const { layout, header, evidence, last } = state;
  const tell = (kind: LoadNotice['kind'], line: number, message: string): void =>
    void notices.push({ kind, message: `${describePlace(name, line)}: ${message}.` });
  if (header === undefined && options.headerLine !== undefined)
    throw badFormat(name, options.headerLine, 'there is no header here, since the text has ended');
  const { names = [], unnamed = [] } = header ?? {};
  if (layout.titleLine !== undefined)
    tell(
      'header',
      layout.firstLine,
      `this is taken for the header, and what is above it is skipped. If that is wrong, pass ${option('headerLine', layout.titleLine)}`,
    );
  for (const index of unnamed.filter((index) => evidence[index].cells > 0))
    tell(
      'header',
      header?.row?.line ?? 1,
      `column ${index + 1} has no name, so its field is ${excerpt(names[index])}`,
    );
  const verdicts = names.map((column, index) =>
    judge(column, evidence[index], layout.dialect.delimiter, options),
  );
  for (const { type, doubt } of verdicts) {
    if (doubt !== undefined && type !== 'string') throw badFormat(name, doubt.line, doubt.problem);
    if (doubt !== undefined) tell('column', doubt.line, doubt.problem);
  }
  if (last !== undefined && TOTAL.test(last.label))
    tell(
      'total',
      last.line,
      `the last row starts with ${excerpt(last.label)}, and is loaded like the others. If it is a sum, remove it`,
    );
  const decoding = { encoding: state.decoding.encoding, rest: new Uint8Array(), basis: 'known' };
  Object.assign(state, { verdicts, decoding, evidence: [], rest: '', line: 1 });
}

function converter(
  job: ReadDumpJob,
  { header }: CsvReading,
  verdicts: Verdict[],
  output: PartOutput,
): (row: Row) => void {
  const { name, options } = job;
  const { names = [], row: headerRow } = header ?? {};
  const paths = pathsOf(names, options.nested ?? true);
  const missing = new Set(options.missing);
  return ({ cells, line }) => {
    if (line === headerRow?.line) return;
    const item = {};
    for (let index = 0; index < Math.min(cells.length, names.length); index++) {
      const cell = cells[index];
      if (cell === '' || missing.has(cell)) continue;
      const value = convert(cell, verdicts[index], options);
      if (value === undefined)
        throw badFormat(name, line, describeMisfit(names[index], cell, verdicts[index], options));
      setField(item, paths[index], value);
    }
    try {
      output.add(item, line);
    } catch (error) {
      if (error instanceof Refusal) throw badFormat(name, line, `the row holds ${error.describe()}`);
      throw error instanceof ItemTooLarge ? tooLarge(job, line) : error;
    }
  };
}
