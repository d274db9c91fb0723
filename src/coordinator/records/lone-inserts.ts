// Inserts of one record each, in a collection without unique values. They share commits, and none fails for another.
import { systemCode, toShardkeepError } from '../../protocol/errors.js';
import { toPayload } from '../../protocol/frame.js';
import type { Inserted, RecordWrites } from '../../protocol/link/record-writes.js';
import { forEachListed, packBatch, unpackBatch, type RecordBatch } from '../../protocol/records/batch.js';
import { RecordOp } from '../../protocol/records/operations.js';
import type { Part } from '../engine/two-phase.js';
import { shardOf } from './changes.js';
import { tryBatch } from './expiry/dates.js';
import type { RecordSet } from './record-set.js';

/** Whether nothing is in line, in the way or to be refused, so that the records need not take a place. */
function isClear(records: RecordSet, batch: RecordBatch): boolean {
  const { access, watches, removed, needsRepair, hasUniqueValues } = records;
  const isFree = access.isOpen && watches.isIdle && !removed && !needsRepair && !hasUniqueValues;
  return isFree && tryBatch(records, batch) === undefined;
}

/** `undefined` if it has to take a place. */
export function insertAtOnce(records: RecordSet, batch: RecordBatch): Promise<number[]> | undefined {
  if (batch.count !== 1 || !isClear(records, batch)) return undefined;
  return records.access.track(sendOne(records, records.takeNumbers(1), batch));
}

function partOf(records: RecordSet, base: number, offset: number, stripe: Uint8Array): Part {
  const operation = { type: RecordOp.Insert, layout: records.shape.layout, base, data: toPayload(stripe) };
  return {
    shard: shardOf(records.engine.shards, base + offset),
    operations: [operation],
    bytes: stripe.length,
  };
}

/** If a record beside it is too large for an index, it tries again alone. */
export function sendOne(
  records: RecordSet,
  number: number,
  { stripes: [list] }: RecordBatch,
): Promise<number[]> {
  const { coordinator } = records.engine;
  const done = (): number[] => [number];
  const { shard, operations } = partOf(records, number, 0, list);
  coordinator.backlog.check(list.length, 1);
  return coordinator.submit(shard, operations[0], list.length).then(done, (error: unknown) => {
    if (systemCode(error) !== 'TOO_LARGE') throw error;
    return coordinator.commit([partOf(records, number, 0, list)]).then(done);
  });
}

/** Inserts each record of a batch as if by a call of its own. */
export async function insertEach(
  records: RecordSet,
  writes: RecordWrites,
  batch: RecordBatch,
): Promise<Inserted[]> {
  if (!isClear(records, batch)) {
    const insert = async (record: Buffer): Promise<number[]> =>
      writes.insert({ ready: [packBatch([record], 1)], rest: undefined });
    return Promise.all(unpackBatch(batch).map((record) => outcomeOf(insert(record))));
  }
  const first = records.takeNumbers(batch.count);
  const outcomes = new Array<Inserted>(batch.count);
  for (let place = 0; place < batch.count; place++) outcomes[place] = first + place;
  const sending = batch.stripes.map((_, offset) => sendStripe(records, first, batch, offset, outcomes));
  await records.access.track(Promise.all(sending));
  return outcomes;
}

/** Puts the error of each record that fails in its place among the outcomes. */
async function sendStripe(
  records: RecordSet,
  first: number,
  batch: RecordBatch,
  offset: number,
  outcomes: Inserted[],
): Promise<void> {
  const { coordinator } = records.engine;
  const stripe = batch.stripes[offset] as Buffer;
  const count = Math.ceil((batch.count - offset) / batch.stripes.length);
  try {
    coordinator.backlog.check(stripe.length, count);
    await coordinator.commit([{ ...partOf(records, first, offset, stripe), count }]);
  } catch (error) {
    const again = async (place: number, record: Buffer): Promise<number[]> => {
      if (systemCode(error) !== 'TOO_LARGE') throw error;
      return sendOne(records, first + place, packBatch([record], 1));
    };
    const settling: Promise<Inserted>[] = [];
    forEachListed(stripe, (place, start, end) => {
      const outcome = outcomeOf(again(place, stripe.subarray(start, end)));
      settling.push(outcome.then((inserted) => (outcomes[place] = inserted)));
    });
    await Promise.all(settling);
  }
}

function outcomeOf(inserting: Promise<number[]>): Promise<Inserted> {
  return inserting.then(([number]) => number, toShardkeepError);
}
