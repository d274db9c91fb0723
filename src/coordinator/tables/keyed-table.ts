import { ignore, ShardkeepError, toShardkeepError } from '../../protocol/errors.js';
import { toPayload } from '../../protocol/frame.js';
import type { KeyReads, KeyspaceLink, KeyspaceOptions, Selection } from '../../protocol/link/keyspaces.js';
import { keysOfBatch, type KeyBatch, type Stripe } from '../../protocol/tables/batch.js';
import { intersect, shardOfKey, successor, type RawKey, type RawRange } from '../../protocol/tables/keys.js';
import { NOW, TableOp } from '../../protocol/tables/operations.js';
import type { PackedKeys } from '../../protocol/tables/readings.js';
import type { TableApi } from '../../protocol/tables/table-api.js';
import type { Ttl } from '../../protocol/tables/ttl.js';
import type { Place } from '../access.js';
import { Parts } from '../engine/parts.js';
import type { ShardClient } from '../engine/shard-client.js';
import { forwardGets, readCell, readCells, readTimeLeft, type Cell } from './cells.js';
import type { KeyspaceDescription } from './description.js';
import { countKeys, scanTable, type OnDeadline } from './scan.js';
import { Watched } from './watched.js';

/** Many iterations end after an entry or two, so the first step is short. */
const FIRST_PAGE_ROWS = 8;
/** An iteration with a limit up to this is taken to want it all. */
const SHORT_LIMIT = 1024;

/** A key that is written, or a range that is cleared. */
export type KeyChange = RawKey | RawRange;

export function touches(change: KeyChange, range: RawRange): boolean {
  const { from, to } = intersect(
    typeof change === 'string' ? { from: change, to: successor(change) } : change,
    range,
  );
  return to === undefined || from < to;
}

function valueBytesOf(batch: KeyBatch): number {
  return batch.reduce((total, { valueBytes }) => total + valueBytes, 0);
}

/** An open keyspace. */
export class KeyedTable extends Watched<KeyspaceDescription, KeyChange> implements KeyspaceLink {
  readonly home = this.description.shard;
  /** Those that may have its keys. */
  readonly #shards: readonly ShardClient[] =
    this.home === undefined ? this.engine.shards : [this.engine.shards[this.home]];
  readonly reads = this.readsAt(NOW);

  get table(): number {
    return this.description.tables[0];
  }

  get encodings(): Required<KeyspaceOptions> {
    const { keys, values } = this.description;
    return { keys, values };
  }

  cellOf(key: RawKey): Cell {
    const { shards } = this.engine;
    return { shard: shards[shardOfKey(key, shards.length, this.home)], table: this.table, key };
  }

  /** A lone write goes straight to the coordinator, so only that knows of them all. */
  settled(): Promise<void> {
    return this.engine.coordinator.settled();
  }

  readsAt(snapshot: number, onDeadline?: OnDeadline): KeyReads {
    const [shards, { table }] = [this.#shards, this];
    return {
      get: (key, wanted) => readCell(this.cellOf(key), wanted, snapshot),
      getMany: (keys) =>
        readCells(
          keys.map((key) => this.cellOf(key)),
          'values',
          snapshot,
        ),
      scan: ({ range, reverse, limit }, withValues, check) => {
        const pageRows = limit <= SHORT_LIMIT ? limit : FIRST_PAGE_ROWS;
        return scanTable(
          shards,
          { table, range, reverse, limit, withValues, snapshot, pageRows, onDeadline },
          check,
        );
      },
      count: () => countKeys(shards, table, snapshot, onDeadline),
      timeLeft: (key) => readTimeLeft(this.cellOf(key), snapshot),
    };
  }

  /** A stripe that fails has no answer, and leaves the others theirs. */
  getPacked(stripes: PackedKeys[]): Promise<(Buffer | undefined)[]> {
    const { engine, table } = this;
    return Promise.all(
      stripes.map((keys) => forwardGets(engine.shards[keys.shard], table, keys).catch(() => undefined)),
    );
  }

  write(key: RawKey, value: Uint8Array | undefined, ttlMs: Ttl): Promise<number> {
    const bytes = value?.length ?? 0;
    this.engine.coordinator.backlog.check(bytes, 1);
    if (this.access.isOpen && this.watches.isIdle) return this.#submit(key, value, ttlMs);
    const kept = value && Buffer.from(value);
    const write = { changes: () => [key], commit: () => this.#submit(key, kept, ttlMs) };
    return this.#inTurn((place) => this.send(place, write), bytes);
  }

  async batch(batch: KeyBatch): Promise<void> {
    await this.#sendPacked(batch, () => this.#commitBatch(batch));
  }

  /** Each stripe is a commit of its own, and all leave in one step. Gives the error of each that fails. */
  putPacked(batch: KeyBatch): Promise<(ShardkeepError | undefined)[]> {
    const commit = async (stripe: Stripe): Promise<ShardkeepError | undefined> => {
      try {
        await this.#commitBatch([stripe]);
        return undefined;
      } catch (error) {
        return toShardkeepError(error);
      }
    };
    return this.#sendPacked(batch, () => Promise.all(batch.map(commit)));
  }

  async clear(selection: Selection): Promise<void> {
    const [{ engine, table }, { range, limit }, parts] = [this, selection, new Parts()];
    const write = { changes: () => [range], commit: () => parts.commit(engine.coordinator) };
    await this.#inTurn(async (place) => {
      if (limit === Infinity) {
        for (const shard of this.#shards) parts.add(shard, { type: TableOp.Clear, table, range });
        return this.send(place, write);
      }
      const fence = await this.awaitReadable();
      for await (const rows of scanTable(this.#shards, { ...selection, table, withValues: false })) {
        for (const { key } of rows) parts.add(this.cellOf(key).shard, { type: TableOp.Delete, table, key });
      }
      return this.send(place, {
        ...write,
        basis: { fence, read: { isTouchedBy: (change) => touches(change, range) } },
      });
    });
  }

  async approximateSize(range: RawRange): Promise<number> {
    const sizes = await this.engine.askAll((api) => api.approximateSize(this.table, range));
    return sizes.reduce((total, bytes) => total + bytes);
  }

  async compact(range: RawRange): Promise<void> {
    await this.#tidy((api) => api.compactRange(this.table, range));
  }

  async removeExpired(): Promise<number> {
    const counts = await this.#tidy((api) => api.removeExpired(this.table));
    return counts.reduce((total, count) => total + count);
  }

  /** Long work on every shard, which closing ends. */
  #tidy<Result>(
    work: (api: Pick<TableApi, 'compactRange' | 'removeExpired'>) => Promise<Result>,
  ): Promise<Result[]> {
    const { engine } = this;
    return engine.calls.track(async (stop) => {
      const abandon = (): void => {
        for (const shard of engine.shards) shard.control((api) => api.abandonCompactions()).catch(ignore);
      };
      stop.addEventListener('abort', abandon);
      return engine.askAll(work);
    });
  }

  #submit(key: RawKey, value: Uint8Array | undefined, ttlMs: Ttl): Promise<number> {
    const [{ shard, table }, { coordinator }] = [this.cellOf(key), this.engine];
    if (value === undefined) return coordinator.submit(shard, { type: TableOp.Delete, table, key }, 0);
    return coordinator.submit(
      shard,
      { type: TableOp.Put, table, key, data: toPayload(value), ttlMs },
      value.length,
    );
  }

  #sendPacked<Result>(batch: KeyBatch, commit: () => Promise<Result>): Promise<Result> {
    // A client has sorted the keys, and no read would find one that is in the wrong place.
    if (batch.some(({ shard, isHome }) => (isHome ? shard : undefined) !== this.home))
      return Promise.reject(new ShardkeepError('INVALID_ARGUMENT', 'A batch has a key on the wrong shard.'));
    const write = { changes: () => keysOfBatch(batch), commit };
    return this.#inTurn((place) => this.send(place, write), valueBytesOf(batch));
  }

  #commitBatch(batch: KeyBatch): Promise<unknown> {
    const { table, engine } = this;
    engine.coordinator.backlog.check(
      valueBytesOf(batch),
      batch.reduce((total, { count }) => total + count, 0),
    );
    const parts = batch.map(({ shard, lists, hasPuts, count, valueBytes }) => ({
      shard: engine.shards[shard],
      operations: lists.map((data) => ({ type: TableOp.Batch, table, hasPuts, data })),
      bytes: valueBytes,
      count,
    }));
    return engine.coordinator.commit(parts);
  }

  #inTurn<Result>(write: (place: Place) => Promise<Result>, bytes = 0): Promise<Result> {
    const inTurn = async (place: Place): Promise<Result> => {
      if (place.turn !== undefined) await place.turn;
      if (this.removed) this.checkExists();
      return write(place);
    };
    return this.engine.calls.accept(() => this.access.withPlace(inTurn), bytes);
  }
}
