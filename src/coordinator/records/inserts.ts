import { setImmediate as nextTurn } from 'node:timers/promises';
import { ignore, systemCode } from '../../protocol/errors.js';
import { toPayload } from '../../protocol/frame.js';
import { KIB } from '../../protocol/limits.js';
import { ALL_RECORDS } from '../../protocol/link/record-reads.js';
import type { Soon } from '../../protocol/link/record-writes.js';
import { unpackBatch, type RecordBatch } from '../../protocol/records/batch.js';
import { RecordOp } from '../../protocol/records/operations.js';
import { Parts } from '../engine/parts.js';
import { readCell } from '../tables/cells.js';
import type { Write } from '../tables/watched.js';
import { addBatch, shardOf, type RecordChange } from './changes.js';
import { commitChanges, durably, explainFailure } from './commits.js';
import type { RecordSet } from './record-set.js';
import { undo } from './repair.js';
import { countRecords } from './search.js';
import { foresee, holderOf } from './unique-values.js';

/** So many batches may be in one commit, or on their way at once. */
const MAX_BATCHES = 8;
/** What one commit of a bulk insert grows to. */
const MAX_GROUP = 4;
const MAX_GROUP_BYTES = 256 * KIB;

/** It gives each record's number, which for an ignored duplicate is that of the stored one. */
type Insert = Write<RecordChange, number[]>;

/** Whether these take one commit. More take a bulk insert, which keeps within `maxPendingBytes`. */
export function fitOneCommit({ engine }: RecordSet, batches: readonly Soon<RecordBatch>[]): boolean {
  if (batches.length === 1) return true;
  return (
    batches.length <= MAX_BATCHES &&
    batches.every(isReady) &&
    sizeOf(batches) <= engine.options.maxPendingBytes / MAX_BATCHES
  );
}

export function isReady(batch: Soon<RecordBatch>): batch is RecordBatch {
  return !(batch instanceof Promise);
}

/** Gives the records their numbers. It must be their turn. Returns a promise only if it has to read first. */
export function prepareInsert(records: RecordSet, batches: readonly RecordBatch[]): Insert | Promise<Insert> {
  const count = batches.reduce((total, batch) => total + batch.count, 0);
  const first = records.takeNumbers(count);
  const numbers = new Array<number>(count);
  for (let index = 0; index < count; index++) numbers[index] = first + index;
  const bytes = sizeOf(batches);
  const list = (): RecordChange[] =>
    batches.flatMap(unpackBatch).map((after, index) => ({ number: first + index, isNew: true, after }));
  if (!records.hasUniqueValues) {
    const send = count === 1 ? sendOne : sendBatches;
    return { changes: list, bytes, commit: () => send(records, first, batches).then(() => numbers) };
  }
  const isIgnoring = records.description.duplicates === 'ignore';
  if (isIgnoring && count > 1) return withoutDuplicates(records, list(), bytes);
  const changes = list();
  const onRefusal = (error: unknown): number[] => {
    const holder = holderOf(error);
    if (isIgnoring && holder?.table === records.description.tables[1]) return [holder.mark];
    throw explainFailure(records, error);
  };
  return {
    changes: () => changes,
    bytes,
    commit: () => commitChanges(records, changes).then(() => numbers, onRefusal),
  };
}

function sendBatches(
  { engine, shape }: RecordSet,
  first: number,
  batches: readonly RecordBatch[],
): Promise<unknown> {
  const parts = new Parts();
  let next = first;
  for (const batch of batches) {
    addBatch(parts, engine.shards, shape.layout, next, batch);
    next += batch.count;
  }
  return parts.commit(engine.coordinator);
}

/** It shares a commit with the inserts beside it. If one of them is too large for an index, each tries again alone. */
function sendOne(records: RecordSet, number: number, batches: readonly RecordBatch[]): Promise<unknown> {
  const [{ coordinator, shards }, { layout }] = [records.engine, records.shape];
  const [list] = batches.flatMap(({ stripes }) => stripes);
  coordinator.backlog.check(list.length, 1);
  return coordinator
    .submit(
      shardOf(shards, number),
      { type: RecordOp.Insert, layout, base: number, data: toPayload(list) },
      list.length,
    )
    .catch((error: unknown) =>
      systemCode(error) === 'TOO_LARGE'
        ? sendBatches(records, number, batches)
        : Promise.reject(error as Error),
    );
}

async function withoutDuplicates(records: RecordSet, all: RecordChange[], bytes: number): Promise<Insert> {
  await records.settled();
  const fence = await records.engine.openFence();
  const { numbers } = await foresee(
    records,
    all,
    async ({ cell }) => (await readCell(cell, 'presence')).version,
  );
  const changes = all.filter(({ number }, index) => numbers[index] === number);
  const stored = new Set(numbers);
  const basis = { fence, read: { isTouchedBy: ({ number }: RecordChange) => stored.has(number) } };
  return {
    changes: () => changes,
    bytes,
    basis,
    commit: () => commitChanges(records, changes).then(() => numbers),
  };
}

/** Inserts any number of records, all or none, in bounded memory. The caller has the collection to itself. */
export async function insertInBulk(
  records: RecordSet,
  batches: AsyncIterable<RecordBatch>,
  onInserted: (numbers: number[], first: number) => void,
  stop?: AbortSignal,
): Promise<void> {
  const { description: before, watches, access } = records;
  records.countBeforeLoad = await countRecords(records, ALL_RECORDS);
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
    // A store that is closing leaves it for the next opening.
    if (!records.engine.calls.closed || stop === undefined) await undo(records).catch(ignore);
    throw error;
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

function sizeOf(batches: readonly RecordBatch[]): number {
  let bytes = 0;
  for (const { stripes } of batches) for (const { length } of stripes) bytes += length;
  return bytes;
}
