// The field of an expiry holds a valid Date or nothing. A record with anything else would quietly never expire.
import { ShardkeepError } from '../../../protocol/errors.js';
import { invalid } from '../../../protocol/invalid.js';
import { forEachListed, type RecordBatch } from '../../../protocol/records/batch.js';
import { timeOf, valueIn } from '../../../protocol/records/expiry.js';
import { recordNumber } from '../../../protocol/records/record-key.js';
import { StoredRecord } from '../../../protocol/records/stored-record.js';
import type { Stop } from '../../../protocol/stop.js';
import { scanTable } from '../../tables/scan.js';
import type { RecordChange } from '../changes.js';
import type { RecordSet } from '../record-set.js';

const record = new StoredRecord();

/** Every change passes here before it is sent, so that the horizon knows of its Date. */
export function admitChanges(
  { name, description, horizon }: RecordSet,
  changes: readonly RecordChange[],
): void {
  const field = description.expiry?.field;
  if (field === undefined) return;
  for (const { after } of changes) {
    if (after === undefined) continue;
    const value = valueIn(record.set(0, after), field);
    if (Number.isNaN(timeOf(value))) throw notADate('', name, field, value);
    horizon.note(timeOf(value));
  }
}

/** The same for new records. `locate` says where the one at a place in the batch has come from. */
export function admitBatch(records: RecordSet, batch: RecordBatch, locate?: (place: number) => string): void {
  const refused = tryBatch(records, batch);
  if (refused === undefined) return;
  const { place, field, value } = refused;
  throw notADate(locate === undefined ? '' : `${locate(place)}: `, records.name, field, value);
}

/** As `admitBatch`, but returns the first record that it refuses. */
export function tryBatch(
  { description, horizon }: RecordSet,
  batch: RecordBatch,
): { place: number; field: string; value: unknown } | undefined {
  const field = description.expiry?.field;
  if (field === undefined) return undefined;
  let refused: ReturnType<typeof tryBatch>;
  for (const { buffer, byteOffset, length } of batch.stripes) {
    const list = Buffer.from(buffer, byteOffset, length);
    forEachListed(list, (place, start, end) => {
      const value = valueIn(record.set(0, list, start, end), field);
      if (!Number.isNaN(timeOf(value))) horizon.note(timeOf(value));
      else if (place < (refused?.place ?? Infinity)) refused = { place, field, value };
    });
  }
  return refused;
}

/** Comes before a collection starts to expire by a field. The caller has it to itself. */
export async function checkStoredDates(
  { engine, name, description }: RecordSet,
  field: string,
  stop: Stop,
): Promise<void> {
  const scan = { table: description.tables[0], withValues: true };
  for await (const rows of scanTable(engine.shards, scan, () => stop.throwIfAborted())) {
    for (const { key, page, start, end } of rows) {
      const value = valueIn(record.set(0, page, start, end), field);
      if (!Number.isNaN(timeOf(value))) continue;
      throw notADate(`The expiry was not set, because of record ${recordNumber(key)}: `, name, field, value);
    }
  }
}

function notADate(prefix: string, name: string, field: string, value: unknown): ShardkeepError {
  const subject = `${JSON.stringify(name)} expires by ${field}, which`;
  const { message } = invalid(subject, 'one valid Date, null or missing', value);
  const isConvertible = typeof value === 'number' || typeof value === 'string';
  const remedy = isConvertible ? ' Convert it with new Date(value).' : '';
  return new ShardkeepError('INVALID_RECORD', prefix + message + remedy);
}
