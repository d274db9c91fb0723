import type { CollectionLink } from '../../protocol/link/collections.js';
import type { RecordReads } from '../../protocol/link/record-reads.js';
import type { NewRecords, RecordWrites } from '../../protocol/link/record-writes.js';
import { unpackBatch } from '../../protocol/records/batch.js';
import type { Binding } from '../wire/apis.js';
import { RemoteNamed } from './named.js';
import { InsertRun } from './runs.js';
import { stubsOf, type Sender } from './stubs.js';

export function recordReads({ context, handle }: RemoteNamed, scope = 0): RecordReads {
  const reads = stubsOf(context.line, 'recordReads', { handle, scope });
  return {
    ...reads,
    // The caller tells its rows apart by what they are, and not by their contents.
    filter: async (rows, query) => {
      const passing = new Set(
        (await reads.filter(rows, { ...query, explanation: undefined })).map(({ key }) => key),
      );
      return rows.filter(({ key }) => passing.has(key));
    },
  };
}

export class RemoteCollection extends RemoteNamed implements CollectionLink {
  readonly kind = 'collection';
  readonly reads = recordReads(this);
  readonly #writes = stubsOf(this.context.line, 'recordWrites', this);
  readonly writes: RecordWrites = { ...this.#writes, insert: (records) => this.#insert(records) };
  readonly #calls = stubsOf(this.context.line, 'collection', this);
  readonly indexes = this.#calls.indexes;
  readonly dropIndex = this.#calls.dropIndex;
  readonly #inserts = (): InsertRun => new InsertRun(this.#calls, this.context.shards);

  drop(): Promise<void> {
    return this.dropWith(this.#calls.drop);
  }

  reopen(sender: Sender, binding: Binding): Promise<unknown> {
    return stubsOf(sender, 'store').collection(binding, { duplicates: undefined, indexes: [] });
  }

  #insert(records: NewRecords): Promise<number[]> {
    const [batch] = records.ready;
    if (
      records.rest !== undefined ||
      records.ready.length !== 1 ||
      batch instanceof Promise ||
      batch.count !== 1
    )
      return this.#writes.insert(records);
    const { streaks } = this.context.line;
    const run = streaks.join(this.#inserts, batch.stripes[0].length);
    return run?.add(unpackBatch(batch)[0]) ?? streaks.begin(this.#inserts, this.#writes.insert(records));
  }
}
