import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Engine } from '../../coordinator/engine/engine.js';
import type { ShardClient } from '../../coordinator/engine/shard-client.js';
import type { Part } from '../../coordinator/engine/two-phase.js';
import { scanTable } from '../../coordinator/tables/scan.js';
import type { Kind } from '../../protocol/file-trees/steps.js';
import { decodeValue, encodeValue } from '../../protocol/records/codec.js';
import { recordKey, recordNumber } from '../../protocol/records/record-key.js';
import type { RawKey } from '../../protocol/tables/keys.js';
import { TableOp } from '../../protocol/tables/operations.js';
import type { Row } from '../../protocol/tables/scans.js';
import type { Intent } from './intent.js';
import { newItem, type Item } from './item.js';
import { inSlices } from './slices.js';

type ItemRow = [parent: number, name: string, index: number, kind: number, size: number, modified: number];

const KINDS: readonly Kind[] = ['file', 'directory', 'link', 'other'];
/** In the table of notes, beside the intents. It is absent while the index is known to be incomplete. */
const COUNT_KEY = 'count';
const ROWS_PER_COMMIT = 500;

interface Batch {
  /** They are encoded only when they are sent. An `undefined` value deletes the row. */
  rows: [table: number, key: RawKey, value: unknown][];
  /** The number of items once it has committed. `undefined` leaves the stored one alone. */
  count?: number;
}

/**
 * A tree's two tables, its items and its notes, both on one shard. Changes commit durably and strictly in order,
 * so the tables always hold a state that the memory once had. After a failure nothing more is written.
 */
export class IndexTables {
  readonly shard: ShardClient;
  hasFailed = false;
  readonly #engine: Engine;
  readonly #items: number;
  readonly #notes: number;
  readonly isWritable: boolean;
  #count = 0;
  #isWhole = true;
  #open: Batch | undefined;
  #saved: Promise<void> = Promise.resolve();

  /** Unless `isWritable`, changes stay in memory. */
  constructor(engine: Engine, [items, notes]: readonly number[], isWritable: boolean) {
    this.shard = engine.shards[Math.floor(items / 2) % engine.shards.length];
    this.#engine = engine;
    this.#items = items;
    this.#notes = notes;
    this.isWritable = isWritable;
  }

  /** Returns whether there are as many as there should be. */
  async readItems(take: (item: Item, parent: number) => void): Promise<boolean> {
    await this.#read(this.#items, ({ key, value }) => {
      const [parent, name, index, kind, size, modified] = decodeValue(value) as ItemRow;
      take(newItem(recordNumber(key), { name, kind: KINDS[kind], size, modified }, index), parent);
      this.#count++;
    });
    return (await this.#readNotes()).get(COUNT_KEY) === this.#count;
  }

  async readIntents(): Promise<Intent[]> {
    const notes = await this.#readNotes();
    notes.delete(COUNT_KEY);
    return [...notes.values()] as Intent[];
  }

  putItem(item: Item, state: 'new' | 'changed'): void {
    const { parent, name, index, kind, size, modified } = item;
    const row: ItemRow = [parent?.number ?? 0, name, index, KINDS.indexOf(kind), size, modified];
    this.#queue(this.#items, recordKey(item.number), row);
    if (state === 'new') this.#recount(1);
  }

  deleteItem(item: Item): void {
    this.#queue(this.#items, recordKey(item.number), undefined);
    this.#recount(-1);
  }

  putIntent(intent: Intent): void {
    this.#queue(this.#notes, intent.key, intent);
  }

  deleteIntent(intent: Intent): void {
    this.#queue(this.#notes, intent.key, undefined);
  }

  setWhole(isWhole: boolean): void {
    this.#isWhole = isWhole;
    // A commit of its own keeps it apart from the counts that other commits carry.
    this.#open = undefined;
    this.#queue(this.#notes, COUNT_KEY, isWhole ? this.#count : undefined);
    this.#open = undefined;
  }

  /** Resolves once every change so far is durable. */
  save(): Promise<void> {
    return this.#saved;
  }

  #recount(change: number): void {
    this.#count += change;
    if (this.#isWhole && this.#open !== undefined) this.#open.count = this.#count;
  }

  #queue(table: number, key: RawKey, value: unknown): void {
    if (!this.isWritable) return;
    if (this.#open === undefined || this.#open.rows.length >= ROWS_PER_COMMIT) {
      const batch: Batch = { rows: [] };
      this.#open = batch;
      this.#saved = this.#saved.then(() => this.#commit(batch));
      this.#saved.catch(() => (this.hasFailed = true));
    }
    this.#open.rows.push([table, key, value]);
  }

  async #commit(batch: Batch): Promise<void> {
    // The other changes of this tick join it.
    if (this.#open === batch) await nextTurn();
    if (this.#open === batch) this.#open = undefined;
    if (batch.count !== undefined) batch.rows.push([this.#notes, COUNT_KEY, batch.count]);
    const part: Part = { shard: this.shard, operations: [], bytes: 0 };
    for (const [table, key, value] of batch.rows.splice(0)) {
      const data = value === undefined ? undefined : encodeValue(value);
      part.operations.push(
        data ? { type: TableOp.Put, table, key, data } : { type: TableOp.Delete, table, key },
      );
      part.bytes += data?.length ?? 0;
    }
    await this.#engine.coordinator.commit([part], true);
  }

  async #readNotes(): Promise<Map<RawKey, unknown>> {
    const notes = new Map<RawKey, unknown>();
    await this.#read(this.#notes, ({ key, value }) => notes.set(key, decodeValue(value)));
    return notes;
  }

  async #read(table: number, take: (row: Row) => void): Promise<void> {
    for await (const rows of scanTable([this.shard], { table, withValues: true })) await inSlices(rows, take);
  }
}
