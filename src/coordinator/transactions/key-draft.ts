import type { CommitSize } from '../../protocol/commit-size.js';
import { toPayload } from '../../protocol/frame.js';
import type { KeyReads, Reading, Selection } from '../../protocol/link/keyspaces.js';
import type { Stop } from '../../protocol/stop.js';
import type { RawKey } from '../../protocol/tables/keys.js';
import { ABSENT, TableOp } from '../../protocol/tables/operations.js';
import { NO_BYTES } from '../../protocol/tables/readings.js';
import { Row } from '../../protocol/tables/scans.js';
import type { Ttl } from '../../protocol/tables/ttl.js';
import type { Parts } from '../engine/parts.js';
import { readCells, readTimeLeft, type Cell } from '../tables/cells.js';
import { Extent } from '../tables/extent.js';
import { touches, type KeyChange, type KeyedTable } from '../tables/keyed-table.js';
import { precedes } from '../tables/pages.js';
import { Draft } from './draft.js';
import type { Readings } from './readings.js';

/** The version that a transaction sees on a value of its own. */
const OWN_VALUE = -1;

/** A keyspace in a transaction. */
export class KeyDraft extends Draft<KeyChange> implements KeyReads {
  readonly #table: KeyedTable;
  readonly #size: CommitSize;
  /** `undefined` for a key that it has deleted. */
  readonly #own = new Map<RawKey, Buffer | undefined>();
  /** Of those that it has put to expire. Their time starts with the commit. */
  readonly #ttls = new Map<RawKey, number>();

  constructor(table: KeyedTable, readings: Readings, size: CommitSize, stop: Stop) {
    super(table, readings, stop);
    this.#table = table;
    this.#size = size;
  }

  get hasWrites(): boolean {
    return this.#own.size > 0;
  }

  hasWritten({ table, key }: Cell): boolean {
    return table === this.#table.table && this.#own.has(key);
  }

  /** The value is the caller's to keep. */
  async get(key: RawKey, wanted: 'presence' | 'values' = 'values'): Promise<Reading> {
    const own = this.#own.get(key);
    const { version, value } = this.#own.has(key)
      ? { version: own === undefined ? ABSENT : OWN_VALUE, value: own ?? NO_BYTES }
      : await this.readings.read(this.#table.cellOf(key));
    return { version, value: wanted === 'values' ? Buffer.from(value) : NO_BYTES, isStale: false };
  }

  getMany(keys: readonly RawKey[]): Promise<Reading[]> {
    return Promise.all(keys.map((key) => this.get(key)));
  }

  async timeLeft(key: RawKey): Promise<number | undefined> {
    if (this.#own.has(key)) return this.#own.get(key) && (this.#ttls.get(key) ?? Infinity);
    const cell = this.#table.cellOf(key);
    const { snapshot } = await this.readings.read(cell);
    return readTimeLeft(cell, snapshot).catch(this.readings.fail);
  }

  async *scan(
    { range, reverse, limit }: Selection,
    withValues: boolean,
    check: () => void,
  ): AsyncGenerator<Row[]> {
    check();
    const own = new Map([...this.#own].filter(([key]) => touches(key, range)));
    const rows = [...own].flatMap(([key, value]) => (value === undefined ? [] : [new Row(key, value)]));
    rows.sort((a, b) => (precedes(a.key, b.key, reverse) ? -1 : 1));
    const extent = new Extent(reverse);
    const snapshot = await this.beginRead({
      isTouchedBy: (change) =>
        touches(change, range) && (typeof change !== 'string' || extent.reaches(() => change)),
    });
    const wanted = { range, reverse, limit: limit + own.size };
    const stored = extent.follow(this.#rangesAt(snapshot).scan(wanted, withValues, check), wanted.limit);
    yield* this.overlay(stored, { rows, replaces: ({ key }) => own.has(key) }, { reverse, limit });
  }

  async count(): Promise<number> {
    const own = [...this.#own];
    const snapshot = await this.beginRead({ isTouchedBy: () => true });
    const cells = own.map(([key]) => this.#table.cellOf(key));
    const reading = Promise.all([this.#rangesAt(snapshot).count(), readCells(cells, 'presence', snapshot)]);
    const [stored, found] = await reading.catch(this.readings.fail);
    return own.reduce(
      (total, [, value], index) =>
        total + Number(value !== undefined) - Number(found[index].version !== ABSENT),
      stored,
    );
  }

  /** It keeps `value`. Without one, the key is deleted. */
  write(key: RawKey, value: Buffer | undefined, ttlMs: Ttl): void {
    this.#size.add(value?.length ?? 0);
    this.#own.set(key, value);
    if (ttlMs === undefined) this.#ttls.delete(key);
    else this.#ttls.set(key, ttlMs);
  }

  addTo(parts: Parts): void {
    for (const [key, value] of this.#own) {
      const { shard, table } = this.#table.cellOf(key);
      const ttlMs = this.#ttls.get(key);
      if (value === undefined) parts.add(shard, { type: TableOp.Delete, table, key });
      else parts.add(shard, { type: TableOp.Put, table, key, data: toPayload(value), ttlMs }, value.length);
    }
  }

  changes(): KeyChange[] {
    return [...this.#own.keys()];
  }

  #rangesAt(snapshot: number): KeyReads {
    return this.#table.readsAt(snapshot, (shard, deadline) =>
      this.readings.noteDeadline(snapshot, shard, deadline),
    );
  }
}
