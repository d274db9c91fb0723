import type { StandardSchemaV1 } from '@standard-schema/spec';
import { ignore } from '../../protocol/errors.js';
import { narrow } from '../../protocol/feeds/changes.js';
import type { CollectionLink } from '../../protocol/link/collections.js';
import type { Link } from '../../protocol/link/link.js';
import { recordNumber } from '../../protocol/records/record-key.js';
import { EVERYTHING } from '../../protocol/tables/keys.js';
import { decodeItem } from '../collections/items.js';
import { toTest, type Condition } from '../collections/query.js';
import type { RecordId } from '../collections/record-id.js';
import { checkSearch } from '../collections/search.js';
import { checkFields, type Abortable } from '../input.js';
import { Subscription } from './subscription.js';
import { Watcher } from './watcher.js';

/** A record that matches has been written, or one that matched does so no more. */
export interface CollectionChange<Item> {
  /** As `insert` gave it. */
  id: RecordId;
  /** What this change has stored. It is absent if the record has been removed, or has stopped matching. */
  item?: Item;
}

export function watchRecords<Item>(
  link: Link,
  collection: CollectionLink,
  schema: StandardSchemaV1 | undefined,
  condition: Condition<Item>,
  options: Abortable,
): Watcher<CollectionChange<Item>> {
  return new Watcher(() => {
    const { signal } = checkFields('options', options, ['signal']);
    // The changes from before a drop or a close are still tested.
    const { query, select } = checkSearch(collection.reads, { check: ignore }, toTest(condition), { signal });
    const request = { range: EVERYTHING, test: query.test, hasPredicate: select !== undefined };
    return {
      subscription: new Subscription((listener) => link.feed(collection, request, listener), signal),
      narrow: select && ((changes) => narrow(changes, select)),
      decode: ({ key, value }): CollectionChange<Item> => {
        const id = String(recordNumber(key));
        return value === undefined ? { id } : { id, item: decodeItem(schema, value) as Item };
      },
    };
  });
}
