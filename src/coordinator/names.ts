import type { CollectionWishes } from '../protocol/link/collections.js';
import type { OpenKeyspaceOptions } from '../protocol/link/keyspaces.js';
import type { Stop } from '../protocol/stop.js';
import type { Engine } from './engine/engine.js';
import { checkOpening, type Opening } from './opening.js';
import { describeCollection, type CollectionDescription } from './records/description.js';
import { CollectionEndpoint } from './records/endpoint.js';
import { setExpiry } from './records/expiry/setting.js';
import { Sweeper } from './records/expiry/sweeper.js';
import { addIndexes, prepareCollection } from './records/indexes.js';
import { RecordSet } from './records/record-set.js';
import type { Resumable } from './resumption.js';
import { Catalog, checkFixed } from './tables/catalog.js';
import { describeKeyspace, type Description, type KeyspaceDescription } from './tables/description.js';
import { KeyedTable } from './tables/keyed-table.js';
import type { Named } from './tables/named.js';

/** Opens what a store's names stand for, creating each on first use. */
export class Names implements Resumable {
  readonly catalog: Catalog;
  readonly #engine: Engine;
  /** By the first of its tables, which a later keyspace or collection of the same name does not share. */
  readonly #open = new Map<number, Named<Description>>();
  readonly #sweepers = new WeakMap<Named<Description>, Sweeper>();

  constructor(engine: Engine) {
    this.catalog = new Catalog(engine);
    this.#engine = engine;
    engine.closeListeners.add(() => {
      for (const named of this.#open.values()) this.#sweepers.get(named)?.rest();
    });
  }

  keyspace(name: string, options: OpenKeyspaceOptions, opening?: Opening): Promise<KeyedTable> {
    const { catalog } = this;
    return catalog.withName(name, 'keyspace', async (stored: KeyspaceDescription | undefined) => {
      checkOpening(name, stored, opening);
      const description = stored ?? describeKeyspace(options, catalog.newTable(), this.#engine.shards.length);
      if (stored === undefined) await catalog.save(name, description);
      checkFixed(name, 'keys', description.keys, options.keys);
      checkFixed(name, 'values', description.values, options.values);
      checkFixed(name, 'sharded', description.shard === undefined, options.sharded);
      return this.#share(description, () => new KeyedTable(this.#engine, catalog, name, description));
    });
  }

  collection(
    name: string,
    wishes: CollectionWishes,
    stop: Stop,
    opening?: Opening,
  ): Promise<CollectionEndpoint> {
    const [{ catalog }, { duplicates, indexes, expiry }] = [this, wishes];
    return catalog.withName(name, 'collection', async (stored: CollectionDescription | undefined) => {
      checkOpening(name, stored, opening);
      const description = stored ?? describeCollection(wishes, () => catalog.newTable());
      if (stored === undefined) await catalog.save(name, description);
      checkFixed(name, 'duplicates', description.duplicates, duplicates);
      const records = await this.#shareRecords(name, description);
      // An index only makes searches faster, so a reader can do without one that is missing.
      if (opening?.readOnly === true || this.#engine.options.readOnly) return new CollectionEndpoint(records);
      const sweeper = this.#sweeperOf(records);
      await prepareCollection(records, stop);
      // What expires under the new rule is not in the way of a new unique index.
      if (expiry !== undefined) await setExpiry(records, expiry ?? undefined, stop);
      await addIndexes(records, indexes, stop);
      sweeper.look();
      return new CollectionEndpoint(records);
    });
  }

  /** Runs `task` on a collection as it is stored, unless it is dropped first or meanwhile. */
  async withRecords(name: string, task: (records: RecordSet) => Promise<void>): Promise<void> {
    const records = await this.catalog.withName(
      name,
      'collection',
      async (stored: CollectionDescription | undefined) => stored && this.#shareRecords(name, stored),
    );
    if (records !== undefined)
      await task(records).catch((error: unknown) =>
        records.dropped ? undefined : Promise.reject(error as Error),
      );
  }

  /** Starts to remove what expires in a collection that nobody may open. */
  async resume(name: string, description: Description): Promise<void> {
    if (description.kind !== 'collection' || (description as CollectionDescription).expiry === undefined)
      return;
    await this.withRecords(name, (records) => {
      this.#sweeperOf(records).look();
      return Promise.resolve();
    });
  }

  #sweeperOf(records: RecordSet): Sweeper {
    const sweeper = this.#sweepers.get(records) ?? new Sweeper(records);
    this.#sweepers.set(records, sweeper);
    return sweeper;
  }

  #shareRecords(name: string, description: CollectionDescription): Promise<RecordSet> {
    return this.#share(description, () => RecordSet.open(this.#engine, this.catalog, name, description));
  }

  async #share<Shared extends Named<Description>>(
    { tables }: Description,
    open: () => Shared | Promise<Shared>,
  ): Promise<Shared> {
    for (const [table, named] of this.#open) if (named.removed) this.#open.delete(table);
    const shared = (this.#open.get(tables[0]) as Shared | undefined) ?? (await open());
    this.#open.set(tables[0], shared);
    return shared;
  }
}
