import type { StandardSchemaV1 } from '@standard-schema/spec';
import type { CollectionLink } from '../../protocol/link/collections.js';
import type { Scope } from '../transactions/scope.js';
import { CollectionWrites } from './collection-writes.js';
import { DraftTarget } from './draft-target.js';
import type { Condition } from './query.js';

/** A collection inside a transaction. */
export type CollectionView<Item> = Pick<
  CollectionWrites<Item>,
  | 'get'
  | 'contains'
  | 'count'
  | 'find'
  | 'query'
  | 'explain'
  | 'where'
  | 'page'
  | 'summarize'
  | 'insert'
  | 'insertUnique'
  | 'insertMany'
  | 'replace'
  | 'set'
  | 'update'
  | 'updateOne'
  | 'removeItem'
  | 'remove'
  | 'delete'
  | 'search'
  | 'entries'
> &
  AsyncIterable<Item>;

/** Its methods are its own, so they may be taken off it. Each passes on all its arguments, for those that are refused. */
export function viewIn<Item>(
  scope: Scope,
  collection: CollectionLink,
  schema: StandardSchemaV1 | undefined,
): CollectionView<Item> {
  scope.checkActive();
  const handle = new CollectionWrites<Item>(new DraftTarget(scope, collection, schema !== undefined), schema);
  return {
    get: (...args) => scope.call(() => handle.get(...args)),
    contains: (...args) => scope.call(() => handle.contains(...args)),
    count: (...args) => scope.call(() => handle.count(...args)),
    find: (...args: unknown[]) => scope.call(() => handle.find(...(args as [Condition<Item>]))),
    query: (...args) => scope.call(() => handle.query(...args)),
    explain: (...args) => scope.call(() => handle.explain(...args)),
    page: (...args: Parameters<typeof handle.page>) => scope.call(() => handle.page(...args)),
    summarize: (...args) => scope.call(() => handle.summarize(...args)),
    insert: (...args) => scope.call(() => handle.insert(...args)),
    insertUnique: (...args) => scope.call(() => handle.insertUnique(...args)),
    insertMany: (...args) => scope.call(() => handle.insertMany(...args)),
    replace: (...args) => scope.call(() => handle.replace(...args)),
    set: (...args) => scope.call(() => handle.set(...args)),
    update: (...args) => scope.call(() => handle.update(...args)),
    updateOne: (...args) => scope.call(() => handle.updateOne(...args)),
    removeItem: (...args) => scope.call(() => handle.removeItem(...args)),
    remove: (...args) => scope.call(() => handle.remove(...args)),
    delete: (...args) => scope.call(() => handle.delete(...args)),
    where: (condition) => handle.where(condition),
    search: handle.search.bind(handle),
    entries: handle.entries.bind(handle),
    [Symbol.asyncIterator]: () => handle[Symbol.asyncIterator](),
  };
}
