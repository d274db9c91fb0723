import { ShardkeepError } from '../../protocol/errors.js';
import { recordKey, recordNumber } from '../../protocol/records/record-key.js';
import type { RawRange } from '../../protocol/tables/keys.js';
import type { Mode } from '../access.js';
import type { Engine } from '../engine/engine.js';
import { invalid } from '../input.js';
import { KeyQueue } from '../key-queue.js';
import type { Catalog } from '../tables/catalog.js';
import type { Cell } from '../tables/cells.js';
import { Named } from '../tables/named.js';
import { countKeys, scanTable } from '../tables/scan.js';
import type { CollectionDescription } from './description.js';

/** Names a record for good: it is never given to another. */
export type RecordId = string;

/** `undefined` for a string that is no record's id. */
export function numberOfId(id: RecordId): number | undefined {
  if (typeof id !== 'string') throw invalid('A record id', 'a string', id);
  return /^[1-9]\d{0,13}$/.test(id) ? Number(id) : undefined;
}

/** The state of an open collection. */
export class RecordSet extends Named<CollectionDescription> {
  /** Orders the writes to one record. */
  readonly byNumber = new KeyQueue<number>();
  /** Settles once every `set` and `delete` that has started so far has. */
  earlierChanges: Promise<unknown> = Promise.resolve();
  /** While `loadingFrom` is set: how many records there were before, if that is known. */
  countBeforeLoad: number | undefined;
  /** Work that was cut short has to be undone before the next write. */
  needsRepair: boolean;
  #lastNumber: number;

  static async open(
    engine: Engine,
    catalog: Catalog,
    name: string,
    description: CollectionDescription,
  ): Promise<RecordSet> {
    const tables = await Promise.all(
      engine.shards.map((shard) => shard.call((api) => api.describeTable(description.tables[0]))),
    );
    const records = new RecordSet(engine, catalog, name, description);
    records.#lastNumber = Math.max(
      description.loadingFrom ?? 0,
      ...tables.map(({ highestKey }) => recordNumber(highestKey)),
    );
    return records;
  }

  private constructor(engine: Engine, catalog: Catalog, name: string, description: CollectionDescription) {
    super(engine, catalog, name, description);
    this.needsRepair = description.loadingFrom !== null || description.indexes.some(({ ready }) => !ready);
    this.#lastNumber = 0;
  }

  /** The first number that a read must not see: it is not given out yet, or belongs to an unfinished bulk insert. */
  get visibleEnd(): number {
    return this.description.loadingFrom ?? this.#lastNumber + 1;
  }

  get visibleRange(): RawRange {
    return { from: '', to: recordKey(this.visibleEnd) };
  }

  nextNumber(): number {
    return ++this.#lastNumber;
  }

  /** Records go round the shards in turn. */
  cellOf(number: number): Cell {
    const { shards } = this.engine;
    return {
      shard: shards[number % shards.length],
      table: this.description.tables[0],
      key: recordKey(number),
    };
  }

  get hasUniqueValues(): boolean {
    const { duplicates, indexes } = this.description;
    return duplicates !== 'allow' || indexes.some(({ uniqueTable }) => uniqueTable !== null);
  }

  async count(): Promise<number> {
    const { engine, description, visibleRange: range } = this;
    const table = description.tables[0];
    if (description.loadingFrom === null) return countKeys(engine.shards, table);
    if (this.countBeforeLoad !== undefined) return this.countBeforeLoad;
    let count = 0;
    for await (const rows of scanTable(engine.shards, { table, range, withValues: false }))
      count += rows.length;
    return count;
  }

  async save(description: CollectionDescription): Promise<void> {
    await this.catalog.save(this.name, description);
    this.description = description;
    this.epoch++;
  }

  override write<Value>(mode: Mode, task: () => Promise<Value>): Promise<Value> {
    return this.withAccess(mode, () => {
      if (!this.needsRepair) return task();
      const message = `An earlier change to ${JSON.stringify(this.name)} failed and could not be undone. Make sure that the disk has room, and open the collection again, which undoes it.`;
      throw new ShardkeepError('IO', message);
    });
  }
}
