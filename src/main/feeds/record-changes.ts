import type { StandardSchemaV1 } from '@standard-schema/spec';
import { narrow } from '../../protocol/feeds/changes.js';
import type { CollectionLink } from '../../protocol/link/collections.js';
import type { Link } from '../../protocol/link/link.js';
import { allOf, conjuncts } from '../../protocol/records/filter.js';
import { recordNumber } from '../../protocol/records/record-key.js';
import { EVERYTHING } from '../../protocol/tables/keys.js';
import { decodeItem } from '../collections/items.js';
import { hasPredicate, selectorFor } from '../collections/predicates.js';
import { toTest, type Condition } from '../collections/query.js';
import type { RecordId } from '../collections/record-id.js';
import { checkFields, checkSignal, type Abortable } from '../input.js';
import { Subscription } from './subscription.js';
import { refuseCallback, Watcher } from './watcher.js';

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
  refuseCallback(options);
  return new Watcher(() => {
    const { signal } = checkFields('options', options, ['signal']);
    checkSignal(signal);
    const tests = conjuncts(toTest(condition));
    const [predicates, filters] = [tests.filter(hasPredicate), tests.filter((test) => !hasPredicate(test))];
    const request = { range: EVERYTHING, test: allOf(filters), hasPredicate: predicates.length > 0 };
    const subscription = new Subscription((listener) => link.feed(collection, request, listener), signal);
    const select = selectorFor(allOf(predicates), (rows, part) => subscription.filter(rows, part));
    return {
      subscription,
      narrow: request.hasPredicate ? (changes) => narrow(changes, select) : undefined,
      decode: ({ key, value }): CollectionChange<Item> => {
        const id = String(recordNumber(key));
        return value === undefined ? { id } : { id, item: decodeItem(schema, value) as Item };
      },
    };
  });
}
