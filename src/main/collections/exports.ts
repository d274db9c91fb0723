export type { CollectionReads } from './collection-reads.js';
export type { Collection } from './collection.js';
export type { CollectionView } from './collection-view.js';
export type { CollectionWrites } from './collection-writes.js';
export type { Explanation } from '../../protocol/link/record-reads.js';
export type { Filter } from './compile-filter.js';
export type { Cursor } from './cursor.js';
export type { CollectionOptions, ExpiryOptions, IndexOptions } from './options.js';
export { where, type Condition, type Query } from './query.js';
export type { RecordId } from './record-id.js';
export type { SearchOptions } from './search.js';
export type { Page, PageOptions } from './pages.js';
export type { SummaryOptions } from './summaries.js';
export type { SummaryRow } from '../../protocol/records/summary.js';
export type { Update, UpdateOneOptions, UpdateOptions } from './updates.js';
export type { FieldPath, Projection } from './field-paths.js';
export type {
  StrictCollection,
  StrictCollectionOptions,
  StrictCollectionReads,
  StrictCollectionView,
  StrictCondition,
} from './strict-collection.js';
export type { StrictFilter, StrictSort, StrictUpdate } from './strict-operands.js';
