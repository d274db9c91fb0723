import type { Engine } from '../../coordinator/engine/engine.js';
import type { Cell } from '../../coordinator/tables/cells.js';
import type { Description } from '../../coordinator/tables/description.js';
import type { KeyedTable } from '../../coordinator/tables/keyed-table.js';
import { toPayload } from '../../protocol/frame.js';
import { KeyBatchPacker } from '../../protocol/tables/batch.js';
import { ABSENT, NOW, TableOp } from '../../protocol/tables/operations.js';
import {
  checkChoice,
  checkConfirmation,
  checkFields,
  checkList,
  refuseOptions,
  type Confirmation,
} from '../input.js';
import { presentOf, READ_IN, type Vantage } from '../tables/vantage.js';
import { JOIN, type Scope } from '../transactions/scope.js';
import { Encodings, type KeyspaceOptions } from './encodings.js';
import { toBounds, toSelection, type KeyBounds, type KeyRange } from './key-range.js';
import { KeyspaceReads } from './keyspace-reads.js';

export type KeyspaceDescription = Description & Required<KeyspaceOptions> & { kind: 'keyspace' };

/** One change in a keyspace's batch. */
export type KeyspaceOperation<Value, Key> =
  | {
      /** Adds the key, or replaces its value. */
      type: 'put';
      /** Up to 64 KiB. */
      key: Key;
      /** Encoded as the keyspace's `values` option says. */
      value: Value;
    }
  | {
      /** Removes the key, if it exists. */
      type: 'delete';
      /** Up to 64 KiB. */
      key: Key;
    };

/** A keyspace inside a transaction. */
export type KeyspaceView<Value, Key> = Pick<
  Keyspace<Value, Key>,
  'get' | 'has' | 'put' | 'delete' | 'getMany' | 'entries' | 'keys' | 'count'
>;

/** Values under keys that the caller chooses (up to 64 KiB), in bytewise key order. */
export class Keyspace<Value, Key = string> extends KeyspaceReads<Value, Key> {
  /** As it was opened, and as `store.list` gives it. */
  readonly name: string;
  /** The encodings that it was created with. */
  readonly options: Readonly<Required<KeyspaceOptions>>;
  readonly #named: KeyedTable<KeyspaceDescription>;
  readonly #encodings: Encodings<Value, Key>;

  /** @internal */
  constructor(named: KeyedTable<KeyspaceDescription>) {
    const { keys, values } = named.description;
    const encodings = new Encodings<Value, Key>({ keys, values });
    super(named.readsAt(NOW), encodings, presentOf(named));
    this.name = named.name;
    this.options = Object.freeze({ keys, values });
    this.#named = named;
    this.#encodings = encodings;
  }

  /** The value is captured during the call. */
  async put(key: Key, value: Value): Promise<void> {
    refuseOptions('put', arguments[2]);
    this.#named.checkWritable();
    const { shard, table, key: raw } = this.#cell(key);
    const bytes = this.#capture(value);
    await this.#named.submit(
      shard,
      { type: TableOp.Put, table, key: raw, data: toPayload(bytes) },
      bytes.length,
    );
  }

  /** Whether the key existed. */
  async delete(key: Key): Promise<boolean> {
    refuseOptions('delete', arguments[1]);
    this.#named.checkWritable();
    const { shard, table, key: raw } = this.#cell(key);
    return (await this.#named.submit(shard, { type: TableOp.Delete, table, key: raw }, 0)) === 1;
  }

  /** All or nothing. Of several changes to one key, the last stands. */
  async batch(operations: readonly KeyspaceOperation<Value, Key>[]): Promise<void> {
    refuseOptions('batch', arguments[1]);
    this.#named.checkWritable();
    const packer = new KeyBatchPacker(this.#named.engine.shards.length);
    for (const operation of checkList('operations', operations)) {
      checkFields<{ type: string; key: Key; value?: Value }>('Each operation', operation, [
        'type',
        'key',
        'value',
      ]);
      checkChoice("An operation's type", operation.type, ['put', 'delete']);
      const key = this.#encodings.encodeKey(operation.key);
      packer.add(key, operation.type === 'delete' ? undefined : this.#encodings.encodeValue(operation.value));
    }
    await this.#named.commit(packer.finish());
  }

  /** Removes the keys that `keys(range)` would yield, atomically. */
  async clear(range: KeyRange<Key> = {}): Promise<void> {
    this.#named.checkWritable();
    await this.#named.clear(toSelection(range, this.#encodings));
  }

  /** About how many bytes a range takes on disk, with what has been replaced or deleted and awaits a merge. */
  async approximateSize(range: KeyBounds<Key> = {}): Promise<number> {
    this.#named.checkUsable();
    return this.#named.approximateSize(toBounds(range, this.#encodings));
  }

  /** Gives back the space of what has been replaced or deleted in a range. The store does that unasked too, in time. */
  async compact(range: KeyBounds<Key> = {}): Promise<void> {
    this.#named.checkWritable();
    await this.#named.compact(toBounds(range, this.#encodings));
  }

  /** Removes the keyspace with all that it holds. Its handles then fail as NOT_FOUND. */
  async drop(confirm: Confirmation): Promise<void> {
    checkConfirmation('drop', confirm);
    this.#named.checkWritable();
    await this.#named.engine.accept(() => this.#named.drop());
  }

  /** @internal */
  [READ_IN](engine: Engine, snapshot: number, vantage: Vantage): KeyspaceReads<Value, Key> {
    this.#named.checkIn(engine, snapshot);
    return new KeyspaceReads(this.#named.readsAt(snapshot), this.#encodings, vantage);
  }

  /** @internal */
  [JOIN](scope: Scope): KeyspaceView<Value, Key> {
    scope.use(this.#named);
    const [draft, encodings] = [scope.attempt.keysOf(this.#named), this.#encodings];
    const reads = new KeyspaceReads(draft, encodings, scope);
    const view: Pick<KeyspaceView<Value, Key>, 'entries' | 'keys' | 'put' | 'delete'> = {
      entries: (range) => reads.entries(range),
      keys: (range) => reads.keys(range),
      put: (key, value) =>
        scope.call(() => draft.write(encodings.encodeKey(key), Buffer.from(encodings.encodeValue(value)))),
      delete: (key) =>
        scope.call(async () => {
          const raw = encodings.encodeKey(key);
          const before = draft.get(raw, 'presence');
          draft.write(raw, undefined);
          return (await before).version !== ABSENT;
        }),
    };
    return scope.addCalls(view, reads, ['get', 'has', 'getMany', 'count']);
  }

  /** The bytes may be the caller's own, so a write that has to wait copies them. */
  #capture(value: Value): Uint8Array {
    const bytes = this.#encodings.encodeValue(value);
    return this.#named.takesWritesAtOnce ? bytes : Buffer.from(bytes);
  }

  #cell(key: Key): Cell {
    return this.#named.cellOf(this.#encodings.encodeKey(key));
  }
}
