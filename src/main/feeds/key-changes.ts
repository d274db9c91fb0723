import type { KeyspaceLink } from '../../protocol/link/keyspaces.js';
import type { Link } from '../../protocol/link/link.js';
import { EVERY_RECORD } from '../../protocol/records/filter.js';
import { checkFields, checkSignal, type Abortable } from '../input.js';
import type { Encodings } from '../keyspaces/encodings.js';
import { toBounds, type KeyBounds } from '../keyspaces/key-range.js';
import { Subscription } from './subscription.js';
import { refuseCallback, Watcher } from './watcher.js';

/** Which keys to watch. Bounds that are given together all apply. */
export interface WatchOptions<Key> extends Abortable, KeyBounds<Key> {}

/** A key has been given a value, or has been removed. */
export type KeyspaceChange<Value, Key = string> =
  | {
      /** Also for a value that equals the old one. */
      type: 'put';
      /** In the keyspace's encoding. */
      key: Key;
      /** What this change has stored. The key may have another by now. */
      value: Value;
    }
  | {
      /** Only for a key that existed. */
      type: 'delete';
      /** In the keyspace's encoding. */
      key: Key;
    };

export function watchKeys<Value, Key>(
  link: Link,
  keyspace: KeyspaceLink,
  encodings: Encodings<Value, Key>,
  options: WatchOptions<Key>,
): Watcher<KeyspaceChange<Value, Key>> {
  refuseCallback(options);
  return new Watcher<KeyspaceChange<Value, Key>>(() => {
    const { signal, gt, gte, lt, lte, prefix } = checkFields('options', options, [
      'prefix',
      'gt',
      'gte',
      'lt',
      'lte',
      'signal',
    ]);
    checkSignal(signal);
    const request = {
      range: toBounds({ gt, gte, lt, lte, prefix }, encodings),
      test: EVERY_RECORD,
      hasPredicate: false,
    };
    return {
      subscription: new Subscription((listener) => link.feed(keyspace, request, listener), signal),
      decode: ({ key, value }) =>
        value === undefined
          ? { type: 'delete', key: encodings.decodeKey(key) }
          : { type: 'put', key: encodings.decodeKey(key), value: encodings.decodeValue(value) },
    };
  });
}
