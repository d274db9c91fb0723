// A unique value is a key on the shard that it hashes to, and its mark is the number of the record that has it.
import { systemCode } from '../../protocol/errors.js';
import { duplicate } from '../../protocol/link/record-writes.js';
import { StoredRecord } from '../../protocol/records/stored-record.js';
import type { Unique } from '../../protocol/records/unique-list.js';
import { ABSENT, TableOp, type Holder } from '../../protocol/tables/operations.js';
import type { Parts } from '../engine/parts.js';
import { hashedCell, idOf, type Cell } from '../tables/cells.js';
import type { RecordChange } from './changes.js';
import type { RecordSet } from './record-set.js';

export interface UniqueValue {
  id: string;
  cell: Cell;
  /** None for the item as a whole. */
  fields: readonly string[];
}

/** How a write sees the records that have unique values. */
export interface Holders {
  readOwner: (value: UniqueValue) => Promise<number>;
  /** A record's bytes, if it has expired. */
  readExpired: (number: number) => Promise<Buffer | undefined>;
}

const record = new StoredRecord();

export function uniqueValuesOf(
  { engine, shape }: RecordSet,
  bytes: Buffer | undefined,
  uniques = shape.uniques,
): UniqueValue[] {
  const values: UniqueValue[] = [];
  if (bytes === undefined) return values;
  record.set(0, bytes);
  for (const { table, keys } of uniques) {
    for (const key of keys.uniqueKeysOf(record))
      values.push({ id: idOf({ table, key }), cell: hashedCell(engine, table, key), fields: keys.fields });
  }
  return values;
}

/** Adds to a commit the values that the changes give up and take. It fails as DUPLICATE if another record has one. */
export function addValueChanges(
  parts: Parts,
  records: RecordSet,
  changes: readonly RecordChange[],
  uniques = records.shape.uniques,
): void {
  if (uniques.length === 0) return;
  const given = new Map<string, { cell: Cell; number: number }>();
  for (const { number, before } of changes)
    for (const { id, cell } of uniqueValuesOf(records, before, uniques)) given.set(id, { cell, number });
  const taken = new Map<string, number>();
  for (const { number, after } of changes) {
    for (const { id, cell, fields } of uniqueValuesOf(records, after, uniques)) {
      const [rival, giver] = [taken.get(id), given.get(id)];
      if (rival !== undefined) throw duplicate(records.name, rival, fields);
      taken.set(id, number);
      if (giver?.number === number) continue;
      const type = giver === undefined ? TableOp.Take : TableOp.Mark;
      parts.add(cell.shard, { type, table: cell.table, key: cell.key, version: number });
    }
  }
  for (const [id, { cell }] of given)
    if (!taken.has(id)) parts.add(cell.shard, { type: TableOp.Delete, table: cell.table, key: cell.key });
}

/** What was in the way, if a commit has failed on a unique value. */
export function holderOf(error: unknown): Holder | undefined {
  return systemCode(error) === 'DUPLICATE' ? ((error as Error).cause as Holder | undefined) : undefined;
}

/** Puts a shard's refusal of one of these values in the caller's terms. Any other error is returned as it is. */
export function explainRefusal(name: string, uniques: readonly Unique[], error: unknown): unknown {
  const holder = holderOf(error);
  const unique = uniques.find(({ table }) => table === holder?.table);
  return holder === undefined || unique === undefined
    ? error
    : duplicate(name, holder.mark, unique.keys.fields);
}

/** The removals of those of the records that have expired. */
export async function removalsOf(
  numbers: readonly number[],
  readExpired: Holders['readExpired'],
): Promise<RecordChange[]> {
  const read = async (number: number): Promise<RecordChange> => ({
    number,
    isNew: false,
    before: await readExpired(number),
  });
  const removals = await Promise.all([...new Set(numbers)].map(read));
  return removals.filter(({ before }) => before !== undefined);
}

/**
 * Finds out ahead of a commit what becomes of the changes, and throws the DUPLICATE that it would. Returns each
 * record's number, which for an ignored duplicate is that of the stored one, and the values' owners afterwards.
 * An upsert's new item is refused if it equals another, even where an insert's is ignored.
 * The expired records that are in the way come back as `removals`, which must commit with the changes.
 */
export async function foresee(
  records: RecordSet,
  changes: readonly RecordChange[],
  { readOwner, readExpired }: Holders,
  equalItems?: 'refuse',
): Promise<{ numbers: number[]; owners: Map<string, number>; removals: RecordChange[] }> {
  // The values that are given up come free first, so that two records can swap theirs.
  const owners = new Map<string, number>();
  for (const { before } of changes)
    for (const { id } of uniqueValuesOf(records, before)) owners.set(id, ABSENT);
  const wanted = changes.map(({ after }) => uniqueValuesOf(records, after));
  const unknown = wanted.flat().filter(({ id }) => !owners.has(id));
  const found = await Promise.all(unknown.map(readOwner));
  for (const [index, { id }] of unknown.entries()) owners.set(id, found[index]);
  const holders = records.description.expiry === undefined ? [] : found.filter((owner) => owner !== ABSENT);
  const removals = holders.length === 0 ? [] : await removalsOf(holders, readExpired);
  for (const { before } of removals)
    for (const { id } of uniqueValuesOf(records, before)) owners.set(id, ABSENT);

  const mayIgnore = equalItems !== 'refuse' && records.description.duplicates === 'ignore';
  const numbers = changes.map(({ number, isNew }, index) => {
    for (const { id, fields } of wanted[index]) {
      const owner = owners.get(id) ?? ABSENT;
      if (owner === ABSENT) continue;
      if (fields.length === 0 && isNew && mayIgnore) return owner;
      throw duplicate(records.name, owner, fields);
    }
    for (const { id } of wanted[index]) owners.set(id, number);
    return number;
  });
  return { numbers, owners, removals };
}
