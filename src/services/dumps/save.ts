import { randomBytes } from 'node:crypto';
import type { RecordSet, RecordsView } from '../../coordinator/records/record-set.js';
import { searchRecords } from '../../coordinator/records/search.js';
import { Moment } from '../../coordinator/tables/moment.js';
import { ignore } from '../../protocol/errors.js';
import type { FormatDumpJob } from '../../protocol/jobs.js';
import type { Save } from '../../protocol/link/dumps.js';
import { ALL_RECORDS } from '../../protocol/link/record-reads.js';
import { packRecords } from '../../protocol/records/packed.js';
import type { Stop } from '../../protocol/stop.js';
import { untilStopped } from '../../protocol/until-stopped.js';
import { formatOf } from './format-of.js';

type Layout = Pick<FormatDumpJob, 'format' | 'hasSchema'>;

export function save(records: RecordSet, { target, format, hasSchema }: Save, stop: Stop): Promise<void> {
  if (typeof target === 'function') {
    const layout = { format: format ?? 'json', hasSchema };
    return atOneMoment(records, stop, (view) => target(formatParts(view, layout, undefined, stop), stop));
  }
  const layout = { format: format ?? formatOf(target), hasSchema };
  return atOneMoment(records, stop, (view) => {
    const earlier = records.earlierSaves;
    const saving = untilStopped(() => earlier, stop).then(() => saveToFile(view, target, layout, stop));
    records.earlierSaves = Promise.allSettled([earlier, saving]).then(ignore);
    return saving;
  });
}

/** The moment follows the writes that were called earlier. Later ones wait only until it has been taken. */
async function atOneMoment(
  records: RecordSet,
  stop: Stop,
  read: (view: RecordsView) => Promise<void>,
): Promise<void> {
  const start = (): Promise<{ reading: Promise<void> }> => {
    const { engine, description } = records;
    const moment = Moment.open(engine.shards);
    return Promise.resolve({
      reading: read({ engine, description, snapshot: moment.id }).finally(() => moment.close()),
    });
  };
  const { reading } = await records.withAccess('exclusive', start, stop);
  await reading;
}

async function saveToFile(records: RecordsView, path: string, layout: Layout, stop: Stop): Promise<void> {
  const { runJob } = records.engine;
  const name = `.shardkeep-${randomBytes(8).toString('hex')}.tmp`;
  const { file, target } = await runJob('beginFile', { path, name });
  try {
    const parts = formatParts(records, layout, file, stop);
    while ((await parts.next()).done !== true);
    await runJob('replaceFile', { file, target });
  } catch (error) {
    await runJob('removeFile', { file }).catch(ignore);
    throw error;
  }
}

async function* formatParts(
  records: RecordsView,
  layout: Layout,
  file: string | undefined,
  stop: Stop,
): AsyncGenerator<Uint8Array> {
  let before = 0;
  let isFirst = true;
  const formatPart = async (values: Buffer[], isLast: boolean): Promise<Uint8Array> => {
    const bytes = await records.engine.runJob('formatDump', {
      ...layout,
      records: packRecords(values),
      before,
      isFirst,
      isLast,
      file,
    });
    before += values.length;
    isFirst = false;
    return bytes;
  };
  for await (const rows of searchRecords(records, { ...ALL_RECORDS, check: () => stop.throwIfAborted() })) {
    yield formatPart(
      rows.map(({ value }) => value),
      false,
    );
  }
  yield formatPart([], true);
}
