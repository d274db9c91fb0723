// Compares a collection's indexes with its records, a page at a time. Writers wait only while a page is compared.
import { IndexKeys } from '../../protocol/records/index-keys.js';
import { recordNumber } from '../../protocol/records/record-key.js';
import { StoredRecord } from '../../protocol/records/stored-record.js';
import type { Stop } from '../../protocol/stop.js';
import { ABSENT, TableOp } from '../../protocol/tables/operations.js';
import { Parts } from '../engine/parts.js';
import { hashedCell, readCells, type Cell } from '../tables/cells.js';
import { countKeys, scanTable } from '../tables/scan.js';
import { recordCell, type RecordSet } from './record-set.js';
import { uniqueValuesOf } from './unique-values.js';

/** A key of an index table, with the mark that it should have. */
interface Entry {
  cell: Cell;
  version: number;
  isUnique: boolean;
  /** The record that it stands for. */
  number: number;
}

export type Mismatch = Entry & { problem: string };

export async function auditCollection(
  records: RecordSet,
  purpose: 'report' | 'repair',
  stop: Stop,
  onMismatch?: (mismatch: Mismatch) => void,
): Promise<void> {
  const { engine, description } = records;
  const eachPage = async (table: number, compare: (keys: string[]) => Promise<Mismatch[]>): Promise<void> => {
    const request = { table, withValues: false };
    for await (const rows of scanTable(engine.shards, request, () => stop.throwIfAborted())) {
      await records.withAccess('exclusive', async () => {
        const mismatches = await compare(rows.map(({ key }) => key));
        for (const mismatch of mismatches) onMismatch?.(mismatch);
        if (purpose === 'repair' && mismatches.length > 0) await correct(records, mismatches);
      });
    }
  };

  const counts = new Map<number, number>();
  const findMissing = async (keys: string[]): Promise<Mismatch[]> => {
    const entries = await entriesOf(records, keys.map(recordNumber));
    const found = await readCells(
      entries.map(({ cell }) => cell),
      'presence',
    );
    // Lost commits may have left two records with one unique value.
    const isThere = ({ version, isUnique }: Entry, index: number): boolean =>
      isUnique ? found[index].version !== ABSENT : found[index].version === version;
    for (const { cell } of entries.filter(isThere)) counts.set(cell.table, (counts.get(cell.table) ?? 0) + 1);
    return entries
      .filter((entry, index) => !isThere(entry, index))
      .map((entry) => ({ ...entry, problem: 'lacks an entry for this record' }));
  };
  if (purpose === 'report') await eachPage(description.tables[0], findMissing);
  for (const [table, isUnique] of indexTables(records)) {
    // With as many keys as the records account for, there is no room for a stray one.
    if (purpose === 'report' && (await countKeys(engine.shards, table)) === (counts.get(table) ?? 0))
      continue;
    await eachPage(table, (keys) => findStrays(records, table, isUnique, keys));
  }
  // A stray unique value may have been in the way of the right one.
  if (purpose === 'repair') await eachPage(description.tables[0], findMissing);
}

/** Each finished index table, and whether its keys are unique values. */
function indexTables({ shape: { indexes, uniques } }: RecordSet): Map<number, boolean> {
  return new Map([
    ...indexes.map(({ table }) => [table, false] as const),
    ...uniques.map(({ table }) => [table, true] as const),
  ]);
}

async function entriesOf(records: RecordSet, numbers: number[]): Promise<Entry[]> {
  const entries: Entry[] = [];
  const indexes = records.shape.indexes.map(({ table, fields }) => ({ table, keys: new IndexKeys(fields) }));
  // Few at a time, since each record may be large.
  for (let start = 0; start < numbers.length; start += 32) {
    const cells = numbers.slice(start, start + 32).map((number) => recordCell(records, number));
    for (const [index, { version, value }] of (await readCells(cells, 'values')).entries()) {
      if (version === ABSENT) continue;
      const [{ shard, key: recordKey }, number] = [cells[index], numbers[start + index]];
      const record = new StoredRecord().set(number, value);
      for (const { table, keys } of indexes) {
        for (const { key, flags } of keys.entriesOf(record))
          entries.push({
            cell: { shard, table, key: key + recordKey },
            version: flags + 1,
            isUnique: false,
            number,
          });
      }
      for (const { cell } of uniqueValuesOf(records, value))
        entries.push({ cell, version: number, isUnique: true, number });
    }
  }
  return entries;
}

async function findStrays(
  records: RecordSet,
  table: number,
  isUnique: boolean,
  keys: string[],
): Promise<Mismatch[]> {
  const cells = keys.map((key) =>
    isUnique
      ? hashedCell(records.engine, table, key)
      : { shard: recordCell(records, recordNumber(key)).shard, table, key },
  );
  const found = await readCells(cells, 'presence');
  const present = cells.flatMap((cell, index) => {
    const { version } = found[index];
    return version === ABSENT
      ? []
      : [{ cell, number: isUnique ? version : recordNumber(cell.key), isUnique }];
  });
  const expected = await entriesOf(records, [...new Set(present.map(({ number }) => number))]);
  const idOf = ({ cell, number }: Omit<Entry, 'version'>): string => `${cell.table} ${number} ${cell.key}`;
  const ids = new Set(expected.map(idOf));
  return present
    .filter((entry) => !ids.has(idOf(entry)))
    .map((entry) => ({
      ...entry,
      version: ABSENT,
      problem: 'has an entry that this record does not account for',
    }));
}

async function correct({ engine }: RecordSet, mismatches: Mismatch[]): Promise<void> {
  const parts = new Parts();
  for (const {
    cell: { shard, table, key },
    version,
  } of mismatches) {
    parts.add(
      shard,
      version === ABSENT ? { type: TableOp.Delete, table, key } : { type: TableOp.Mark, table, key, version },
    );
  }
  await parts.commit(engine.coordinator, true);
}
