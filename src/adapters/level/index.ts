import { AbstractLevel, type AbstractDatabaseOptions } from 'abstract-level';
import type { KeyspaceReads, OpenOptions } from '../../index.js';
import { checkLocation, invalid, isStore, type StoreLocation } from '../location.js';
import { ChainedBatch } from './chained-batch.js';
import { connect, type Connection, type ConnectOptions } from './connection.js';
import { copyDeferredArguments } from './deferred-calls.js';
import { LevelIterator, type IteratorOptions } from './iterator.js';
import { levelError } from './level-error.js';
import { toKeyRange, type LevelRange } from './range.js';
import { deleteKeys, LevelSnapshot } from './snapshot.js';
import { Sublevel } from './sublevel.js';

export type { StoreLocation };

/** The options of abstract-level and those of `open`. */
export interface ShardkeepLevelOptions<Key = string, Value = string>
  extends AbstractDatabaseOptions<Key, Value>, Omit<OpenOptions, 'createIfMissing'> {
  /** The keyspace that holds the database. Default `level`. */
  keyspace?: string;
  /** Whether a new database is spread over the shards. Default: true, unless the store is `buffered`. */
  sharded?: boolean;
}

/** The options of `approximateSize` and `compactRange`. */
export interface RangeOptions<Key> {
  /** Overrides the database's. */
  keyEncoding?: AbstractDatabaseOptions<Key, unknown>['keyEncoding'];
}

interface ReadOptions {
  snapshot?: unknown;
}

interface WriteOptions {
  sync?: boolean;
}

type Operation = { type: 'put'; key: Buffer; value: Buffer } | { type: 'del'; key: Buffer };

const MANIFEST = {
  encodings: { buffer: true },
  permanence: true,
  createIfMissing: true,
  errorIfExists: true,
  has: true,
  signals: { iterators: true },
  implicitSnapshots: true,
  explicitSnapshots: true,
  additionalMethods: { approximateSize: true, compactRange: true },
  // It would block the event loop until a shard answers.
  getSync: false,
};

/** An `abstract-level` database on a keyspace. */
export class ShardkeepLevel<Key = string, Value = string> extends AbstractLevel<Buffer, Key, Value> {
  /** The store's directory, as it was given. */
  readonly location: string;
  readonly #location: StoreLocation;
  readonly #name: string;
  #connection: Connection | undefined;

  static {
    copyDeferredArguments(this);
  }

  /** Given a path, the database opens and closes the store there. Given a store, it leaves that open. */
  constructor(location: StoreLocation, options?: ShardkeepLevelOptions<Key, Value>) {
    // The base class schedules its opening, so a bad location is refused before that.
    checkLocation(location);
    const { keyspace = 'level', ...forwarded } = options ?? {};
    super(MANIFEST, forwarded);
    this.location = isStore(location) ? location.path : String(location);
    this.#location = location instanceof URL ? new URL(location) : location;
    this.#name = keyspace;
  }

  /** About how many bytes the keys from `start` up to `end` take on disk. */
  async approximateSize<K = Key>(start: K, end: K, options?: RangeOptions<K>): Promise<number> {
    const bounds = this.#boundsOf(start, end, options);
    return this.#whenOpen(({ keyspace }) => keyspace.approximateSize({ gte: bounds[0], lt: bounds[1] }));
  }

  /** Gives back the space of what has been replaced or deleted from `start` to `end`. */
  async compactRange<K = Key>(start: K, end: K, options?: RangeOptions<K>): Promise<void> {
    const bounds = this.#boundsOf(start, end, options);
    return this.#whenOpen(({ keyspace }) => keyspace.compact({ gte: bounds[0], lte: bounds[1] }));
  }

  /** @internal */
  async _open(options: ConnectOptions): Promise<void> {
    this.#connection = await connect(this.#location, this.#name, options);
  }

  /** @internal */
  async _close(): Promise<void> {
    // A store whose closing fails is closed all the same, so the next attempt has nothing left to do.
    const connection = this.#connection;
    this.#connection = undefined;
    await connection?.close();
  }

  /** @internal */
  _get(key: Buffer, options: ReadOptions): Promise<Buffer | undefined> {
    return this.#reads(options).get(key);
  }

  /** @internal */
  _getMany(keys: Buffer[], options: ReadOptions): Promise<(Buffer | undefined)[]> {
    return this.#reads(options).getMany(keys);
  }

  /** @internal */
  _has(key: Buffer, options: ReadOptions): Promise<boolean> {
    return this.#reads(options).has(key);
  }

  /** @internal All are sent in one step, so they see one moment, unless another opener's write can come between them. */
  _hasMany(keys: Buffer[], options: ReadOptions): Promise<boolean[]> {
    if (this.#open.store.options.shared && options.snapshot == null)
      return this._getMany(keys, options).then((values) => values.map((value) => value !== undefined));
    return Promise.all(keys.map((key) => this._has(key, options)));
  }

  /** @internal */
  _put(key: Buffer, value: Buffer, options: WriteOptions): Promise<void> {
    return this.#finish(this.#open.keyspace.put(key, value), options);
  }

  /** @internal */
  _del(key: Buffer, options: WriteOptions): Promise<void> {
    return this.#finish(this.#open.keyspace.delete(key), options);
  }

  /** @internal */
  _batch(operations: Operation[], options: WriteOptions): Promise<void> {
    const changes = operations.map((operation) =>
      operation.type === 'put'
        ? ({ type: 'put', key: operation.key, value: operation.value } as const)
        : ({ type: 'delete', key: operation.key } as const),
    );
    return this.#finish(this.#open.keyspace.batch(changes), options);
  }

  /** @internal */
  _clear(options: LevelRange & ReadOptions & WriteOptions): Promise<void> {
    const [{ keyspace }, range] = [this.#open, toKeyRange(options)];
    if (options.snapshot == null) return this.#finish(keyspace.clear(range), options);
    return deleteKeys(keyspace, this.#reads(options).keys(range)).then(() =>
      this.#finish(Promise.resolve(), options),
    );
  }

  /** @internal */
  _iterator(options: IteratorOptions & ReadOptions): LevelIterator<this> {
    if (options.snapshot != null) return new LevelIterator(this, this.#reads(options), undefined, options);
    const { store, keyspace } = this.#open;
    const own = store.snapshot();
    return new LevelIterator(this, own.use(keyspace), own, options);
  }

  /** @internal */
  _snapshot(options: object): LevelSnapshot {
    return new LevelSnapshot(this.#open, options);
  }

  /** @internal */
  _chainedBatch(): object {
    return new ChainedBatch(this);
  }

  /** @internal */
  _sublevel(name: unknown, options: unknown): object {
    return new Sublevel(this, name, options);
  }

  #reads({ snapshot }: ReadOptions): KeyspaceReads<Buffer, Buffer> {
    const { keyspace } = this.#open;
    if (snapshot == null) return keyspace;
    if (snapshot instanceof LevelSnapshot && snapshot.keyspace === keyspace) return snapshot.reads;
    throw invalid('snapshot', 'a snapshot of this database', snapshot);
  }

  #boundsOf<K>(start: K, end: K, options: RangeOptions<K> | undefined): (Buffer | undefined)[] {
    if (start === undefined || end === undefined)
      throw new TypeError("The arguments 'start' and 'end' are required");
    const encoding = this.keyEncoding(options?.keyEncoding as 'buffer') as unknown as {
      encode(key: K): Buffer;
    };
    return [start, end].map((key) => (key === null ? undefined : Buffer.from(encoding.encode(key))));
  }

  async #whenOpen<Result>(call: (connection: Connection) => Promise<Result>): Promise<Result> {
    if (this.status === 'opening') return this.deferAsync(() => this.#whenOpen(call));
    if (this.status !== 'open') throw levelError('LEVEL_DATABASE_NOT_OPEN', 'Database is not open');
    return call(this.#open);
  }

  get #open(): Connection {
    if (this.#connection !== undefined) return this.#connection;
    throw levelError(
      'LEVEL_DATABASE_NOT_OPEN',
      'The store failed to close. Close the database again, and reopen it.',
    );
  }

  /** `sync` is how a program written for classic-level asks for one write to be durable. */
  async #finish(write: Promise<unknown>, { sync }: WriteOptions): Promise<void> {
    const { store } = this.#open;
    const mustFlush = sync === true && store.options.durability === 'buffered';
    await (mustFlush ? Promise.all([write, store.flush()]) : write);
  }
}
