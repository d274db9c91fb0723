// No write marks the expiry of a record, so no version and no watch does. A run notes when those that it has seen expire.
import { ALL_RECORDS, type RecordQuery } from '../../protocol/link/record-reads.js';
import { countRows, projectRows } from '../../protocol/link/rows.js';
import { datedUpTo, MAX_DATE_MS, timeOf, valueIn } from '../../protocol/records/expiry.js';
import { StoredRecord } from '../../protocol/records/stored-record.js';
import type { Row } from '../../protocol/tables/scans.js';
import { cutoffOf, type RecordsView } from '../records/record-set.js';
import { searchRecords } from '../records/search.js';
import type { Readings } from './readings.js';

const record = new StoredRecord();

/** Those that the view has as expired stay so, and need no note. */
export async function noteExpiries(
  readings: Readings,
  view: RecordsView,
  seen: readonly Buffer[],
): Promise<void> {
  const cutoff = cutoffOf(view);
  if (cutoff === undefined) return;
  let earliest = Infinity;
  for (const bytes of seen) {
    const time = timeOf(valueIn(record.set(0, bytes), cutoff.expiry.field));
    if (time > cutoff.time) earliest = Math.min(earliest, time);
  }
  await readings.noteExpiry(earliest + cutoff.expiry.afterMs);
}

export function searchNotingExpiries(
  readings: Readings,
  view: RecordsView,
  query: RecordQuery,
): AsyncGenerator<Row[]> {
  return view.description.expiry === undefined
    ? searchRecords(view, query)
    : searchWhole(readings, view, query);
}

/** For a count of all records, which holds until the first of them expires. */
export async function noteAllExpiries(readings: Readings, view: RecordsView): Promise<void> {
  const field = view.description.expiry?.field;
  if (field === undefined) return;
  const sort = [{ path: field.split('.'), isDescending: false }];
  await countRows(
    searchWhole(readings, view, { ...ALL_RECORDS, test: datedUpTo(field, MAX_DATE_MS), sort, limit: 1 }),
  );
}

/** It needs the Dates, whatever the caller has asked for. */
async function* searchWhole(
  readings: Readings,
  view: RecordsView,
  query: RecordQuery,
): AsyncGenerator<Row[]> {
  for await (const rows of searchRecords(view, { ...query, withValues: true, fields: undefined })) {
    await noteExpiries(
      readings,
      view,
      rows.map(({ value }) => value),
    );
    yield projectRows(rows, query.fields);
  }
}
