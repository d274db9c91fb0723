import type { CollectionWishes, Duplicates, IndexSpec } from '../../protocol/link/collections.js';
import type { Expiry } from '../../protocol/records/expiry.js';
import { IndexKeys } from '../../protocol/records/index-keys.js';
import { encodeLayout, type EncodedLayout } from '../../protocol/records/operations.js';
import type { Unique } from '../../protocol/records/unique-list.js';
import { newIdentity, type Description } from '../tables/description.js';

export interface IndexDescription {
  /** None for the index of whole items, which is made when an item is first looked for. */
  fields: string[];
  /** Entries lie on the shard of their record. */
  table: number;
  /** For a unique index: the values that are taken, each on the shard that it hashes to. */
  uniqueTable: number | null;
  /** Only format 1 lists an index before it is whole. */
  ready?: boolean;
}

/** The first table holds the records. Unless duplicates are allowed, the second holds their digests, as unique values. */
export interface CollectionDescription extends Description {
  kind: 'collection';
  /** Absent in format 1, whose index entries are of another form. They are not used until they have been made anew. */
  form?: typeof CURRENT_FORM;
  duplicates: Duplicates;
  indexes: IndexDescription[];
  /** The records from this number on belong to a bulk insert that has not finished. */
  loadingFrom: number | null;
  /** With one, there is an index on its field alone. */
  expiry?: Expiry;
}

export const CURRENT_FORM = 2;

/** What follows from a description. */
export interface Shape {
  layout: EncodedLayout;
  /** The indexes that are kept up. */
  indexes: IndexDescription[];
  /** The whole item comes first. */
  uniques: Unique[];
}

const shapes = new WeakMap<CollectionDescription, Shape>();

export function shapeOf(description: CollectionDescription): Shape {
  let shape = shapes.get(description);
  if (shape !== undefined) return shape;
  const { tables, form, duplicates } = description;
  const whole = wholeIndexes(description);
  const indexes = form === CURRENT_FORM ? whole : [];
  const uniques = whole.flatMap(uniqueOf);
  if (duplicates !== 'allow') uniques.unshift({ table: tables[1], keys: new IndexKeys([]) });
  shapes.set(description, (shape = { layout: layoutOf(tables[0], indexes), indexes, uniques }));
  return shape;
}

export function layoutOf(table: number, indexes: readonly IndexDescription[]): EncodedLayout {
  return encodeLayout({
    table,
    indexes: indexes.map(({ table, fields, uniqueTable }) => ({
      table,
      fields,
      isUnique: uniqueTable !== null,
    })),
  });
}

export function uniqueOf({ fields, uniqueTable }: IndexDescription): Unique[] {
  return uniqueTable === null ? [] : [{ table: uniqueTable, keys: new IndexKeys(fields) }];
}

export function wholeIndexes({ indexes }: CollectionDescription): IndexDescription[] {
  return indexes.filter(({ ready }) => ready !== false);
}

/** It owns no other tables than its first two and theirs. */
export function withIndexes(
  description: CollectionDescription,
  indexes: IndexDescription[],
): CollectionDescription {
  const tables = indexes.flatMap(({ table, uniqueTable }) =>
    uniqueTable === null ? [table] : [table, uniqueTable],
  );
  return { ...description, indexes, tables: [...description.tables.slice(0, 2), ...tables] };
}

export function withExpiry(
  description: CollectionDescription,
  expiry: Expiry | undefined,
): CollectionDescription {
  const changed = { ...description, expiry };
  if (expiry === undefined) delete changed.expiry;
  return changed;
}

/** The index by which expired records are found. */
export function indexFor({ field }: Expiry): IndexSpec {
  return { fields: [field], unique: undefined };
}

/** Whether it has nothing of a bulk insert or a build that has not finished. */
export function isTidy(description: CollectionDescription): boolean {
  const { tables } = withIndexes(description, wholeIndexes(description));
  return description.loadingFrom === null && description.tables.length === tables.length;
}

export function isOn(fields: readonly string[]): (index: { fields: readonly string[] }) => boolean {
  return (index) =>
    index.fields.length === fields.length && index.fields.every((field, at) => field === fields[at]);
}

/** The indexes that there should be. Those that are there keep their tables, and `newTable` gives the others. */
export function planIndexes(
  existing: readonly IndexDescription[],
  wanted: readonly IndexSpec[],
  newTable: () => number,
): IndexDescription[] {
  const planned: IndexDescription[] = [];
  for (const { fields } of [...existing, ...wanted]) {
    if (planned.some(isOn(fields))) continue;
    // Format 1 may have an ordinary index and a unique one on the same fields.
    const found = existing.filter(isOn(fields));
    const old = found.find(({ uniqueTable }) => uniqueTable !== null) ?? found.at(0);
    const wishes = wanted.filter(isOn(fields)).map(({ unique }) => unique);
    const kept = old?.uniqueTable ?? null;
    const table = old?.table ?? newTable();
    const uniqueTable = wishes.includes(true) ? (kept ?? newTable()) : wishes.includes(false) ? null : kept;
    planned.push({ fields, table, uniqueTable });
  }
  return planned;
}

export function describeCollection(
  { duplicates = 'allow', indexes, expiry }: CollectionWishes,
  newTable: () => number,
): CollectionDescription {
  const tables = [newTable(), newTable()];
  const empty: CollectionDescription = {
    kind: 'collection',
    tables,
    identity: newIdentity(),
    form: CURRENT_FORM,
    duplicates,
    indexes: [],
    loadingFrom: null,
  };
  const wanted = expiry ? [...indexes, indexFor(expiry)] : indexes;
  return withIndexes(withExpiry(empty, expiry ?? undefined), planIndexes([], wanted, newTable));
}
