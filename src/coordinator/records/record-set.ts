import { Cutoff } from '../../protocol/records/expiry.js';
import { recordKey, recordNumber } from '../../protocol/records/record-key.js';
import { NOW } from '../../protocol/tables/operations.js';
import type { Engine } from '../engine/engine.js';
import type { ShardClient } from '../engine/shard-client.js';
import { readListings } from '../tables/catalog-keys.js';
import type { Catalog } from '../tables/catalog.js';
import type { Cell } from '../tables/cells.js';
import { lastMoment } from '../tables/moment.js';
import { Watched } from '../tables/watched.js';
import { shardOf, type RecordChange } from './changes.js';
import { shapeOf, type CollectionDescription, type Shape } from './description.js';
import { Horizon } from './expiry/horizon.js';

/** A collection as it is now, or as a snapshot has it. */
export interface RecordsView {
  readonly engine: Engine;
  readonly snapshot: number;
  readonly description: CollectionDescription;
  /** While `loadingFrom` is set: how many records were stored before, if that is known. */
  readonly countBeforeLoad?: number | undefined;
  /** What has expired by this time is not in it. Without one, each read takes its own. With `null`, all that is stored is. */
  readonly time?: number | null;
}

/** An open collection. As a view, it is the present. */
export class RecordSet extends Watched<CollectionDescription, RecordChange> implements RecordsView {
  readonly snapshot = NOW;
  readonly horizon = new Horizon();
  countBeforeLoad: number | undefined;
  /** Work that was cut short has to be undone before the next write. */
  needsRepair = false;
  /** Set while the index of whole items is being built, or waits to be. */
  digestsBuild: { hasStarted: boolean; ended: Promise<void> } | undefined;
  /** Resolves once the saves to files so far have ended. A later `save` or `load` may name the same file. */
  earlierSaves: Promise<void> = Promise.resolve();
  #lastNumber = 0;
  /** The snapshots after this one were taken under the current description. */
  #describedAfter = lastMoment();

  static async open(
    engine: Engine,
    catalog: Catalog,
    name: string,
    description: CollectionDescription,
  ): Promise<RecordSet> {
    const highestKeys = await Promise.all(
      engine.shards.map((shard) => shard.call((api) => api.highestKey(description.tables[0]))),
    );
    const records = new RecordSet(engine, catalog, name, description);
    records.#lastNumber = Math.max(description.loadingFrom ?? 0, ...highestKeys.map(recordNumber));
    records.needsRepair = description.loadingFrom !== null;
    return records;
  }

  get shape(): Shape {
    return shapeOf(this.description);
  }

  get hasUniqueValues(): boolean {
    return this.shape.uniques.length > 0;
  }

  /** Returns the first of `count` numbers in a row. */
  takeNumbers(count: number): number {
    this.#lastNumber += count;
    return this.#lastNumber - count + 1;
  }

  /** Passes over numbers until the next is that of a record on this shard. */
  skipTo(shard: ShardClient): void {
    while (shardOf(this.engine.shards, this.#lastNumber + 1) !== shard) this.#lastNumber++;
  }

  settled(): Promise<void> | undefined {
    return this.access.settled();
  }

  /** An earlier snapshot's own catalog says which indexes were whole, and whether a bulk insert was under way. */
  viewAt(snapshot: number, time?: number): RecordsView | Promise<RecordsView> {
    const { engine, name, description, countBeforeLoad } = this;
    if (snapshot === NOW) return this;
    if (snapshot > this.#describedAfter) return { engine, snapshot, description, countBeforeLoad, time };
    return readListings(engine.shards[0], name, snapshot).then((listings) => {
      const listed = listings.get(name)?.description;
      // One that was created later has nothing in its tables.
      const then =
        listed?.tables[0] === description.tables[0] ? (listed as CollectionDescription) : description;
      return { engine, snapshot, description: then, time };
    });
  }

  /** Reads follow it from now on, so it must rely on nothing that has yet to commit. */
  describe(description: CollectionDescription): void {
    const { expiry } = this.description;
    this.description = description;
    this.#describedAfter = lastMoment();
    if (description.expiry !== expiry) this.horizon.forget();
  }

  async save(description: CollectionDescription): Promise<void> {
    await this.catalog.save(this.name, description);
    this.describe(description);
  }
}

export function recordCell({ engine, description }: RecordsView, number: number): Cell {
  return { shard: shardOf(engine.shards, number), table: description.tables[0], key: recordKey(number) };
}

/** What a read of a view leaves out as expired, if it starts now. */
export function cutoffOf({ description: { expiry }, time }: RecordsView): Cutoff | undefined {
  return expiry === undefined || time === null ? undefined : new Cutoff(expiry, time ?? Date.now());
}

/** The same view, with the records that have expired and are still stored. */
export function asStored({ engine, snapshot, description, countBeforeLoad }: RecordsView): RecordsView {
  return { engine, snapshot, description, countBeforeLoad, time: null };
}

/** Whether a number belongs to a bulk insert that has not finished. */
export function isHidden({ description }: RecordsView, number: number): boolean {
  return number >= (description.loadingFrom ?? Infinity);
}
