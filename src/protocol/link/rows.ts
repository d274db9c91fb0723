import { projectionOf } from '../records/projection.js';
import { decodePart } from '../records/codec.js';
import type { Path } from '../records/paths.js';
import { recordNumber } from '../records/record-key.js';
import { StoredRecord } from '../records/stored-record.js';
import type { Summary, SummaryRow } from '../records/summary.js';
import { Row } from '../tables/scans.js';

export async function countRows(batches: AsyncIterable<Row[]>): Promise<number> {
  let count = 0;
  for await (const rows of batches) count += rows.length;
  return count;
}

export async function collectRows(batches: AsyncIterable<Row[]>): Promise<Row[]> {
  const all: Row[] = [];
  for await (const rows of batches) for (const row of rows) all.push(row);
  return all;
}

/** Adds the records to a summary, and ends it. */
export async function addRows(summary: Summary, batches: AsyncIterable<Row[]>): Promise<SummaryRow[]> {
  const record = new StoredRecord();
  for await (const rows of batches)
    for (const { key, page, start, end } of rows)
      summary.add(record.set(recordNumber(key), page, start, end));
  return summary.rows();
}

/** For whole records that no shard has cut down to `fields`, as those that had yet to be tested. */
export function projectRows(rows: Row[], fields: readonly Path[] | undefined): Row[] {
  if (fields === undefined) return rows;
  const project = projectionOf(fields);
  return rows.map(({ key, page, start, end }) => new Row(key, project(decodePart(page, start, end))));
}
