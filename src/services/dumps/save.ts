import { randomBytes } from 'node:crypto';
import type { RecordSet, RecordsView } from '../../coordinator/records/record-set.js';
import { searchRecords } from '../../coordinator/records/search.js';
import { Moment } from '../../coordinator/tables/moment.js';
import { isCsv, refuseCsvOptions } from '../../protocol/dump-formats.js';
import { ignore } from '../../protocol/errors.js';
import type { FormatDumpJob } from '../../protocol/jobs.js';
import type { Save } from '../../protocol/link/dumps.js';
import { ALL_RECORDS } from '../../protocol/link/record-reads.js';
import { packRecords } from '../../protocol/records/packed.js';
import type { Stop } from '../../protocol/stop.js';
import { untilStopped } from '../../protocol/until-stopped.js';
import { columnsOf } from './columns.js';
import { formatOf, isGzipName } from './format-of.js';

type Layout = Pick<FormatDumpJob, 'format' | 'options' | 'hasSchema'>;

export function save(records: RecordSet, request: Save, stop: Stop): Promise<void> {
  const { target } = request;
  const layout = layoutOf(request);
  if (typeof target === 'function')
    return atOneMoment(records, stop, (view) => target(formatParts(view, layout, undefined, stop), stop));
  return atOneMoment(records, stop, (view) => {
    const earlier = records.earlierSaves;
    const saving = untilStopped(() => earlier, stop).then(() => saveToFile(view, target, layout, stop));
    records.earlierSaves = Promise.allSettled([earlier, saving]).then(ignore);
    return saving;
  });
}

function layoutOf({ target, options, hasSchema }: Save): Layout {
  const path = typeof target === 'string' ? target : undefined;
  const format = options.format ?? (path === undefined ? 'json' : (formatOf(path) ?? 'binary'));
  refuseCsvOptions(format, options);
  const gzip = options.gzip ?? (path !== undefined && isGzipName(path));
  return { format, options: { ...options, gzip }, hasSchema };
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
      reading: read({ engine, description, snapshot: moment.id, time: Date.now() }).finally(() =>
        moment.close(),
      ),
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
  const { runJob } = records.engine;
  const options = { ...layout.options };
  if (isCsv(layout.format)) options.columns ??= await columnsOf(pagesOf(records, stop), runJob);
  let state: unknown;
  for await (const page of pagesOf(records, stop)) {
    const part = await runJob('formatDump', { ...layout, ...page, options, state, file });
    ({ state } = part);
    yield part.bytes;
  }
}

/** The last page is empty. */
async function* pagesOf(
  view: RecordsView,
  stop: Stop,
): AsyncGenerator<Pick<FormatDumpJob, 'records' | 'before' | 'isFirst' | 'isLast'>> {
  let before = 0;
  let isFirst = true;
  for await (const rows of searchRecords(view, { ...ALL_RECORDS, check: () => stop.throwIfAborted() })) {
    yield { records: packRecords(rows.map(({ value }) => value)), before, isFirst, isLast: false };
    before += rows.length;
    isFirst = false;
  }
  yield { records: packRecords([]), before, isFirst, isLast: true };
}
