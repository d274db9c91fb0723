import { setImmediate as nextTurn } from 'node:timers/promises';
import { ignore } from '../../protocol/errors.js';
import { KIB } from '../../protocol/limits.js';
import { ALL_RECORDS } from '../../protocol/link/record-reads.js';
import type { RecordBatch } from '../../protocol/records/batch.js';
import type { Stop } from '../../protocol/stop.js';
import { durably } from './commits.js';
import { removeAllExpired } from './expiry/removal.js';
import { MAX_BATCHES, prepareInsert, sizeOf } from './inserts.js';
import { asStored, type RecordSet } from './record-set.js';
import { undo } from './repair.js';
import { countRecords } from './search.js';

/** What one commit of a bulk insert grows to. */
const MAX_GROUP = 4;
const MAX_GROUP_BYTES = 256 * KIB;

/** Inserts any number of records, all or none, in bounded memory. The caller has the collection to itself. */
export async function insertInBulk(
  records: RecordSet,
  batches: AsyncIterable<RecordBatch>,
  onInserted: (numbers: number[], first: number) => void,
  stop?: Stop,
  explain?: (error: unknown) => Promise<unknown>,
): Promise<void> {
  const { description: before, watches, access } = records;
  if (records.hasUniqueValues) await removeAllExpired(records, stop);
  records.countBeforeLoad = await countRecords(asStored(records), ALL_RECORDS);
  try {
    // If saving the note fails it may still be on disk, and the next opening would undo later writes too.
    records.describe({ ...before, loadingFrom: records.takeNumbers(0) });
    await records.save(records.description);
    await durably(records, () => commitEach(records, batches, onInserted));
    // To a reader, this one commit brings all the records.
    watches.note();
    await access.track(records.save(before));
  } catch (error) {
    records.needsRepair = true;
    // What was in the way can be looked up only until the undo.
    const failure = (await explain?.(error)) ?? error;
    // A store that is closing leaves it for the next opening.
    if (!records.engine.calls.closed || stop === undefined) await undo(records).catch(ignore);
    throw failure;
  }
}

/** Later batches are made ready while the shards commit. */
async function commitEach(
  records: RecordSet,
  batches: AsyncIterable<RecordBatch>,
  onInserted: (numbers: number[], first: number) => void,
): Promise<void> {
  const shareBytes = records.engine.options.maxPendingBytes / MAX_BATCHES;
  const inFlight: Promise<{ numbers: number[]; first: number }>[] = [];
  const awaitDownTo = async (count: number): Promise<void> => {
    while (inFlight.length > count) {
      const { numbers, first } = await inFlight[0];
      void inFlight.shift();
      onInserted(numbers, first);
    }
  };
  try {
    for await (const group of inGroups(batches, Math.min(MAX_GROUP_BYTES, shareBytes / 2))) {
      await awaitDownTo(sizeOf(group) > shareBytes ? 0 : MAX_BATCHES - 1);
      const first = records.takeNumbers(0);
      const { commit } = await prepareInsert(records, group);
      const committing = records.access.track(commit()).then((numbers) => ({ numbers, first }));
      committing.catch(ignore);
      inFlight.push(committing);
      // One that takes more than its share is on its way alone.
      if (sizeOf(group) > shareBytes) await awaitDownTo(0);
    }
    await awaitDownTo(0);
  } finally {
    await Promise.allSettled(inFlight);
  }
}

/** The commits of a long insert grow, since each costs the caller's thread some messages. */
async function* inGroups(
  batches: AsyncIterable<RecordBatch>,
  enoughBytes: number,
): AsyncGenerator<RecordBatch[]> {
  let [group, groups]: [RecordBatch[], number] = [[], 0];
  for await (const batch of batches) {
    const isFull =
      group.push(batch) >= Math.min(MAX_GROUP, groups / MAX_BATCHES) || sizeOf(group) >= enoughBytes;
    if (isFull) {
      yield group;
      [group, groups] = [[], groups + 1];
    }
    await nextTurn();
  }
  if (group.length > 0) yield group;
}
