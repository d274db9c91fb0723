import { TableOp } from '../../protocol/tables/operations.js';
import type { Place } from '../access.js';
import { Parts } from '../engine/parts.js';
import type { Write } from '../tables/watched.js';
import { addChanges, bytesOf, type RecordChange } from './changes.js';
import { admitChanges } from './expiry/dates.js';
import { recordCell, type RecordSet } from './record-set.js';
import { addValueChanges, explainRefusal } from './unique-values.js';

/** One commit, with the unique values. */
export function commitChanges(records: RecordSet, changes: readonly RecordChange[]): Promise<unknown[][]> {
  const [{ engine, shape }, parts] = [records, new Parts()];
  admitChanges(records, changes);
  // These come first, so that a refusal of the whole item is the one that is reported.
  addValueChanges(parts, records, changes);
  for (const { number, between } of changes)
    if (between !== undefined) addVersions(parts, records, number, between);
  addChanges(parts, engine.shards, shape.layout, changes);
  return parts.commit(engine.coordinator);
}

/** The record's own change follows in the same commit, and is staged against what is stored. */
function addVersions(parts: Parts, records: RecordSet, number: number, versions: readonly Buffer[]): void {
  const { shard, table, key } = recordCell(records, number);
  for (const data of versions) parts.add(shard, { type: TableOp.Put, table, key, data }, data.length);
}

/** Sends changes whose turn has come, and that rest on what has been read. */
export async function sendChanges(
  records: RecordSet,
  place: Place,
  changes: readonly RecordChange[],
  basis: Write<RecordChange, unknown>['basis'],
): Promise<void> {
  const commit = (): Promise<unknown> => commitChanges(records, changes);
  try {
    await records.send(place, { changes: () => changes, bytes: bytesOf(changes), commit, basis });
  } catch (error) {
    throw explainFailure(records, error);
  }
}

export function explainFailure(records: RecordSet, error: unknown): unknown {
  return explainRefusal(records.name, records.shape.uniques, error);
}

/** Runs work of many commits, and makes them durable. A shard that was reloaded meanwhile may have lost some. */
export async function durably({ engine }: RecordSet, work: () => Promise<void>): Promise<void> {
  const fence = await engine.openFence();
  await work();
  await engine.coordinator.sync();
  await fence.pass(() => undefined, 'IO');
}
