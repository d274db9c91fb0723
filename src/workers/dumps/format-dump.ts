import { isCsv, option } from '../../protocol/dump-formats.js';
import { ShardkeepError } from '../../protocol/errors.js';
import type { FormatDumpJob, JobOutput } from '../../protocol/jobs.js';
import { decodeValue } from '../../protocol/records/codec.js';
import { SAFE_INTEGERS, toJson } from '../../protocol/records/json.js';
import { Refusal } from '../../protocol/records/kinds.js';
import { unpackRecords } from '../../protocol/records/packed.js';
import { appendToFile } from '../disk/user-files.js';
import { formatBinary } from './binary.js';
import { formatCsv } from './csv/write.js';
import { toExtendedJson } from './extended-json.js';
import { gzipPart, type GzipState } from './gzip.js';

interface State {
  gzip?: GzipState;
  /** Of Extended JSON. */
  isArray?: boolean;
}

/** Writes the next part of a dump. */
export async function formatDump(job: FormatDumpJob): Promise<JobOutput<'formatDump'>> {
  const state = (job.state ?? {}) as State;
  let bytes = job.format === 'binary' ? formatBinary(job) : Buffer.from(formatText(job, state));
  if (job.options.gzip === true) bytes = gzipPart((state.gzip ??= { checksum: 0, bytes: 0 }), bytes, job);
  if (job.file === undefined) return { bytes: new Uint8Array(bytes), state };
  await appendToFile(job.file, bytes);
  return { bytes: new Uint8Array(), state };
}

function formatText(job: FormatDumpJob, state: State): string {
  const { format, records, before, isFirst, isLast } = job;
  if (isCsv(format)) return formatCsv(job);
  if (format !== 'ejson') {
    const items = unpackRecords(records).map((record, index) => itemText(record, before + index + 1));
    return format === 'json' ? inArray(items, isFirst, before, isLast) : inLines(items);
  }
  const items = unpackRecords(records).map((record) => toExtendedJson(decodeValue(record)));
  // On a line of its own, a first item that is an array could be taken for the array of the items.
  state.isArray ??= items.at(0)?.startsWith('[');
  return state.isArray === true ? inArray(items, before === 0, before, isLast) : inLines(items);
}

function inLines(items: string[]): string {
  return items.map((item) => `${item}\n`).join('');
}

function inArray(items: string[], isFirst: boolean, before: number, isLast: boolean): string {
  return `${isFirst ? '[' : ''}${before > 0 && items.length > 0 ? ',' : ''}${items.join()}${isLast ? ']' : ''}`;
}

function itemText(record: Buffer, ordinal: number): string {
  try {
    return toJson(decodeValue(record), SAFE_INTEGERS);
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    const message = `Item ${ordinal} would not survive JSON: it holds ${error.describe()}. Save with ${option('format', 'ejson')} or ${option('format', 'binary')}.`;
    throw new ShardkeepError('BAD_FORMAT', message);
  }
}
