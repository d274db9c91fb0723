import type { RecordQuery, RecordReads } from '../../protocol/link/record-reads.js';
import type { SummaryRow, SummarySpec } from '../../protocol/records/summary.js';
import { NOW } from '../../protocol/tables/operations.js';
import type { Row } from '../../protocol/tables/scans.js';
import { wantDigests } from './indexes.js';
import type { RecordSet, RecordsView } from './record-set.js';
import { countRecords, filterRows, getRecord, searchRecords, summarizeRecords } from './search.js';

/** The reads of a collection in a snapshot, or in the present. One of the present leaves during the call. */
export class RecordsAt implements RecordReads {
  readonly #records: RecordSet;
  readonly #snapshot: number;
  readonly #time: number | undefined;
  #view: RecordsView | Promise<RecordsView> | undefined;

  /** `time` is when the snapshot was taken. */
  constructor(records: RecordSet, snapshot: number, time?: number) {
    this.#time = time;
    this.#records = records;
    this.#snapshot = snapshot;
  }

  get(number: number): Promise<Buffer | undefined> {
    return this.#read((view) => getRecord(view, number));
  }

  search(query: RecordQuery): AsyncGenerator<Row[]> {
    const digests =
      this.#snapshot === NOW && query.digest !== undefined ? wantDigests(this.#records) : undefined;
    const view = digests?.then(() => this.#records) ?? this.#lookUp();
    return view instanceof Promise ? searchLater(view, query) : searchRecords(view, query);
  }

  count(query: RecordQuery): Promise<number> {
    return this.#read((view) => countRecords(view, query));
  }

  summarize(query: RecordQuery, spec: SummarySpec): Promise<SummaryRow[]> {
    return this.#read((view) => summarizeRecords(view, query, spec));
  }

  filter(rows: Row[], query: RecordQuery): Promise<Row[]> {
    return filterRows(this.#records.engine, rows, query);
  }

  #read<Value>(read: (view: RecordsView) => Promise<Value>): Promise<Value> {
    const view = this.#lookUp();
    return view instanceof Promise ? view.then(read) : read(view);
  }

  #lookUp(): RecordsView | Promise<RecordsView> {
    return (this.#view ??= this.#records.viewAt(this.#snapshot, this.#time));
  }
}

async function* searchLater(view: Promise<RecordsView>, query: RecordQuery): AsyncGenerator<Row[]> {
  yield* searchRecords(await view, query);
}
