import { WHOLE_BLOCK } from '../../protocol/blocks/queries.js';
import type { ByteReader } from '../../protocol/byte-reader.js';
import { ignore, ShardkeepError } from '../../protocol/errors.js';
import { lastingHeapBytes } from '../../protocol/heap.js';
import type { FrameWriter } from '../../protocol/frame.js';
import { MIB } from '../../protocol/limits.js';
import { writeNumberResult } from '../../protocol/operations.js';
import type { ShardSettings } from '../../protocol/shard-api.js';
import { hashKey, type RawKey } from '../../protocol/tables/keys.js';
import {
  readKey,
  readRange,
  TableOp,
  TableQuery,
  writeKey,
  writeRange,
  type TableOperation,
} from '../../protocol/tables/operations.js';
import { readScanRequest, writePage } from '../../protocol/tables/scans.js';
import { BlockStore } from '../blocks/block-store.js';
import { FileSet } from '../blocks/file-set.js';
import { answerReads } from '../blocks/reads.js';
import type { Tuning } from '../host.js';
import type { ClaimKey } from '../shard/claims.js';
import {
  EXCLUSIVE,
  type Answer,
  type Inspection,
  type Mend,
  type Model,
  type Staging,
  type Task,
} from '../shard/model.js';
import type { ShardDirectory } from '../shard/shard-directory.js';
import { inspectTables } from './inspect.js';
import { scanPage } from './scan.js';
import { loadTables, snapshotTables } from './snapshot.js';
import { TableSet } from './table-set.js';
import { entryOfBlock } from './table.js';

/** The changes to tables, as the WAL holds them. These numbers are part of the on-disk format. */
const TableEffect = {
  /** Table, key, then the effect that puts the value's block. */
  Put: 0x20,
  Mark: 0x21,
  Delete: 0x22,
  Clear: 0x23,
  /** An effect on the files of values alone. */
  Values: 0x24,
} as const;

const VALUE_FILES = { family: 'values', chunkSize: 32, maxFileSize: 256 * MIB } as const;
/** An empty value takes no chunk, so it is kept as this mark. */
const EMPTY_VALUE = 1;

/** Tables, as the engine sees them. */
export class TableModel implements Model {
  readonly tables: TableSet;
  readonly #maxKeyBytes: number;
  /** The heap that keys may come to take through commits that are staged and not yet applied. */
  #stagedKeyBytes = 0;

  constructor(directory: ShardDirectory, { shard }: ShardSettings, tuning: Tuning) {
    this.tables = new TableSet(new BlockStore(new FileSet(directory, shard, VALUE_FILES), tuning, ignore));
    this.#maxKeyBytes = tuning.maxKeyBytes ?? lastingHeapBytes() / 2;
  }

  claim(operation: TableOperation<Buffer>): ClaimKey | typeof EXCLUSIVE {
    return 'key' in operation ? hashKey(operation.key) ^ operation.table : EXCLUSIVE;
  }

  stage(operations: readonly TableOperation<Buffer>[], staging: Staging): Promise<void> {
    const deleted = new Set<string>();
    return this.tables.values.writer.stageEach(operations, staging, (operation) =>
      this.#stageOne(operation, deleted, staging),
    );
  }

  apply(type: number, reader: ByteReader, whenDurable: Task[]): void {
    const { tables } = this;
    const { values } = tables;
    if (type === TableEffect.Values) {
      values.apply(values.readEffect(reader.u8(), reader), whenDurable);
      return;
    }
    const table = reader.u32();
    if (type === TableEffect.Clear) {
      tables.clear(table, readRange(reader), whenDurable);
      return;
    }
    const key = readKey(reader);
    if (type === TableEffect.Delete) {
      tables.delete(table, key, whenDurable);
      return;
    }
    this.#stagedKeyBytes = Math.max(0, this.#stagedKeyBytes - TableSet.bytesOf(key));
    tables.set(
      table,
      key,
      type === TableEffect.Mark ? -reader.u64() : this.#applyPut(reader, whenDurable),
      whenDurable,
    );
  }

  /** All keys are looked up in one step, so the answer never shows half of a commit. */
  query(type: number, query: ByteReader, answer: Answer): void {
    const { tables } = this;
    if (type !== TableQuery.Versions) tables.values.queries++;
    if (type === TableQuery.Scan) {
      const page = scanPage(tables, readScanRequest(query));
      answer.now((frame) => writePage(frame, page));
      return;
    }
    const entries: (number | undefined)[] = [];
    for (let count = query.u32(); count > 0; count--) entries.push(tables.find(query.u32(), readKey(query)));
    const versions = entries.map((entry) => tables.versionOf(entry));
    const writeVersions = (frame: FrameWriter): void => versions.forEach((version) => frame.u64(version));
    if (type === TableQuery.Versions) {
      answer.now(writeVersions);
      return;
    }
    const blocks = entries.map((entry) => (entry === undefined ? undefined : tables.valueOf(entry)));
    answerReads(blocks, WHOLE_BLOCK, answer, writeVersions);
  }

  snapshot(): Iterable<Uint8Array> {
    return snapshotTables(this.tables);
  }

  load(nextSection: () => Buffer): void {
    loadTables(this.tables, nextSection);
  }

  resume(): Promise<void> {
    return this.tables.values.resume();
  }

  inspect(): Inspection {
    return inspectTables(this.tables);
  }

  expectGaps(): void {
    this.tables.expectGaps();
  }

  async salvage(mend: Mend): Promise<void> {
    await this.tables.values.salvage(mend);
    this.tables.forgetDispossessed();
  }

  /** Earlier commits on the operation's key have applied. Of this commit's own, only the deletes are seen. */
  #stageOne(
    operation: TableOperation<Buffer>,
    deleted: Set<string>,
    staging: Staging,
  ): Promise<void> | undefined {
    const { tables } = this;
    const { effects, results } = staging;
    writeNumberResult(
      results,
      operation.type === TableOp.Delete && this.#isFirstDelete(operation, deleted) ? 1 : 0,
    );

    switch (operation.type) {
      case TableOp.Put:
        if (operation.data.length === 0) {
          this.#stageKey(TableEffect.Mark, operation, staging);
          effects.u64(EMPTY_VALUE);
          return undefined;
        }
        this.#stageKey(TableEffect.Put, operation, staging);
        return tables.values.writer.write(operation.data, staging);
      case TableOp.Mark:
        this.#stageKey(TableEffect.Mark, operation, staging);
        effects.u64(operation.version);
        return undefined;
      case TableOp.Delete:
        effects.u8(TableEffect.Delete);
        effects.u32(operation.table);
        writeKey(effects, operation.key);
        return undefined;
      case TableOp.Expect:
        if (tables.versionOf(tables.find(operation.table, operation.key)) === operation.version)
          return undefined;
        throw new ShardkeepError('CONFLICT', 'A key that the transaction had read has changed.');
      case TableOp.Clear:
        effects.u8(TableEffect.Clear);
        effects.u32(operation.table);
        writeRange(effects, operation.range);
        return undefined;
      case TableOp.SwapFile:
        return tables.values.stageSwap(operation.file, staging, TableEffect.Values);
    }
  }

  #isFirstDelete({ table, key }: { table: number; key: RawKey }, deleted: Set<string>): boolean {
    const { size } = deleted;
    return this.tables.find(table, key) !== undefined && deleted.add(`${table} ${key}`).size > size;
  }

  #stageKey(type: number, { table, key }: { table: number; key: RawKey }, { effects, undo }: Staging): void {
    const { tables } = this;
    const bytes = TableSet.bytesOf(key);
    if (
      tables.keyBytes + this.#stagedKeyBytes + bytes > this.#maxKeyBytes &&
      tables.find(table, key) === undefined
    ) {
      throw new ShardkeepError(
        'TOO_LARGE',
        `A shard's keys and index entries may take ${Math.round(this.#maxKeyBytes / MIB)} MiB of its thread's heap, and are at that limit. Delete some, raise --max-old-space-size, or use a store with more shards.`,
      );
    }
    this.#stagedKeyBytes += bytes;
    undo.push(() => (this.#stagedKeyBytes -= bytes));
    effects.u8(type);
    effects.u32(table);
    writeKey(effects, key);
  }

  #applyPut(reader: ByteReader, whenDurable: Task[]): number {
    const { values } = this.tables;
    const effect = values.readEffect(reader.u8(), reader);
    if (!('id' in effect))
      throw new ShardkeepError('CORRUPTED', 'A put of a key is not followed by its value.');
    values.apply(effect, whenDurable);
    return entryOfBlock(effect.id.file, effect.id.slot);
  }
}
