import { Malformed, type ByteReader } from '../../protocol/byte-reader.js';
import { MIB } from '../../protocol/limits.js';
import { ChangeReader } from '../../protocol/tables/batch.js';
import { hashKey, hashKeyAt, type RawKey } from '../../protocol/tables/keys.js';
import { readRange, TableOp, TableQuery, type TableOperation } from '../../protocol/tables/operations.js';
import { readScanRequest } from '../../protocol/tables/scans.js';
import { writeTime } from '../../protocol/tables/ttl.js';
import { readExtents } from '../chunks/layout.js';
import type { Host, Tuning } from '../host.js';
import { Entry, isBlock } from '../lsm/entry.js';
import type { ClaimKey } from '../shard/claims.js';
import {
  EXCLUSIVE,
  type Answer,
  type Capture,
  type Inspection,
  type Mend,
  type Model,
  type Purpose,
  type Staging,
  type Task,
  type UpkeepParts,
} from '../shard/model.js';
import type { ShardDirectory } from '../shard/shard-directory.js';
import { captureTables, loadTables } from './capture.js';
import { answerCount } from './count.js';
import { readEntry, readPrior, TableEffect } from './effects.js';
import { answerGet, answerTimeLeft } from './gets.js';
import { inspectTables } from './inspect.js';
import { deadlineOf, setBlock } from './payloads.js';
import { salvageTables } from './salvage.js';
import { writePage } from './scan.js';
import { Stager } from './stager.js';
import { Tally } from './table-facts.js';
import { TableSet } from './table-set.js';
import { TableUpkeep } from './table-upkeep.js';

/** A buffer that is this full is flushed by a checkpoint if that is cheap, which keeps the WAL as short as the buffer. */
const NEARLY_FULL = 0.8;
/** A busy shard lets this much wait for its next checkpoint to be removed. */
const MAX_OBSOLETE_BYTES = 64 * MIB;

export function claimOf(table: number, key: RawKey): ClaimKey {
  return hashKey(key) ^ table;
}

function claimsOfBatch(table: number, list: Buffer): ClaimKey[] {
  const keys: ClaimKey[] = [];
  for (const change = new ChangeReader(list); change.next();)
    keys.push(hashKeyAt(list, change.keyStart, change.keyEnd) ^ table);
  return keys;
}

/** How much of a list goes into the write buffer. */
function bufferedBytesOf(list: Buffer, { pagedValueBytes }: Tuning): number {
  let bytes = 0;
  for (const change = new ChangeReader(list); change.next();)
    bytes += change.keyEnd - change.keyStart + Math.min(change.valueEnd - change.valueStart, pagedValueBytes);
  return bytes;
}

/** Tables, as the engine sees them. */
export class TableModel implements Model {
  readonly tables: TableSet;
  readonly #tuning: Tuning;
  readonly #stager: Stager;
  readonly #entry = new Entry();

  constructor(directory: ShardDirectory, host: Host) {
    this.tables = new TableSet(directory, host);
    this.#tuning = host.tuning;
    this.#stager = new Stager(this.tables, host.tuning);
  }

  claim(operation: TableOperation<Buffer>): ClaimKey | ClaimKey[] | typeof EXCLUSIVE | undefined {
    if (operation.type === TableOp.Batch) return claimsOfBatch(operation.table, operation.data);
    if (operation.type === TableOp.ExpectBefore) return undefined;
    return 'key' in operation ? claimOf(operation.table, operation.key) : EXCLUSIVE;
  }

  stage(operations: readonly TableOperation<Buffer>[], staging: Staging): Promise<void> {
    let bytes = 0;
    let adds = false;
    for (const operation of operations) {
      bytes += 'key' in operation ? operation.key.length : 0;
      if (operation.type === TableOp.Put)
        bytes += Math.min(operation.data.length, this.#tuning.pagedValueBytes);
      if (operation.type === TableOp.Batch) bytes += bufferedBytesOf(operation.data, this.#tuning);
      adds ||=
        (operation.type === TableOp.Batch && operation.hasPuts) ||
        operation.type === TableOp.Put ||
        operation.type === TableOp.Mark ||
        operation.type === TableOp.Take ||
        operation.type === TableOp.Repack;
    }
    const admitted = this.tables.upkeep?.admit(bytes, !adds);
    const stage = (): Promise<void> => this.#stager.stage(operations, staging);
    return admitted === undefined ? stage() : admitted.then(stage);
  }

  apply(type: number, reader: ByteReader, whenDurable: Task[]): void {
    const { tables } = this;
    if (type === TableEffect.Set) {
      const prior = readPrior(reader);
      const entry = readEntry(reader, this.#entry);
      if (isBlock(entry.kind))
        setBlock(entry, tables.values.applyPut(reader, whenDurable), deadlineOf(entry));
      tables.set(entry, prior, whenDurable);
    } else if (type === TableEffect.Clear) {
      tables.clear(reader.u32(), readRange(reader), new Tally().read(reader), whenDurable);
    } else if (type === TableEffect.Values) {
      tables.values.applyToFiles(reader, whenDurable);
    } else if (type === TableEffect.FreeValues) {
      tables.values.freeSlots(reader.u32(), readExtents(reader), whenDurable);
    } else {
      throw new Malformed(`a table effect has the unknown type ${type}`);
    }
  }

  query(type: number, query: ByteReader, answer: Answer): void {
    const { tables } = this;
    const snapshot = query.u64();
    if (type === TableQuery.Get) {
      answerGet(tables, snapshot, query, answer);
    } else if (type === TableQuery.Scan) {
      const request = readScanRequest(query);
      answer.now((frame) => writePage(tables, snapshot, request, frame));
    } else if (type === TableQuery.Count) {
      answerCount(tables, snapshot, query.u32(), answer);
    } else if (type === TableQuery.TimeLeft) {
      answerTimeLeft(tables, snapshot, query, answer);
    } else if (type === TableQuery.Time) {
      answer.now((frame) => writeTime(frame, tables.view(snapshot).time));
    } else if (type === TableQuery.OpenSnapshot) {
      tables.snapshots.byId.set(snapshot, tables.openSnapshot());
    } else if (type === TableQuery.CloseSnapshot) {
      tables.closeSnapshotById(snapshot);
    } else {
      throw new Malformed(`a query has the unknown type ${type}`);
    }
  }

  capture(purpose: Purpose): Capture {
    return captureTables(this.tables, purpose, this.#tuning);
  }

  load(nextSection: () => Buffer): void {
    loadTables(this.tables, nextSection);
  }

  async resume(): Promise<void> {
    const { values, tree, directory } = this.tables;
    await values.store.resume();
    if (!directory.readOnly) await tree.files.removeStrays();
  }

  startUpkeep(parts: UpkeepParts): void {
    this.tables.upkeep = new TableUpkeep(this.tables, parts);
    this.tables.tree.collect();
  }

  async stopUpkeep(isClosing: boolean): Promise<void> {
    await this.tables.upkeep?.stop(isClosing);
  }

  checkpointGain(isIdle: boolean): number {
    const { tree, needsUpgrade } = this.tables;
    const { usedBytes } = tree.buffer;
    const { obsoleteBytes, hasDoubtful } = tree.files;
    if (needsUpgrade || hasDoubtful) return Infinity;
    return (
      (usedBytes >= NEARLY_FULL * tree.bufferBytes && usedBytes > this.#tuning.carriedBytes ? usedBytes : 0) +
      (isIdle || obsoleteBytes >= MAX_OBSOLETE_BYTES ? obsoleteBytes : 0)
    );
  }

  inspect(): Inspection {
    return inspectTables(this.tables);
  }

  checkBounds(): void {
    this.tables.values.store.files.checkBounds();
  }

  expectGaps(): void {
    this.tables.hasGaps = true;
    this.tables.values.store.expectGaps();
  }

  async salvage(mend: Mend): Promise<void> {
    await this.tables.values.store.salvage(mend);
    await salvageTables(this.tables);
  }
}
