// An index is built in tables that the collection owns and does not use yet. A last commit lists it.
import { isDeepStrictEqual } from 'node:util';
import { ignore, isDamage, messageOf, ShardkeepError, systemCode } from '../../protocol/errors.js';
import type { IndexSpec } from '../../protocol/link/collections.js';
import { RecordOp, type EncodedLayout } from '../../protocol/records/operations.js';
import { recordNumber } from '../../protocol/records/record-key.js';
import type { Unique } from '../../protocol/records/unique-list.js';
import type { Stop } from '../../protocol/stop.js';
import { NO_BYTES } from '../../protocol/tables/readings.js';
import { allOrFirstFailure } from '../engine/all-or-first-failure.js';
import { Parts } from '../engine/parts.js';
import type { ShardClient } from '../engine/shard-client.js';
import { scanTable } from '../tables/scan.js';
import { durably } from './commits.js';
import {
  CURRENT_FORM,
  indexFor,
  isOn,
  isTidy,
  layoutOf,
  planIndexes,
  uniqueOf,
  wholeIndexes,
  withIndexes,
  type CollectionDescription,
} from './description.js';
import { removeAllExpired } from './expiry/removal.js';
import type { RecordSet } from './record-set.js';
import { exclusively, undo } from './repair.js';
import { addValueChanges, explainRefusal } from './unique-values.js';

/**
 * Undoes what a crash has cut short, and makes the indexes of format 1 anew.
 * On a full disk both wait, as the second does for a damaged record. The collection can be used meanwhile.
 */
export async function prepareCollection(records: RecordSet, stop: Stop): Promise<void> {
  // A bulk insert or a build that is under way looks the same, and is not waited for.
  const isUntidy = (): boolean =>
    records.needsRepair || (!records.access.hasExclusive && !isTidy(records.description));
  try {
    if (isUntidy()) await records.withAccess('exclusive', () => undo(records, stop), stop);
    if (records.description.form !== CURRENT_FORM)
      await exclusively(records, () => build(records, [], stop), stop);
  } catch (error) {
    const canWait =
      systemCode(error) === 'NO_SPACE' ||
      (!records.needsRepair && (isDamage(error) || systemCode(error) === 'TOO_LARGE'));
    if (!canWait) throw error;
  }
}

/** Builds those that are missing, or that are to become unique. */
export async function addIndexes(
  records: RecordSet,
  wanted: readonly IndexSpec[],
  stop: Stop,
): Promise<void> {
  const existing = wholeIndexes(records.description);
  const planFor = (specs: readonly IndexSpec[]): unknown => planIndexes(existing, specs, () => 0);
  if (!isDeepStrictEqual(planFor(wanted), planFor([])))
    await exclusively(records, () => build(records, wanted, stop), stop);
}

export function listIndexes({ description }: RecordSet): { fields: string[]; unique: boolean }[] {
  return planIndexes(wholeIndexes(description), [], () => 0)
    .filter(({ fields }) => fields.length > 0)
    .map(({ fields, uniqueTable }) => ({ fields: [...fields], unique: uniqueTable !== null }));
}

export function dropIndex(records: RecordSet, fields: readonly string[]): Promise<void> {
  return exclusively(records, async () => {
    const { name, description: before } = records;
    const kept = wholeIndexes(before).filter((index) => !isOn(fields)(index));
    if (kept.length === wholeIndexes(before).length)
      throw new ShardkeepError(
        'NOT_FOUND',
        `${JSON.stringify(name)} has no index on ${fields.join(', ')}. Its indexes() lists them.`,
      );
    if (before.expiry !== undefined && isOn(fields)(indexFor(before.expiry)))
      throw new ShardkeepError(
        'INVALID_ARGUMENT',
        `${JSON.stringify(name)} finds its expired records by the index on ${before.expiry.field}. Open it with expiry: null first.`,
      );
    // No search may start on the index once it is being emptied.
    records.describe(withIndexes(before, kept));
    await records.save(records.description).catch((error: unknown) => {
      if (systemCode(error) === 'OUTCOME_UNKNOWN') records.needsRepair = true;
      else records.describe(before);
      throw error;
    });
  });
}

/**
 * Starts to build the index of whole items, if a search for an item lacks it. Returns a promise only if that is worth
 * waiting for: a build that is still in line may be behind a write that waits for this very search.
 */
export function wantDigests(records: RecordSet): Promise<void> | undefined {
  const { engine, description } = records;
  const isPossible =
    description.duplicates === 'allow' && description.form === CURRENT_FORM && !engine.options.readOnly;
  if (!isPossible || description.indexes.some(isOn([]))) return undefined;
  if (records.digestsBuild === undefined) {
    const state = { hasStarted: records.access.isOpen, ended: Promise.resolve() };
    const start = (stop: Stop): Promise<void> => {
      state.hasStarted = true;
      return build(records, [{ fields: [], unique: false }], stop);
    };
    records.digestsBuild = state;
    // A search does without the index, and the next one tries again.
    state.ended = engine.calls
      .track((stop) => exclusively(records, () => start(stop), stop))
      .catch(ignore)
      .finally(() => (records.digestsBuild = undefined));
  }
  return records.digestsBuild.hasStarted ? records.digestsBuild.ended : undefined;
}

/** The caller has the collection to itself. */
export async function build(records: RecordSet, wanted: readonly IndexSpec[], stop: Stop): Promise<void> {
  const { engine, description: before } = records;
  const after = plan(records, wanted);
  const isNew = (table: number | null): boolean => table !== null && !before.tables.includes(table);
  const added = after.tables.filter(isNew);
  const layout = layoutOf(
    before.tables[0],
    after.indexes.filter(({ table }) => isNew(table)),
  );
  const uniques = after.indexes.filter(({ uniqueTable }) => isNew(uniqueTable)).flatMap(uniqueOf);
  try {
    await records.save({ ...before, tables: [...before.tables, ...added] });
    await durably(records, async () => {
      if (uniques.length > 0) {
        await removeAllExpired(records, stop);
        await takeValues(records, uniques, stop);
      }
      if (after.indexes.some(({ table }) => isNew(table)))
        await allOrFirstFailure(engine.shards.map((shard) => enterRecords(records, shard, layout, stop)));
    });
    await records.save(after);
  } catch (error) {
    // If the index may have been listed, no write can go on without it.
    records.needsRepair ||= systemCode(error) === 'OUTCOME_UNKNOWN';
    if (!engine.calls.closed) await undo(records).catch(ignore);
    if (systemCode(error) !== 'DUPLICATE') throw error;
    throw new ShardkeepError(
      'DUPLICATE',
      `The unique index cannot be built, since two items collide. ${messageOf(error)}`,
    );
  }
}

function plan({ description, catalog }: RecordSet, wanted: readonly IndexSpec[]): CollectionDescription {
  const newTable = (): number => catalog.newTable();
  const indexes = planIndexes(wholeIndexes(description), wanted, newTable);
  if (description.form === CURRENT_FORM) return withIndexes(description, indexes);
  // Format 1 kept every item's digest, whether or not anyone looked for it.
  const [table, digests] = description.tables;
  const tables = [table, description.duplicates === 'allow' ? newTable() : digests];
  return withIndexes(
    { ...description, tables, form: CURRENT_FORM },
    indexes.map((index) => ({ ...index, table: newTable() })),
  );
}

async function enterRecords(
  { engine }: RecordSet,
  shard: ShardClient,
  layout: EncodedLayout,
  stop: Stop,
): Promise<void> {
  for (let base = 1; base > 0;) {
    stop.throwIfAborted();
    const operations = [{ type: RecordOp.Index, layout, base, data: NO_BYTES }];
    base = (await engine.coordinator.commit([{ shard, operations, bytes: 0 }]))[0][0] as number;
  }
}

async function takeValues(records: RecordSet, uniques: Unique[], stop: Stop): Promise<void> {
  const { engine, description, name } = records;
  const scan = { table: description.tables[0], withValues: true };
  for await (const rows of scanTable(engine.shards, scan, () => stop.throwIfAborted())) {
    const parts = new Parts();
    addValueChanges(
      parts,
      records,
      rows.map(({ key, value }) => ({ number: recordNumber(key), isNew: true, after: value })),
      uniques,
    );
    await parts.commit(engine.coordinator).catch((error: unknown) => {
      throw explainRefusal(name, uniques, error);
    });
  }
}
