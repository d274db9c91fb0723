import { Malformed } from '../../protocol/byte-reader.js';
import type { FrameReader, FrameWriter } from '../../protocol/frame.js';
import { forEachListed } from '../../protocol/records/batch.js';
import { readLookUp } from '../../protocol/records/look-ups.js';
import type { RecordOperation } from '../../protocol/records/operations.js';
import { recordKey } from '../../protocol/records/record-key.js';
import { readSearchRequest, RecordQuery } from '../../protocol/records/searches.js';
import { NOW } from '../../protocol/tables/operations.js';
import { blame } from '../shard/blame.js';
import type { ClaimKey } from '../shard/claims.js';
import type { Answer, Handler, Staging } from '../shard/model.js';
import { lostMoment } from '../tables/snapshots.js';
import { claimOf, type TableModel } from '../tables/table-model.js';
import { collectionOf } from './layouts.js';
import { writeLookUpPage } from './look-up.js';
import { Search } from './search.js';
import { RecordStager } from './stager.js';

interface OpenSearch {
  search: Search;
  /** A search of the present keeps its moment under its own id, once it takes a second step. */
  snapshot: number;
}

/** Records, as the engine sees them. */
export class RecordHandler implements Handler {
  readonly #model: TableModel;
  readonly #open = new Map<number, OpenSearch>();

  constructor(model: TableModel) {
    this.#model = model;
  }

  /** A record's claim covers its index entries, since their keys end with its own. */
  claim({ layout, base, data }: RecordOperation<Buffer>): ClaimKey[] {
    const { table } = collectionOf(layout);
    const keys: ClaimKey[] = [];
    forEachListed(data, (number) => keys.push(claimOf(table, recordKey(base + number))));
    return keys;
  }

  stage(operations: readonly RecordOperation<Buffer>[], staging: Staging): Promise<void> {
    return new RecordStager(this.#model, staging).stage(operations);
  }

  query(type: number, query: FrameReader, answer: Answer): void {
    const id = query.u64();
    if (type === RecordQuery.End) {
      this.#end(id);
    } else if (type === RecordQuery.LookUp) {
      const request = readLookUp(query);
      answer.now((frame) => writeLookUpPage(this.#model.tables, id, request, frame));
    } else if (type === RecordQuery.Continue) {
      const pageRows = query.u32();
      answer.now((frame) => this.#step(id, this.#open.get(id), pageRows, frame));
    } else if (type === RecordQuery.Start) {
      const [pageRows, request] = [query.u32(), readSearchRequest(query)];
      const open = { search: new Search(this.#model.tables, request), snapshot: request.snapshot };
      answer.now((frame) => this.#step(id, open, pageRows, frame));
    } else {
      throw new Malformed(`a query has the unknown type ${type}`);
    }
  }

  #step(id: number, open: OpenSearch | undefined, pageRows: number, frame: FrameWriter): void {
    const { tables } = this.#model;
    if (open === undefined) throw lostMoment();
    let hasEnded = true;
    try {
      hasEnded = open.search.step(tables.view(open.snapshot), pageRows, frame);
    } catch (error) {
      throw blame(tables.directory.path, error);
    } finally {
      if (hasEnded) this.#end(id);
    }
    if (hasEnded) return;
    if (open.snapshot === NOW) tables.snapshots.byId.set((open.snapshot = id), tables.openSnapshot());
    this.#open.set(id, open);
  }

  #end(id: number): void {
    if (this.#open.delete(id)) this.#model.tables.closeSnapshotById(id);
  }
}
