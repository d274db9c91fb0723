import type { CollectionLink } from '../../protocol/link/collections.js';
import type { RecordReads } from '../../protocol/link/record-reads.js';
import type { Inserted, RecordWrites } from '../../protocol/link/record-writes.js';
import type { RecordBatch } from '../../protocol/records/batch.js';
import { NOW } from '../../protocol/tables/operations.js';
import { DirectWrites } from './direct-writes.js';
import { dropIndex, listIndexes } from './indexes.js';
import { insertEach } from './lone-inserts.js';
import { RecordsAt } from './reads.js';
import type { RecordSet } from './record-set.js';

export class CollectionEndpoint implements CollectionLink {
  readonly name: string;
  readonly reads: RecordReads;
  readonly writes: RecordWrites;
  readonly records: RecordSet;

  constructor(records: RecordSet) {
    this.name = records.name;
    this.reads = new RecordsAt(records, NOW);
    this.writes = new DirectWrites(records);
    this.records = records;
  }

  checkUsable(): void {
    this.records.checkUsable();
  }

  checkWritable(): void {
    this.records.checkWritable();
  }

  indexes(): Promise<{ fields: string[]; unique: boolean }[]> {
    return Promise.resolve(listIndexes(this.records));
  }

  insertEach(batch: RecordBatch): Promise<Inserted[]> {
    return insertEach(this.records, this.writes, batch);
  }

  dropIndex(fields: readonly string[]): Promise<void> {
    return dropIndex(this.records, fields);
  }

  drop(): Promise<void> {
    return this.records.drop();
  }
}
