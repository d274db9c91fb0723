import type { CollectionLink } from '../../protocol/link/collections.js';
import type { RecordQuery, RecordReads } from '../../protocol/link/record-reads.js';
import type {
  Modification,
  NewRecords,
  RecordWrites,
  Revised,
  Revision,
  Soon,
} from '../../protocol/link/record-writes.js';
import type { SummaryRow, SummarySpec } from '../../protocol/records/summary.js';
import type { Row } from '../../protocol/tables/scans.js';
import { untilStopped } from '../../protocol/until-stopped.js';
import type { Line, Scope } from '../transactions/scope.js';
import type { Target } from './collection-writes.js';

/** Sends a handle's calls into a transaction. Each sees the earlier ones, whether or not the body has awaited them. */
export class DraftTarget implements Target, RecordReads, RecordWrites {
  readonly name: string;
  readonly shards = 1;
  readonly reads = this;
  readonly writes = this;
  readonly vantage: Scope;
  readonly writing: Scope;
  readonly #draft: RecordReads & RecordWrites;
  readonly #line: Line;
  readonly #hasSchema: boolean;

  constructor(scope: Scope, collection: CollectionLink, hasSchema: boolean) {
    this.name = collection.name;
    this.vantage = this.writing = scope;
    this.#draft = scope.transaction.records(collection);
    this.#line = scope.lineOf(this.#draft);
    this.#hasSchema = hasSchema;
  }

  accept<Value>(write: () => Promise<Value>): Promise<Value> {
    return write();
  }

  capture(): void {
    // The transaction's own size limit bounds its input.
  }

  get(number: number): Promise<Buffer | undefined> {
    return this.#inLine(() => this.#draft.get(number));
  }

  async *search(query: RecordQuery): AsyncGenerator<Row[]> {
    await this.#inLine(() => Promise.resolve());
    yield* this.#draft.search(query);
  }

  count(query: RecordQuery): Promise<number> {
    return this.#inLine(() => this.#draft.count(query));
  }

  summarize(query: RecordQuery, spec: SummarySpec): Promise<SummaryRow[]> {
    return this.#inLine(() => this.#draft.summarize(query, spec));
  }

  filter(rows: Row[], query: RecordQuery): Promise<Row[]> {
    return this.#draft.filter(rows, query);
  }

  insert(records: NewRecords): Promise<number[]> {
    return this.#inLine(() => this.#draft.insert(records));
  }

  change(number: number, after?: Soon<Buffer>): Promise<boolean> {
    return this.#inLine(() => this.#draft.change(number, after));
  }

  revise(revision: Revision): Promise<Revised> {
    return this.#inLine(() => this.#draft.revise(revision));
  }

  modify(modification: Modification): Promise<Revised> {
    return this.#inLine(() => this.#draft.modify(modification));
  }

  #inLine<Value>(call: () => Promise<Value>): Promise<Value> {
    // A write may wait for the schema, which is the caller's code.
    const run = this.#hasSchema ? (): Promise<Value> => untilStopped(call, this.vantage.signal) : call;
    const result = (this.#line.last ?? Promise.resolve()).then(run, run);
    this.#line.last = result;
    return result;
  }
}
