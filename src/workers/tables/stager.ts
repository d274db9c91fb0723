import { ByteWriter } from '../../protocol/byte-writer.js';
import { isDamage, ShardkeepError } from '../../protocol/errors.js';
import { KIB } from '../../protocol/limits.js';
import { writeNumberResult } from '../../protocol/operations.js';
import { ChangeReader } from '../../protocol/tables/batch.js';
import type { RawKey, RawRange } from '../../protocol/tables/keys.js';
import { TableOp, writeRange, type Holder, type TableOperation } from '../../protocol/tables/operations.js';
import type { Ttl } from '../../protocol/tables/ttl.js';
import { writeExtents } from '../chunks/layout.js';
import type { Tuning } from '../host.js';
import { Entry, Kind } from '../lsm/entry.js';
import type { Staging } from '../shard/model.js';
import { NOTHING, priorOf, TableEffect, UNKNOWN, writeSet, type Prior } from './effects.js';
import { addDeadline, blockOf, deadlineOf, hasExpired, setMark, versionOf } from './payloads.js';
import { Tally } from './table-facts.js';
import { isEverything, type TableSet } from './table-set.js';
import { walkTable } from './walk.js';

/** A range whose deletes fit in this many bytes of WAL is cleared by them. That cuts no run into slices. */
const MAX_DELETES_BYTES = 2 * KIB;
const NO_BYTES = Buffer.alloc(0);

interface Cell {
  table: number;
  key: RawKey;
  isNew?: boolean;
}

/** Turns operations into effects. Earlier commits on an operation's key have applied. */
export class Stager {
  readonly #tables: TableSet;
  readonly #tuning: Tuning;
  readonly #entry = new Entry();
  /** Whether the key that was last looked up has expired. Its entry is there to be replaced all the same. */
  #hasExpired = false;
  /** The time of the commit, once one of its puts has needed it. */
  #time: number | undefined;

  constructor(tables: TableSet, tuning: Tuning) {
    this.#tables = tables;
    this.#tuning = tuning;
  }

  stage(operations: readonly TableOperation<Buffer>[], staging: Staging): Promise<void> {
    // Of the commit's own changes, a delete's answer takes in only the deletes.
    const deleted = new Set<string>();
    this.#time = undefined;
    return this.#tables.values.store.writer.stageEach(operations, staging, (operation) => {
      if (operation.type === TableOp.Expire) {
        writeNumberResult(staging.results, Number(this.#expire(operation, staging.effects)));
        return undefined;
      }
      if (operation.type !== TableOp.Delete) {
        writeNumberResult(staging.results, 0);
        return this.#stageOne(operation, staging);
      }
      const prior = this.#lookUp(operation);
      const { size } = deleted;
      const existed =
        prior !== NOTHING &&
        !this.#hasExpired &&
        deleted.add(`${operation.table} ${operation.key}`).size > size;
      writeNumberResult(staging.results, Number(existed));
      writeSet(staging.effects, this.#entry.setPayload(Kind.Tombstone, NO_BYTES), prior);
      return undefined;
    });
  }

  #stageOne(operation: TableOperation<Buffer>, staging: Staging): Promise<void> | undefined {
    const tables = this.#tables;
    const { effects } = staging;
    switch (operation.type) {
      case TableOp.Put:
        return this.#put(operation, staging);
      case TableOp.Batch:
        return this.#batch(operation, staging);
      case TableOp.Mark: {
        const prior = this.#lookUp(operation);
        writeSet(effects, setMark(this.#entry, operation.version), prior);
        return undefined;
      }
      case TableOp.Take:
        this.#take(operation, effects);
        return undefined;
      case TableOp.Expect:
        if (versionOf(tables.find(tables, operation.table, operation.key)) === operation.version)
          return undefined;
        throw new ShardkeepError('CONFLICT', 'A key that the transaction had read has changed.');
      case TableOp.ExpectBefore:
        if (tables.time < operation.deadline) return undefined;
        throw new ShardkeepError('CONFLICT', 'A key that the transaction had read has expired.');
      case TableOp.Clear:
        return this.#clear(operation, effects);
      case TableOp.SwapFile:
        return tables.values.store.stageSwap(operation.file, staging, TableEffect.Values);
      case TableOp.FreeValues:
        effects.u8(TableEffect.FreeValues);
        effects.u32(operation.file);
        writeExtents(effects, tables.values.joinRuns(operation.file, operation.slots));
        return undefined;
      case TableOp.Delete:
      case TableOp.Expire:
      case TableOp.Repack:
        return this.#repack(operation, staging);
    }
  }

  /** Leaves the key in `#entry`. */
  #lookUp({ table, key, isNew }: Cell): Prior {
    this.#entry.key.setRaw(table, key);
    return isNew === true ? NOTHING : this.#priorIn(table);
  }

  /** Of the key in `#entry`. A damaged page must not fail a write, nor the others that share its commit. */
  #priorIn(table: number): Prior {
    const tables = this.#tables;
    try {
      const found = tables.tree.find(tables.runsOf(table), this.#entry.key);
      this.#hasExpired = found !== undefined && hasExpired(found, tables);
      return priorOf(found);
    } catch (error) {
      if (!isDamage(error)) throw error;
      this.#hasExpired = false;
      return UNKNOWN;
    }
  }

  /** The key may have been put again since the sweep saw it. */
  #expire({ table, key, time }: Cell & { time: number }, effects: ByteWriter): boolean {
    const found = this.#tables.tree.find(this.#tables.runsOf(table), this.#entry.key.setRaw(table, key));
    if (found === undefined || deadlineOf(found) > time) return false;
    writeSet(effects, this.#entry.setPayload(Kind.Tombstone, NO_BYTES), priorOf(found));
    return true;
  }

  #take({ table, key, version }: Cell & { version: number }, effects: ByteWriter): void {
    const found = this.#tables.tree.find(this.#tables.runsOf(table), this.#entry.key.setRaw(table, key));
    if (found !== undefined) {
      const holder: Holder = { table, mark: versionOf(found) };
      throw new ShardkeepError('DUPLICATE', 'The key is taken.', { cause: holder });
    }
    writeSet(effects, setMark(this.#entry, version), NOTHING);
  }

  #put(operation: Cell & { data: Buffer; ttlMs?: Ttl }, staging: Staging): Promise<void> | undefined {
    const prior = this.#lookUp(operation);
    this.#entry.setPayload(Kind.Value, operation.data);
    return this.#stageEntry(prior, operation.ttlMs, staging);
  }

  async #batch({ table, data }: { table: number; data: Buffer }, staging: Staging): Promise<void> {
    const changes = new ChangeReader(data);
    while (!changes.done) await this.#stageUntilPause(table, changes, staging);
  }

  #stageUntilPause(table: number, change: ChangeReader, staging: Staging): Promise<void> | undefined {
    const { writer } = this.#tables.values.store;
    const entry = this.#entry;
    while (change.next()) {
      const kind = change.isPut ? Kind.Value : Kind.Tombstone;
      entry.key.setInTable(table, change.buffer, change.keyStart, change.keyEnd);
      entry.setPayload(kind, change.buffer, change.valueStart, change.valueEnd);
      const pending = this.#stageEntry(this.#priorIn(table), change.ttlMs, staging);
      if (pending !== undefined) return pending.then(() => writer.pauseAfterStep(staging));
      const pause = writer.pauseAfterStep(staging);
      if (pause !== undefined) return pause;
    }
    return undefined;
  }

  /** Stages `#entry`. A large value goes into a block. */
  #stageEntry(prior: Prior, ttlMs: Ttl, staging: Staging): Promise<void> | undefined {
    const entry = this.#entry;
    if (entry.end - entry.start <= this.#tuning.pagedValueBytes) {
      writeSet(staging.effects, this.#withTtl(entry, ttlMs), prior);
      return undefined;
    }
    const { payload } = entry;
    writeSet(staging.effects, this.#withTtl(entry.setPayload(Kind.Block, NO_BYTES), ttlMs), prior);
    return this.#tables.values.store.writer.write(payload, staging);
  }

  #withTtl(entry: Entry, ttlMs: Ttl): Entry {
    return ttlMs === undefined ? entry : addDeadline(entry, (this.#time ??= this.#tables.time) + ttlMs);
  }

  /** A value that cannot be read stays in its block, where a check finds it. */
  #repack({ table, key }: Cell, staging: Staging): Promise<void> | undefined {
    const tables = this.#tables;
    const entry = tables.find(tables, table, key);
    const block = entry?.kind === Kind.Block ? tables.values.findLive(blockOf(entry)) : undefined;
    if (block === undefined || block.layout.size > this.#tuning.pagedValueBytes) return undefined;
    const data = Buffer.allocUnsafe(block.layout.size);
    try {
      block.chunks.read(block.layout, 0, data);
    } catch (error) {
      if (!isDamage(error)) throw error;
      return undefined;
    }
    return this.#put({ table, key, data }, staging);
  }

  /** It has the shard to itself, so the range stays as it is while it is counted. */
  async #clear({ table, range }: { table: number; range: RawRange }, effects: ByteWriter): Promise<void> {
    const [tally, deletes, tombstone] = [
      new Tally(),
      new ByteWriter(),
      this.#entry.setPayload(Kind.Tombstone, NO_BYTES),
    ];
    if (!isEverything(range)) {
      await walkTable(this.#tables, table, range, (entry) => {
        const { key, kind, start, end } = entry;
        tally.note(1, kind, key.length, end - start);
        if (deletes.length > MAX_DELETES_BYTES) return;
        tombstone.key.set(key.bytes, 0, key.length);
        writeSet(deletes, tombstone, priorOf(entry));
      });
      if (deletes.length <= MAX_DELETES_BYTES) {
        effects.raw(deletes.view());
        return;
      }
    }
    effects.u8(TableEffect.Clear);
    effects.u32(table);
    writeRange(effects, range);
    tally.write(effects);
  }
}
