import { CommitSize } from '../../protocol/commit-size.js';
import { ignore, ShardkeepError } from '../../protocol/errors.js';
import type { RecordQuery, RecordReads } from '../../protocol/link/record-reads.js';
import type {
  Modification,
  NewRecords,
  RecordWrites,
  Revised,
  Revision,
  Soon,
} from '../../protocol/link/record-writes.js';
import { addRows, countRows, projectRows } from '../../protocol/link/rows.js';
import { unpackBatch, type RecordBatch } from '../../protocol/records/batch.js';
import { Cutoff } from '../../protocol/records/expiry.js';
import { recordKey, recordNumber } from '../../protocol/records/record-key.js';
import { sortKeysFor } from '../../protocol/records/sorting.js';
import { StoredRecord } from '../../protocol/records/stored-record.js';
import { Summary, type SummaryRow, type SummarySpec } from '../../protocol/records/summary.js';
import type { Stop } from '../../protocol/stop.js';
import { ABSENT } from '../../protocol/tables/operations.js';
import { Row } from '../../protocol/tables/scans.js';
import type { Parts } from '../engine/parts.js';
import type { ShardClient } from '../engine/shard-client.js';
import { addChanges, bytesOf, type RecordChange } from '../records/changes.js';
import { explainFailure } from '../records/commits.js';
import { admitChanges } from '../records/expiry/dates.js';
import { wantDigests } from '../records/indexes.js';
import { isReady } from '../records/inserts.js';
import { RecordRead } from '../records/record-read.js';
import { cutoffOf, isHidden, recordCell, type RecordSet, type RecordsView } from '../records/record-set.js';
import { exclusively, makeWritable } from '../records/repair.js';
import { listChanges, revisionFor } from '../records/revisions.js';
import { countRecords, filterRows, isEveryRecord } from '../records/search.js';
import { addValueChanges, foresee, type UniqueValue } from '../records/unique-values.js';
import type { Cell } from '../tables/cells.js';
import { Draft } from './draft.js';
import { noteAllExpiries, noteExpiries, searchNotingExpiries } from './expiries.js';
import type { Readings } from './readings.js';

/** A collection in a transaction. A write must have ended before the next call is made. */
export class RecordDraft extends Draft<RecordChange> implements RecordReads, RecordWrites {
  readonly #records: RecordSet;
  readonly #size: CommitSize;
  readonly #homeOf: () => ShardClient | undefined;
  /** By number, each record's change from what is stored. */
  readonly #own = new Map<number, RecordChange>();
  /** By id, the owners of the unique values that it has looked at. */
  #owners: Map<string, number> | undefined;
  #views: Map<number, Promise<RecordsView>> | undefined;
  #firstReadAt: number | undefined;

  constructor(
    records: RecordSet,
    readings: Readings,
    size: CommitSize,
    stop: Stop,
    homeOf: () => ShardClient | undefined,
  ) {
    super(records, readings, stop);
    this.#records = records;
    this.#size = size;
    this.#homeOf = homeOf;
  }

  get hasWrites(): boolean {
    return this.#own.size > 0;
  }

  hasWritten({ table, key }: Cell): boolean {
    return table === this.#records.description.tables[0] && this.#own.has(recordNumber(key));
  }

  async get(number: number): Promise<Buffer | undefined> {
    const record = await this.#read(number);
    return this.#isThere(record) ? record : undefined;
  }

  /** Whether or not it has expired. */
  async #read(number: number): Promise<Buffer | undefined> {
    if (this.#own.has(number)) return this.#own.get(number)?.after;
    const { version, value, snapshot } = await this.readings.read(recordCell(this.#records, number));
    if (version === ABSENT) return undefined;
    const view = await this.#viewAt(snapshot);
    if (!isHidden(view, number)) {
      if (view.description.expiry !== undefined) await noteExpiries(this.readings, view, [value]);
      return value;
    }
    // Its version stays the same when the bulk insert ends.
    this.readings.isOutdated = true;
    const { needsRepair, engine } = this.#records;
    if (needsRepair && !engine.options.readOnly) await this.#outlastBulkInsert().catch(ignore);
    return undefined;
  }

  async *search(query: RecordQuery): AsyncGenerator<Row[]> {
    const own = new Map(this.#own);
    if (query.digest !== undefined) void wantDigests(this.#records);
    const wanted = { ...query, limit: query.limit + [...own.values()].filter(({ isNew }) => !isNew).length };
    const rows = await this.#ownMatches([...own.values()], query);
    const read = new RecordRead(wanted);
    const view = await this.#viewAt(await this.beginRead(read));
    const replaces = ({ key }: Row): boolean => own.has(recordNumber(key));
    yield* this.overlay(
      read.follow(searchNotingExpiries(this.readings, view, wanted)),
      { rows, replaces },
      { reverse: false, limit: query.limit },
    );
  }

  async count(query: RecordQuery): Promise<number> {
    if (!isEveryRecord(query.test)) return countRows(this.search({ ...query, withValues: false }));
    let count = 0;
    for (const { before, after } of this.#own.values())
      count += Number(this.#isThere(after)) - Number(this.#isThere(before));
    const snapshot = await this.beginRead({
      isTouchedBy: ({ isNew, after }) => isNew || !this.#isThere(after),
    });
    const view = await this.#viewAt(snapshot);
    await noteAllExpiries(this.readings, view).catch(this.readings.fail);
    return count + (await countRecords(view, query).catch(this.readings.fail));
  }

  /** The commit has to know which records have counted, so they come here. */
  summarize(query: RecordQuery, spec: SummarySpec): Promise<SummaryRow[]> {
    return addRows(new Summary(spec), this.search(query));
  }

  filter(rows: Row[], query: RecordQuery): Promise<Row[]> {
    return filterRows(this.#records.engine, rows, query);
  }

  async insert({ ready, rest }: NewRecords): Promise<number[]> {
    const all: Buffer[] = [];
    const size = new CommitSize();
    const add = (batch: RecordBatch): void => {
      for (const record of unpackBatch(batch)) {
        size.add(record.length);
        all.push(record);
      }
    };
    for (const batch of ready) add(isReady(batch) ? batch : await batch);
    if (rest !== undefined) for await (const batch of rest) add(batch);
    const home = this.#homeOf();
    if (home !== undefined && all.length === 1) this.#records.skipTo(home);
    const first = this.#records.takeNumbers(all.length);
    return this.#stage(all.map((after, index) => ({ number: first + index, isNew: true, after })));
  }

  async change(number: number, soon?: Soon<Buffer>): Promise<boolean> {
    const after = await soon;
    const before = await this.get(number);
    if (before !== undefined) await this.#stage([{ number, isNew: false, before, after }]);
    return before !== undefined;
  }

  async revise(revision: Revision): Promise<Revised> {
    const options = { keepsBefore: true, takeNumber: () => this.#records.takeNumbers(1) };
    const { changes, ...revised } = await listChanges(revision, this.search(await revision.query), options);
    await this.#stage(changes, 'refuse');
    return revised;
  }

  modify(modification: Modification): Promise<Revised> {
    return this.revise(revisionFor(modification));
  }

  override prepare(): Promise<unknown> | undefined {
    const repairing = this.hasWrites ? makeWritable(this.#records, this.stop) : undefined;
    return repairing?.then(() => super.prepare()) ?? super.prepare();
  }

  addTo(parts: Parts): void {
    const records = this.#records;
    const changes = this.changes();
    const cutoff = cutoffOf(records);
    // Under a rule that is newer than the read, others may have seen such a record go. The change would bring it back.
    if (
      cutoff !== undefined &&
      changes.some(({ before, after }) => before && after && cutoff.hasExpired(before))
    )
      throw new ShardkeepError('CONFLICT', 'A record has expired since the transaction read it.');
    admitChanges(records, changes);
    addValueChanges(parts, records, changes);
    addChanges(parts, records.engine.shards, records.shape.layout, changes);
  }

  override explain(error: unknown): unknown {
    return explainFailure(this.#records, error);
  }

  changes(): RecordChange[] {
    return [...this.#own.values()];
  }

  get bytes(): number {
    return bytesOf(this.changes());
  }

  /** Takes all of the changes, or on an error none. Each is from what the transaction sees. */
  #stage(changes: readonly RecordChange[], equalItems?: 'refuse'): Soon<number[]> {
    admitChanges(this.#records, changes);
    if (this.#records.hasUniqueValues)
      return this.#takeValues(changes, equalItems).then((numbers) => this.#keep(changes, numbers));
    return this.#keep(
      changes,
      changes.map(({ number }) => number),
    );
  }

  /** Leaves out a change whose number is not its own, as that of an ignored duplicate. */
  #keep(changes: readonly RecordChange[], numbers: number[]): number[] {
    this.#size.add(bytesOf(changes), changes.length);
    for (const [index, change] of changes.entries()) {
      const { number, after } = change;
      if (numbers[index] !== number) continue;
      const { isNew, before } = this.#own.get(number) ?? change;
      if (isNew && after === undefined) this.#own.delete(number);
      else this.#own.set(number, { number, isNew, before, after });
    }
    return numbers;
  }

  async #takeValues(changes: readonly RecordChange[], equalItems?: 'refuse'): Promise<number[]> {
    const records = this.#records;
    // The values of a bulk insert are in place before it has committed.
    if (records.description.loadingFrom !== null) await this.#outlastBulkInsert();
    const holders = { readOwner: this.#readOwner, readExpired: this.#readExpired };
    const { numbers, owners, removals } = await foresee(records, changes, holders, equalItems);
    this.#keep(
      removals,
      removals.map(({ number }) => number),
    );
    for (const [id, owner] of owners) (this.#owners ??= new Map<string, number>()).set(id, owner);
    return numbers;
  }

  readonly #readOwner = async ({ id, cell }: UniqueValue): Promise<number> => {
    const known = this.#owners?.get(id);
    if (known !== undefined) return known;
    const { version: owner, snapshot } = await this.readings.read(cell);
    if (owner === ABSENT || !(await this.#isHidden(owner, snapshot))) return owner;
    return this.readings.fail(
      new ShardkeepError('CONFLICT', 'A bulk insert that has not finished has the same unique value.'),
    );
  };

  readonly #readExpired = async (number: number): Promise<Buffer | undefined> => {
    const record = await this.#read(number);
    return this.#isThere(record) ? undefined : record;
  };

  /** Nothing expires within a run, so that its reads agree. */
  get #time(): number {
    return (this.#firstReadAt ??= this.readings.time);
  }

  #isThere(record: Buffer | undefined): record is Buffer {
    const { expiry } = this.#records.description;
    return (
      record !== undefined && (expiry === undefined || !new Cutoff(expiry, this.#time).hasExpired(record))
    );
  }

  async #ownMatches(changes: readonly RecordChange[], query: RecordQuery): Promise<Row[]> {
    const rows = changes.flatMap(({ number, after }) =>
      this.#isThere(after) ? [new Row(recordKey(number), after)] : [],
    );
    if (rows.length === 0) return rows;
    const [keyOf, record] = [sortKeysFor(query.sort), new StoredRecord()];
    const matches = (await this.filter(rows, query))
      .map(({ key, page }) => new Row(keyOf(record.set(recordNumber(key), page)), page))
      .filter(({ key }) => key > (query.after ?? ''))
      .sort((a, b) => (a.key < b.key ? -1 : 1));
    return projectRows(matches, query.fields);
  }

  async #isHidden(number: number, snapshot: number): Promise<boolean> {
    return isHidden(await this.#viewAt(snapshot), number);
  }

  #viewAt(snapshot: number): Promise<RecordsView> {
    const view =
      this.#views?.get(snapshot) ??
      Promise.resolve(this.#records.viewAt(snapshot, this.#time)).catch(this.readings.fail);
    (this.#views ??= new Map<number, Promise<RecordsView>>()).set(snapshot, view);
    return view;
  }

  /** Waits for a bulk insert that is under way, and undoes one that has failed. */
  #outlastBulkInsert(): Promise<void> {
    return exclusively(this.#records, () => Promise.resolve(), this.stop);
  }
}
