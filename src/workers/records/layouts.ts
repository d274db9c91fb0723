import { IndexKeys } from '../../protocol/records/index-keys.js';
import { decodeLayout, type EncodedLayout } from '../../protocol/records/operations.js';

const MAX_REMEMBERED = 256;

export interface Index {
  readonly table: number;
  readonly isUnique: boolean;
  readonly keys: IndexKeys;
}

export interface Collection {
  readonly table: number;
  readonly indexes: readonly Index[];
}

const remembered = new Map<EncodedLayout, Collection>();

/** Comparing a layout with the last is several times faster than hashing it. */
let last: { layout: EncodedLayout; collection: Collection } | undefined;

export function collectionOf(layout: EncodedLayout): Collection {
  if (last?.layout !== layout) last = { layout, collection: recall(layout) };
  return last.collection;
}

function recall(layout: EncodedLayout): Collection {
  let collection = remembered.get(layout);
  if (collection !== undefined) return collection;
  const { table, indexes } = decodeLayout(layout);
  collection = {
    table,
    indexes: indexes.map(({ table, isUnique, fields }) => ({ table, isUnique, keys: new IndexKeys(fields) })),
  };
  if (remembered.size === MAX_REMEMBERED) remembered.clear();
  remembered.set(layout, collection);
  return collection;
}
