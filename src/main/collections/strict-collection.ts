// The same handles, under types that refuse a misspelt path or a wrong operand.
import type { Explanation } from '../../protocol/link/record-reads.js';
import type { SummaryRow } from '../../protocol/records/summary.js';
import type { Abortable } from '../input.js';
import type { CollectionReads } from './collection-reads.js';
import type { CollectionView } from './collection-view.js';
import type { Collection } from './collection.js';
import type { Cursor } from './cursor.js';
import type { FieldPath, Picking, Projection } from './field-paths.js';
import type { CollectionOptions, ExpiryOptions, IndexOptions } from './options.js';
import type { Page, PageOptions } from './pages.js';
import type { Query } from './query.js';
import type { RecordId } from './record-id.js';
import type { SearchOptions } from './search.js';
import type { StrictFilter, StrictSort, StrictUpdate } from './strict-operands.js';
import type { SummaryOptions } from './summaries.js';
import type { UpdateOptions } from './updates.js';

/** A condition whose filter is checked against the item. */
export type StrictCondition<Item> = StrictFilter<Item> | ((item: Item) => boolean) | Query<Item>;

type Change<Item> = StrictUpdate<Item> | ((item: Item) => unknown);

interface Sorting<Item> {
  /** By field path, 1 for ascending and -1 for descending. */
  sort?: StrictSort<Item>;
}

type Searching<Item> = Omit<SearchOptions, 'sort' | 'fields'> & Sorting<Item>;
type Paging<Item> = Omit<PageOptions, 'sort' | 'fields'> & Sorting<Item>;
type Summing<Item> = Abortable & { [Name in Exclude<keyof SummaryOptions, 'signal'>]?: FieldPath<Item> };

interface StrictReads<Item> {
  /** Starts a query on these items. */
  where(condition: StrictCondition<Item>): Query<Item>;
  /** How many items match. */
  count(condition?: StrictCondition<Item>, options?: Abortable): Promise<number>;
  /** The first match. */
  find(condition: StrictCondition<Item>, options?: Abortable): Promise<Item | undefined>;
  /** The first item for which `select` returns something deeply equal to `value`. It scans. */
  find<Value>(select: (item: Item) => Value, value: Value): Promise<Item | undefined>;
  /** Only these fields of the items that match. */
  search<Field extends FieldPath<Item>>(
    condition: StrictCondition<Item>,
    options: Searching<Item> & Picking<Field>,
  ): Cursor<Projection<Item, Field>>;
  /** The items that match at one moment. */
  search(condition?: StrictCondition<Item>, options?: Searching<Item>): Cursor<Item>;
  /** Only these fields of the items that match, with each item's id. */
  entries<Field extends FieldPath<Item>>(
    condition: StrictCondition<Item>,
    options: Searching<Item> & Picking<Field>,
  ): Cursor<[RecordId, Projection<Item, Field>]>;
  /** As `search`, with each item's id. */
  entries(condition?: StrictCondition<Item>, options?: Searching<Item>): Cursor<[RecordId, Item]>;
  /** A page with only these fields of each item. */
  page<Field extends FieldPath<Item>>(
    condition: StrictCondition<Item>,
    options: Paging<Item> & Picking<Field>,
  ): Promise<Page<Projection<Item, Field>>>;
  /** Up to `limit` matches, from where the page before has ended. */
  page(condition: StrictCondition<Item>, options: Paging<Item>): Promise<Page<Item>>;
  /** One row for each distinct value of `by` among the matches. */
  summarize(condition?: StrictCondition<Item>, options?: Summing<Item>): Promise<SummaryRow[]>;
  /** Runs a search to its end, and says which indexes served it and how much it read. */
  explain(
    condition?: StrictCondition<Item>,
    options?: Searching<Item> & Partial<Picking<FieldPath<Item>>>,
  ): Promise<Explanation>;
}

interface StrictCalls<Item> extends StrictReads<Item> {
  /** Changes every match, and returns how many there were. */
  update(condition: StrictCondition<Item>, change: Change<Item>, options?: UpdateOptions): Promise<number>;
  /** Changes the first match, and returns it as it is afterwards. */
  updateOne(
    condition: StrictCondition<Item>,
    change: Change<Item>,
    options?: UpdateOptions & Sorting<Item>,
  ): Promise<[RecordId, Item] | undefined>;
  /** Returns the removed items. */
  remove(condition: StrictCondition<Item>, options?: Abortable): Promise<Item[]>;
}

/** Any collection can be assigned to this type. A misspelt path or a wrong operand then does not compile. */
export interface StrictCollection<Item>
  extends Omit<Collection<Item>, keyof StrictCalls<Item> | 'watch'>, StrictCalls<Item> {
  /** Every change to the matching records that commits after the call. */
  watch(condition?: StrictCondition<Item>, options?: Abortable): ReturnType<Collection<Item>['watch']>;
}

/** A `StrictCollection` inside a transaction. */
export interface StrictCollectionView<Item>
  extends Omit<CollectionView<Item>, keyof StrictCalls<Item>>, StrictCalls<Item> {}

/** A `StrictCollection` in a snapshot. */
export interface StrictCollectionReads<Item>
  extends Omit<CollectionReads<Item>, keyof StrictReads<Item>>, StrictReads<Item> {}

/** The options of a collection, with indexes on the item's paths alone. */
export interface StrictCollectionOptions<Item> extends Omit<CollectionOptions<Item>, 'indexes' | 'expiry'> {
  /** Dotted field paths. Remembered; a new index is built over existing items. */
  indexes?: readonly (FieldPath<Item> | IndexOptions<FieldPath<Item>>)[];
  /** No call sees a record that has expired, and it is soon removed. Remembered; `null` takes it away. */
  expiry?: ExpiryOptions<FieldPath<Item>> | null;
}
