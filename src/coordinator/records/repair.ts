// A bulk insert takes many commits. It is noted in the collection's description, and is invisible until a last
// commit removes the note. One that is cut short is undone before the next write.
import { messageOf, ShardkeepError } from '../../protocol/errors.js';
import { recordKey, recordNumber } from '../../protocol/records/record-key.js';
import type { Stop } from '../../protocol/stop.js';
import { scanTable } from '../tables/scan.js';
import { commitChanges, durably } from './commits.js';
import { isTidy, wholeIndexes, withIndexes, type CollectionDescription } from './description.js';
import type { RecordSet } from './record-set.js';

/** The caller has the collection to itself. */
export async function undo(records: RecordSet, stop?: Stop): Promise<void> {
  const { engine, catalog, name, watches } = records;
  // After a commit whose outcome was unknown, only the catalog can say what there is.
  const description = ((await catalog.describe(name)) ?? records.description) as CollectionDescription;
  if (description.loadingFrom !== records.description.loadingFrom) watches.note();
  records.describe(description);
  const { loadingFrom, tables } = description;
  const removeRecords = async (from: number): Promise<void> => {
    const scan = {
      table: tables[0],
      range: { from: recordKey(from), to: undefined },
      withValues: records.hasUniqueValues,
    };
    for await (const rows of scanTable(engine.shards, scan, () => stop?.throwIfAborted()))
      await commitChanges(
        records,
        rows.map(({ key, value }) => ({ number: recordNumber(key), isNew: false, before: value })),
      );
  };
  if (loadingFrom !== null) await durably(records, () => removeRecords(loadingFrom));
  if (!isTidy(description))
    await records.save({ ...withIndexes(description, wholeIndexes(description)), loadingFrom: null });
  records.needsRepair = false;
}

/** Comes first in a write's turn. Returns a promise only if there is something to undo. */
export function makeWritable(records: RecordSet, stop?: Stop): Promise<void> | undefined {
  if (records.removed) records.checkExists();
  if (!records.needsRepair) return undefined;
  return undo(records, stop).catch((error: unknown) => {
    stop?.throwIfAborted();
    const message = `An earlier change to ${JSON.stringify(records.name)} failed and cannot be undone yet, so this one was not made. ${messageOf(error)}`;
    throw new ShardkeepError('IO', message, { cause: error, action: (error as ShardkeepError).action });
  });
}

/** Runs work that needs the collection to itself. `stop` ends the wait. */
export function exclusively<Value>(
  records: RecordSet,
  work: () => Promise<Value>,
  stop?: Stop,
): Promise<Value> {
  return records.withAccess('exclusive', () => makeWritable(records, stop)?.then(work) ?? work(), stop);
}
