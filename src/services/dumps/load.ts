import { Progress } from '../../coordinator/progress.js';
import { insertInBulk } from '../../coordinator/records/bulk-insert.js';
import type { RecordSet } from '../../coordinator/records/record-set.js';
import { exclusively } from '../../coordinator/records/repair.js';
import type { ReadDumpJob, ReadDumpResult } from '../../protocol/jobs.js';
import { MIB } from '../../protocol/limits.js';
import type { Load } from '../../protocol/link/dumps.js';
import type { Oversight, PartSource } from '../../protocol/link/handles.js';
import type { RecordBatch } from '../../protocol/records/batch.js';
import type { Stop } from '../../protocol/stop.js';
import { formatOf } from './format-of.js';

/** Returns how many items were added. The jobs pool reads and parses, a part at a time. */
export async function load(
  records: RecordSet,
  { source, format, admit }: Load,
  onProgress: Oversight['onProgress'],
  stop: Stop,
): Promise<number> {
  const path = typeof source === 'string' ? source : undefined;
  const shards = records.engine.shards.length;
  const job = {
    name: path ?? 'The stream',
    format,
    shards,
    hint: path === undefined ? undefined : formatOf(path),
  };
  const progress = new Progress(0, onProgress);

  async function* batches(): AsyncGenerator<RecordBatch> {
    if (path !== undefined) await records.earlierSaves;
    // A schema may change the values.
    const uniques = (admit === undefined ? records.shape.uniques : []).map(({ table, keys }) => ({
      table,
      fields: keys.fields,
    }));
    let last: ReadDumpResult | undefined;
    const wantedBytes = (): number => last?.nextPartBytes ?? 0;
    const parts = typeof source === 'string' ? fileParts(source) : streamParts(source, wantedBytes, stop);
    for await (const part of parts) {
      const result = await records.engine.runJob('readDump', {
        ...job,
        uniques,
        source: part,
        state: last?.state,
      });
      for await (const batch of admitted(result, admit)) {
        stop.throwIfAborted();
        yield batch;
      }
      progress.advance(result.doneBytes - (last?.doneBytes ?? 0), totalOf(result) - totalOf(last));
      if (result.isLast) break;
      last = result;
    }
    stop.throwIfAborted();
  }

  let added = 0;
  // A duplicate that is ignored comes back with the number of another record.
  const count = (numbers: number[], first: number): void => {
    for (let index = 0; index < numbers.length; index++) if (numbers[index] === first + index) added++;
  };
  await exclusively(records, () => insertInBulk(records, batches(), count, stop), stop);
  return added;
}

/** Unless a schema has to see the items, their batches go on as the job has made them. */
async function* admitted(
  { origin, batches }: ReadDumpResult,
  admit: Load['admit'],
): AsyncGenerator<RecordBatch> {
  if (admit === undefined || origin === 'storedWithSchema') yield* batches;
  else for (const batch of batches) yield* await admit(batch, origin);
}

/** The length of a stream is not known until it ends. */
function totalOf(result: ReadDumpResult | undefined): number {
  return result?.totalBytes ?? result?.doneBytes ?? 0;
}

function* fileParts(path: string): Generator<ReadDumpJob['source']> {
  for (;;) yield { path };
}

async function* streamParts(
  source: PartSource,
  wantedBytes: () => number,
  stop: Stop,
): AsyncGenerator<ReadDumpJob['source']> {
  const gathered: Uint8Array[] = [];
  for await (const part of source(MIB, stop)) {
    const isLast = part.length < MIB;
    gathered.push(new Uint8Array(part));
    if (!isLast && gathered.length * MIB < wantedBytes()) continue;
    const parts = gathered.splice(0);
    yield { bytes: parts.length === 1 ? parts[0] : Buffer.concat(parts), isLast };
  }
}
