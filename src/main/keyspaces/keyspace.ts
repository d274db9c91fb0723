import type { KeyspaceLink, KeyspaceOptions } from '../../protocol/link/keyspaces.js';
import type { Link, SnapshotLink } from '../../protocol/link/link.js';
import { ABSENT } from '../../protocol/tables/operations.js';
import { watchKeys, type KeyspaceChange, type WatchOptions } from '../feeds/key-changes.js';
import type { Watcher } from '../feeds/watcher.js';
import { checkConfirmation, refuseOptions, type Confirmation } from '../input.js';
import { presentOf, READ_IN, type Vantage } from '../tables/vantage.js';
import { JOIN, type Scope } from '../transactions/scope.js';
import { packOperations, type KeyspaceOperation } from './batch.js';
import { Encodings } from './encodings.js';
import { toBounds, toSelection, type KeyBounds, type KeyRange } from './key-range.js';
import { KeyspaceReads } from './keyspace-reads.js';
import { ttlOf, type PutOptions } from './put-options.js';

/** A keyspace inside a transaction. */
export type KeyspaceView<Value, Key> = Pick<
  Keyspace<Value, Key>,
  'get' | 'has' | 'put' | 'delete' | 'getMany' | 'entries' | 'keys' | 'count' | 'ttlMs'
>;

/** Values under keys that the caller chooses (up to 64 KiB), in bytewise key order. */
export class Keyspace<Value, Key = string> extends KeyspaceReads<Value, Key> {
  /** As it was opened, and as `store.list` gives it. */
  readonly name: string;
  /** The encodings that it was created with. */
  readonly options: Readonly<Required<KeyspaceOptions>>;
  /** False if it was created to keep all its keys on one shard. */
  readonly sharded: boolean;
  readonly #link: Link;
  readonly #keyspace: KeyspaceLink;
  readonly #encodings: Encodings<Value, Key>;

  /** @internal */
  constructor(link: Link, keyspace: KeyspaceLink) {
    const encodings = new Encodings<Value, Key>(keyspace.encodings);
    super(keyspace.reads, encodings, presentOf(keyspace));
    this.name = keyspace.name;
    this.options = Object.freeze({ ...keyspace.encodings });
    this.sharded = keyspace.home === undefined;
    this.#link = link;
    this.#keyspace = keyspace;
    this.#encodings = encodings;
  }

  /** The value is captured during the call. Without `ttlMs` the key is permanent, whatever it was before. */
  async put(key: Key, value: Value, options?: PutOptions): Promise<void> {
    const ttlMs = ttlOf(options);
    this.#keyspace.checkWritable();
    await this.#keyspace.write(this.#encodings.encodeKey(key), this.#encodings.encodeValue(value), ttlMs);
  }

  /** Whether the key existed. */
  async delete(key: Key): Promise<boolean> {
    refuseOptions('delete', arguments[1]);
    this.#keyspace.checkWritable();
    return (await this.#keyspace.write(this.#encodings.encodeKey(key), undefined, undefined)) === 1;
  }

  /** All or nothing. Of several changes to one key, the last stands. */
  async batch(operations: readonly KeyspaceOperation<Value, Key>[]): Promise<void> {
    refuseOptions('batch', arguments[1]);
    this.#keyspace.checkWritable();
    const batch = packOperations(operations, this.#encodings, this.#link.options.shards, this.#keyspace.home);
    await this.#keyspace.batch(batch);
  }

  /** Removes the keys that `keys(range)` would yield, atomically. */
  async clear(range: KeyRange<Key> = {}): Promise<void> {
    this.#keyspace.checkWritable();
    await this.#keyspace.clear(toSelection(range, this.#encodings));
  }

  /** Every change that commits after the call, in order for each key. It fails rather than skip one: as OVERLOADED or CONFLICT. */
  watch(options: WatchOptions<Key> = {}): Watcher<KeyspaceChange<Value, Key>> {
    return watchKeys(this.#link, this.#keyspace, this.#encodings, options);
  }

  /** About how many bytes a range takes on disk, with what has been replaced or deleted and awaits a merge. */
  async approximateSize(range: KeyBounds<Key> = {}): Promise<number> {
    this.#keyspace.checkUsable();
    return this.#keyspace.approximateSize(toBounds(range, this.#encodings));
  }

  /** Gives back the space of what has been replaced or deleted in a range. The store does that unasked too, in time. */
  async compact(range: KeyBounds<Key> = {}): Promise<void> {
    this.#keyspace.checkWritable();
    await this.#keyspace.compact(toBounds(range, this.#encodings));
  }

  /** Deletes the keys that have expired, and gives their number. The store does that unasked too, soon after. */
  async removeExpired(): Promise<number> {
    refuseOptions('removeExpired', arguments[0]);
    this.#keyspace.checkWritable();
    return this.#keyspace.removeExpired();
  }

  /** Removes the keyspace with all that it holds. Its handles then fail as NOT_FOUND. */
  async drop(confirm: Confirmation): Promise<void> {
    checkConfirmation('drop', confirm);
    this.#keyspace.checkWritable();
    await this.#link.calls.accept(() => this.#keyspace.drop());
  }

  /** @internal */
  [READ_IN](snapshot: SnapshotLink, vantage: Vantage): KeyspaceReads<Value, Key> {
    return new KeyspaceReads(snapshot.keys(this.#keyspace), this.#encodings, vantage);
  }

  /** @internal */
  [JOIN](scope: Scope): KeyspaceView<Value, Key> {
    scope.checkActive();
    const [draft, encodings] = [scope.transaction.keys(this.#keyspace), this.#encodings];
    const reads = new KeyspaceReads(draft, encodings, scope);
    return {
      get: (...args) => scope.call(() => reads.get(...args)),
      has: (...args) => scope.call(() => reads.has(...args)),
      getMany: (...args) => scope.call(() => reads.getMany(...args)),
      count: (...args) => scope.call(() => reads.count(...args)),
      ttlMs: (...args) => scope.call(() => reads.ttlMs(...args)),
      entries: (range) => reads.entries(range),
      keys: (range) => reads.keys(range),
      put: (key, value, options) =>
        scope.call(() =>
          draft.write(encodings.encodeKey(key), Buffer.from(encodings.encodeValue(value)), ttlOf(options)),
        ),
      delete: (key) =>
        scope.call(async () => {
          const raw = encodings.encodeKey(key);
          const before = draft.get(raw, 'presence');
          draft.write(raw, undefined, undefined);
          return (await before).version !== ABSENT;
        }),
    };
  }
}
