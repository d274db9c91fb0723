import { ignore } from '../../protocol/errors.js';
import type { CollectionLink } from '../../protocol/link/collections.js';
import type { RecordQuery } from '../../protocol/link/record-reads.js';
import type { Row } from '../../protocol/tables/scans.js';
import { untilStopped } from '../../protocol/until-stopped.js';
import type { Scope } from '../transactions/scope.js';
import { CollectionWrites, type Target } from './collection-writes.js';
import type { StandardSchemaV1 } from '@standard-schema/spec';

const CALLS = [
  'get',
  'contains',
  'count',
  'find',
  'query',
  'explain',
  'insert',
  'insertUnique',
  'insertMany',
  'replace',
  'set',
  'update',
  'removeItem',
  'remove',
  'delete',
] as const;

/** A collection inside a transaction. */
export type CollectionView<Item> = Pick<
  CollectionWrites<Item>,
  (typeof CALLS)[number] | 'search' | 'entries'
> &
  AsyncIterable<Item>;

/** Each call sees the earlier ones, whether or not the body has awaited them. */
export function viewIn<Item>(
  scope: Scope,
  collection: CollectionLink,
  schema: StandardSchemaV1 | undefined,
): CollectionView<Item> {
  scope.checkActive();
  const draft = scope.transaction.records(collection);
  // A write may wait for the schema, which is the caller's code.
  const inLine = <Value>(call: () => Promise<Value>): Promise<Value> =>
    scope.inLine(draft, schema === undefined ? call : () => untilStopped(call, scope.signal));
  async function* search(query: RecordQuery): AsyncGenerator<Row[]> {
    await inLine(() => Promise.resolve());
    yield* draft.search(query);
  }
  const target: Target = {
    name: collection.name,
    shards: 1,
    reads: {
      get: (number) => inLine(() => draft.get(number)),
      count: (query) => inLine(() => draft.count(query)),
      filter: (rows, query) => draft.filter(rows, query),
      search,
    },
    writes: {
      insert: (batches) => inLine(() => draft.insert(batches)),
      change: (number, after) => inLine(() => draft.change(number, after)),
      revise: (revision) => inLine(() => draft.revise(revision)),
    },
    vantage: scope,
    writing: scope,
    accept: (write) => write(),
    capture: ignore,
  };
  const handle = new CollectionWrites<Item>(target, schema);
  const cursors: Omit<CollectionView<Item>, (typeof CALLS)[number]> = {
    search: (condition, options) => handle.search(condition, options),
    entries: (condition, options) => handle.entries(condition, options),
    [Symbol.asyncIterator]: () => handle[Symbol.asyncIterator](),
  };
  return scope.addCalls(cursors, handle, CALLS);
}
