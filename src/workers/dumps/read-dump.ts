import { ShardkeepError } from '../../protocol/errors.js';
import type { DumpOrigin, ReadDumpJob, ReadDumpResult } from '../../protocol/jobs.js';
import { MIB } from '../../protocol/limits.js';
import { packBatches, type RecordBatch } from '../../protocol/records/batch.js';
import { IndexKeys } from '../../protocol/records/index-keys.js';
import { listUniqueValues } from '../../protocol/records/unique-list.js';
import { readPart } from '../disk/user-files.js';
import { DUMP_MAGIC, parseBinary, type BinaryState } from './binary.js';
import { detectJsonFormat, JsonItems, type JsonState } from './json-items.js';
import { decodeText, detectEncoding, type Encoding } from './text-decoding.js';

const PART_BYTES = MIB;

interface TextState {
  encoding: Encoding;
  rest: Uint8Array;
  json: JsonState | undefined;
}

interface State {
  doneBytes: number;
  fileIdentity?: string;
  binary?: BinaryState;
  text?: TextState;
}

/** Reads the next part of a dump. The first part decides the format and the encoding. */
export async function readDump(job: ReadDumpJob): Promise<ReadDumpResult> {
  const state = (job.state as State | undefined) ?? { doneBytes: 0 };
  const { bytes, isLast, totalBytes } = await nextPart(job, state);
  if (state.binary === undefined && state.text === undefined) {
    const isBinary =
      job.format === undefined
        ? DUMP_MAGIC.equals(bytes.subarray(0, DUMP_MAGIC.length))
        : job.format === 'binary';
    if (isBinary) state.binary = { rest: new Uint8Array(), position: 0, count: 0, ended: false };
    else state.text = { encoding: detectEncoding(bytes), rest: new Uint8Array(), json: undefined };
  }
  state.doneBytes += bytes.length;
  const records =
    state.binary === undefined
      ? parseText(job, state.text as TextState, bytes, isLast)
      : parseBinary(job.name, state.binary, bytes, isLast);
  const { doneBytes } = state;
  return {
    origin: originOf(state),
    batches: toBatches(records, job),
    state,
    doneBytes,
    totalBytes,
    isLast,
    nextPartBytes: nextPartBytes(state),
  };
}

function toBatches(records: Buffer[], job: ReadDumpJob): RecordBatch[] {
  const uniques = job.uniques.map(({ table, fields }) => ({ table, keys: new IndexKeys(fields) }));
  const batches = packBatches(records, job.shards);
  if (uniques.length > 0) for (const batch of batches) batch.uniqueValues = listUniqueValues(batch, uniques);
  return batches;
}

/** An item that spans parts is scanned again with each, so the parts grow with it. */
function nextPartBytes({ text, binary }: State): number {
  return Math.max(PART_BYTES, text?.json?.rest.length ?? binary?.rest.length ?? 0);
}

function originOf({ binary }: State): DumpOrigin {
  if (binary === undefined) return 'text';
  return binary.hasSchema === true ? 'storedWithSchema' : 'stored';
}

async function nextPart(
  { source }: ReadDumpJob,
  state: State,
): Promise<{ bytes: Uint8Array; isLast: boolean; totalBytes?: number }> {
  if (!('path' in source)) return source;
  const { bytes, size, identity } = await readPart(source.path, state.doneBytes, nextPartBytes(state));
  if ((state.fileIdentity ??= identity) !== identity) {
    throw new ShardkeepError('CONFLICT', `${source.path} changed while it was being loaded. Load it again.`);
  }
  return { bytes, isLast: bytes.length === 0 || state.doneBytes + bytes.length >= size, totalBytes: size };
}

function parseText(
  { name, format, hint }: ReadDumpJob,
  state: TextState,
  bytes: Uint8Array,
  isLast: boolean,
): Buffer[] {
  const { text, rest, problem } = decodeText(state.encoding, Buffer.concat([state.rest, bytes]), isLast);
  state.rest = rest;
  state.json ??= {
    expecting: (format ?? detectJsonFormat(text, hint)) === 'json' ? 'array' : 'line',
    rest: '',
    line: 1,
    column: 1,
  };
  const items = new JsonItems(name, state.json, text);
  if (problem !== undefined) throw items.error(problem);
  return items.take(isLast);
}
