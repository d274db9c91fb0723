import { duplicate, type Soon } from '../../protocol/link/record-writes.js';
import { unpackBatch, type RecordBatch } from '../../protocol/records/batch.js';
import { takenValues, type TakenValue, type Unique } from '../../protocol/records/unique-list.js';
import type { RawKey } from '../../protocol/tables/keys.js';
import { ABSENT, TableOp } from '../../protocol/tables/operations.js';
import { Parts } from '../engine/parts.js';
import { hashedCell, idOf, readCells } from '../tables/cells.js';
import type { Write } from '../tables/watched.js';
import { addBatch, addChanges, type RecordChange } from './changes.js';
import { explainFailure } from './commits.js';
import { admitBatch } from './expiry/dates.js';
import { sendOne } from './lone-inserts.js';
import type { RecordSet } from './record-set.js';
import { holderOf } from './unique-values.js';

/** So many batches may be in one commit, or on their way at once. */
export const MAX_BATCHES = 8;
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
  for (const batch of batches) admitBatch(records, batch);
  const count = batches.reduce((total, batch) => total + batch.count, 0);
  const first = records.takeNumbers(count);
  const numbers = new Array<number>(count);
  for (let index = 0; index < count; index++) numbers[index] = first + index;
  const [changes, bytes] = [(): RecordChange[] => listNew(batches, first), sizeOf(batches)];
  if (!records.hasUniqueValues) {
    const commit = (): Promise<number[]> =>
      count === 1 && batches.length === 1
        ? sendOne(records, first, batches[0])
        : sendBatches(records, first, batches).then(() => numbers);
    return { changes, bytes, commit };
  }
  const values = takenValues(batches, first, records.shape.uniques);
  const { duplicates, tables } = records.description;
  if (duplicates === 'ignore' && count > 1) return withoutDuplicates(records, batches, numbers, values);
  const onRefusal = (error: unknown): number[] => {
    const holder = holderOf(error);
    if (duplicates === 'ignore' && holder?.table === tables[1]) return [holder.mark];
    throw explainFailure(records, error);
  };
  return {
    changes,
    bytes,
    commit: () => sendBatches(records, first, batches, values).then(() => numbers, onRefusal),
  };
}

function listNew(batches: readonly RecordBatch[], first: number): RecordChange[] {
  return batches.flatMap(unpackBatch).map((after, index) => ({ number: first + index, isNew: true, after }));
}

/** These come first in a commit, so that a refusal of the whole item is the one that is reported. */
function taking(records: RecordSet, values: readonly TakenValue[]): Parts {
  const [parts, taken] = [new Parts(), new Set<string>()];
  for (const value of values) {
    const { table, key, number } = value;
    // A shard compares a value only with those that have committed.
    if (taken.size === taken.add(idOf(value)).size) {
      const { fields } = (records.shape.uniques.find((unique) => unique.table === table) as Unique).keys;
      throw duplicate(records.name, undefined, fields);
    }
    parts.add(hashedCell(records.engine, table, key).shard, {
      type: TableOp.Take,
      table,
      key,
      version: number,
    });
  }
  return parts;
}

function sendBatches(
  records: RecordSet,
  first: number,
  batches: readonly RecordBatch[],
  values: readonly TakenValue[] = [],
): Promise<unknown> {
  const [{ engine, shape }, parts] = [records, taking(records, values)];
  let next = first;
  for (const batch of batches) {
    addBatch(parts, engine.shards, shape.layout, next, batch);
    next += batch.count;
  }
  return parts.commit(engine.coordinator);
}

/** Gives each duplicate the number of the record that it equals, in `numbers`, and leaves it out. */
async function withoutDuplicates(
  records: RecordSet,
  batches: readonly RecordBatch[],
  numbers: number[],
  values: TakenValue[],
): Promise<Insert> {
  const [{ engine, description }, first] = [records, numbers[0]];
  const fence = await records.awaitReadable();
  const digests = values.filter(({ table }) => table === description.tables[1]);
  const found = await readCells(
    digests.map(({ table, key }) => hashedCell(engine, table, key)),
    'presence',
  );
  const owners = new Map<RawKey, number>();
  for (const [index, { key }] of digests.entries()) {
    if (found[index].version !== ABSENT) numbers[index] = found[index].version;
    else if (owners.has(key)) numbers[index] = owners.get(key) as number;
    else owners.set(key, numbers[index]);
  }
  const isKept = ({ number }: { number: number }): boolean => numbers[number - first] === number;
  const changes = (): RecordChange[] => listNew(batches, first).filter(isKept);
  const sendSome = (): Promise<unknown> => {
    const parts = taking(records, values.filter(isKept));
    addChanges(parts, engine.shards, records.shape.layout, changes());
    return parts.commit(engine.coordinator);
  };
  const stored = new Set(numbers);
  return {
    changes,
    bytes: sizeOf(batches),
    basis: { fence, read: { isTouchedBy: ({ number }) => stored.has(number) } },
    commit: () =>
      (owners.size === numbers.length ? sendBatches(records, first, batches, values) : sendSome()).then(
        () => numbers,
        (error: unknown) => Promise.reject(explainFailure(records, error) as Error),
      ),
  };
}

export function sizeOf(batches: readonly RecordBatch[]): number {
  let bytes = 0;
  for (const { stripes } of batches) for (const { length } of stripes) bytes += length;
  return bytes;
}
