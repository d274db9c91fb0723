import type { Place } from '../access.js';
import { Parts } from '../engine/parts.js';
import type { Write } from '../tables/watched.js';
import { addChanges, bytesOf, type RecordChange } from './changes.js';
import type { RecordSet } from './record-set.js';
import { addValueChanges, explainRefusal } from './unique-values.js';

/** One commit, with the unique values. */
export function commitChanges(records: RecordSet, changes: readonly RecordChange[]): Promise<unknown[][]> {
  const [{ engine, shape }, parts] = [records, new Parts()];
  // These come first, so that a refusal of the whole item is the one that is reported.
  addValueChanges(parts, records, changes);
  addChanges(parts, engine.shards, shape.layout, changes);
  return parts.commit(engine.coordinator);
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
