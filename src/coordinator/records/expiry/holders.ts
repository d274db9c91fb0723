// An expired record keeps its unique values on disk. A write that wants one of them removes that record.
import { ignore } from '../../../protocol/errors.js';
import type { RecordBatch } from '../../../protocol/records/batch.js';
import { takenValues } from '../../../protocol/records/unique-list.js';
import { ABSENT } from '../../../protocol/tables/operations.js';
import { Place } from '../../access.js';
import { hashedCell, readCell, readCells, type Cell } from '../../tables/cells.js';
import type { RecordChange } from '../changes.js';
import { sendChanges } from '../commits.js';
import { asStored, cutoffOf, type RecordSet } from '../record-set.js';
import { getRecord } from '../search.js';
import { foresee, removalsOf, type Holders } from '../unique-values.js';
import { mayHaveExpired } from './removal.js';

export function mayHaveExpiredHolders(records: RecordSet): boolean {
  return records.hasUniqueValues && mayHaveExpired(records);
}

/** The holders as they are once the writes that have been sent have ended. */
export function storedHolders(records: RecordSet): Holders {
  return {
    readOwner: async ({ cell }) => {
      // A search that was made ahead of the turn has not waited for all earlier writes.
      await records.settled();
      return (await readCell(cell, 'presence')).version;
    },
    readExpired: (number) => readExpired(records, number),
  };
}

/** The removals that have to be in one commit with these changes. It must be their turn. */
export async function removalsFor(
  records: RecordSet,
  changes: readonly RecordChange[],
): Promise<RecordChange[]> {
  return (await foresee(records, changes, storedHolders(records), 'refuse')).removals;
}

/** Removes what has expired and is in the way of new records. It must be their turn. */
export async function makeRoomFor(records: RecordSet, batches: readonly RecordBatch[]): Promise<void> {
  const { engine, horizon, shape } = records;
  // Inserts share syncs only if they do not wait for each other. That is safe unless one on its way has expired.
  if (horizon.earliestSent <= (cutoffOf(records)?.time ?? -Infinity)) {
    await records.settled();
    horizon.earliestSent = Infinity;
  }
  const cells = takenValues(batches, 0, shape.uniques).map(({ table, key }) =>
    hashedCell(engine, table, key),
  );
  if ((await findExpiredHolders(records, cells)).length === 0) return;
  const fence = await records.awaitReadable();
  const removals = await findExpiredHolders(records, cells);
  if (removals.length > 0)
    await sendChanges(records, new Place(0, ignore), removals, { fence, read: undefined });
}

async function findExpiredHolders(records: RecordSet, cells: readonly Cell[]): Promise<RecordChange[]> {
  const owners = (await readCells(cells, 'presence')).map(({ version }) => version);
  return removalsOf(
    owners.filter((owner) => owner !== ABSENT),
    (number) => readExpired(records, number),
  );
}

async function readExpired(records: RecordSet, number: number): Promise<Buffer | undefined> {
  if (!mayHaveExpired(records)) return undefined;
  const record = await getRecord(asStored(records), number);
  return record !== undefined && cutoffOf(records)?.hasExpired(record) === true ? record : undefined;
}
