// What has expired is removed by ordinary commits, in a turn of the collection's line. So no Date moves in between.
import { ignore, systemCode } from '../../../protocol/errors.js';
import { MIB } from '../../../protocol/limits.js';
import { ALL_RECORDS, type RecordQuery } from '../../../protocol/link/record-reads.js';
import { collectRows } from '../../../protocol/link/rows.js';
import { datedUpTo, MAX_DATE_MS, timeOf, valueIn } from '../../../protocol/records/expiry.js';
import { recordNumber } from '../../../protocol/records/record-key.js';
import { StoredRecord } from '../../../protocol/records/stored-record.js';
import type { Stop } from '../../../protocol/stop.js';
import type { Row } from '../../../protocol/tables/scans.js';
import { Place } from '../../access.js';
import { sendChanges } from '../commits.js';
import { asStored, cutoffOf, type RecordSet } from '../record-set.js';
import { searchRecords } from '../search.js';

/** What one commit removes. Other writes wait while these are found. */
export const MAX_REMOVALS = 1024;
const MAX_READ_BYTES = 4 * MIB;

/** The caller has the collection to itself. */
export async function removeAllExpired(records: RecordSet, stop?: Stop): Promise<void> {
  for (let limit = MAX_REMOVALS; limit > 0 && mayHaveExpired(records);)
    limit = await removeExpired(records, new Place(0, ignore), limit, stop);
}

export function mayHaveExpired(records: RecordSet): boolean {
  const cutoff = cutoffOf(records);
  return cutoff !== undefined && records.horizon.earliest <= cutoff.time;
}

/**
 * Removes up to `limit` records, and leaves the place as that is sent. Returns the limit to go on with,
 * or 0 if there were no more.
 */
export async function removeExpired(
  records: RecordSet,
  place: Place,
  limit: number,
  stop?: Stop,
): Promise<number> {
  const fence = await records.awaitReadable();
  const cutoff = cutoffOf(records);
  if (cutoff === undefined) return 0;
  const { field } = cutoff.expiry;
  const oldestFirst = {
    ...ALL_RECORDS,
    sort: [{ path: field.split('.'), isDescending: false }],
    check: () => stop?.throwIfAborted(),
  };
  const withValues = records.hasUniqueValues;
  const { rows, isCut } = await findSome(records, { ...oldestFirst, test: cutoff.test, limit, withValues });
  if (rows.length === 0) {
    const query = { ...oldestFirst, test: datedUpTo(field, MAX_DATE_MS), limit: 1 };
    const first = (await collectRows(searchRecords(asStored(records), query))).at(0);
    records.horizon.set(timeOf(first ? valueIn(new StoredRecord().set(0, first.value), field) : null), fence);
    return 0;
  }
  const removals = rows.map(({ key, value }) => ({ number: recordNumber(key), isNew: false, before: value }));
  try {
    await sendChanges(records, place, removals, { fence, read: undefined });
  } catch (error) {
    // Their index entries may be too many for one commit.
    if (systemCode(error) === 'TOO_LARGE' && rows.length > 1) return rows.length >>> 1;
    throw error;
  }
  return isCut ? Math.min(MAX_REMOVALS, 2 * limit) : 0;
}

async function findSome(records: RecordSet, query: RecordQuery): Promise<{ rows: Row[]; isCut: boolean }> {
  const rows: Row[] = [];
  let bytes = 0;
  for await (const batch of searchRecords(asStored(records), query)) {
    rows.push(...batch);
    for (const { start, end } of batch) bytes += end - start;
    if (bytes > MAX_READ_BYTES) return { rows, isCut: true };
  }
  return { rows, isCut: rows.length === query.limit };
}
