import type { DumpOrigin, ReadDumpJob, ReadDumpResult } from '../../protocol/jobs.js';
import { MIB } from '../../protocol/limits.js';
import { packBatches, type RecordBatch } from '../../protocol/records/batch.js';
import { IndexKeys } from '../../protocol/records/index-keys.js';
import { listUniqueValues } from '../../protocol/records/unique-list.js';
import { parseBinary } from './binary.js';
import { readCsv } from './csv/read.js';
import { beginReading, type Reading } from './detect.js';
import { PartOutput } from './part-output.js';
import { readJson } from './read-json.js';

const PART_BYTES = MIB;

/** Reads the next part of a dump. */
export function readDump(job: ReadDumpJob): Promise<ReadDumpResult> {
  const state = (job.state as Reading | undefined) ?? beginReading(job);
  const output = new PartOutput();
  if ('json' in state) {
    readJson(job, state.json, output);
  } else if ('csv' in state) {
    readCsv(job, state.csv, output);
  } else {
    output.records = parseBinary(job.name, state.binary, job.source.bytes, job.source.isLast);
    output.restLength = state.binary.rest.length;
  }
  return Promise.resolve({
    origin: originOf(state),
    batches: toBatches(output.records, job),
    lines: Float64Array.from(output.lines),
    notices: job.wantsNotices ? output.notices : [],
    ids: output.ids,
    isSurvey: output.isSurvey,
    state,
    // An item that spans parts is scanned again with each, so the parts grow with it.
    nextPartBytes: output.hasMore ? 0 : Math.max(PART_BYTES, output.restLength),
  });
}

function toBatches(records: Buffer[], job: ReadDumpJob): RecordBatch[] {
  const uniques = job.uniques.map(({ table, fields }) => ({ table, keys: new IndexKeys(fields) }));
  const batches = packBatches(records, job.shards);
  if (uniques.length > 0) for (const batch of batches) batch.uniqueValues = listUniqueValues(batch, uniques);
  return batches;
}

function originOf(state: Reading): DumpOrigin {
  if (!('binary' in state)) return 'text';
  return state.binary.hasSchema === true ? 'storedWithSchema' : 'stored';
}
