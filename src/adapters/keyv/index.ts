import { EventEmitter } from 'node:events';
import process from 'node:process';
import { ShardkeepError, type Store } from '../../index.js';
import { deepCopy } from '../deep-copy.js';
import { checkLocation, invalid, type StoreLocation } from '../location.js';
import { Entries, type Entry } from './entries.js';
import type { Address, Stored } from './layout.js';
import { Namespaces } from './namespaces.js';
import { checkOptions, ttlOf, type KeyvShardkeepOptions, type Settings } from './options.js';
import { leaseStore, resolveLocation, type Lease } from './shared-stores.js';
import { Upgrade } from './upgrade.js';

export type { KeyvShardkeepOptions, StoreLocation };

/** One of the entries that `setMany` takes. */
export interface KeyvShardkeepEntry {
  /** As `set` takes it. An entry that has it already is replaced. */
  key: string;
  /** Keyv has serialized it by now, unless it is set up not to. */
  value: unknown;
  /** In milliseconds. Default: for ever. */
  ttl?: number;
}

interface Connection {
  lease: Lease;
  entries: Entries;
  upgrade: Upgrade;
}

/**
 * A store for Keyv 5 and 6. It emits `error` when opening or the upgrade of old entries fails, and Keyv passes that on.
 * Keyv 6 takes it for a Map unless its methods are declared `async`.
 */
export class KeyvShardkeep extends EventEmitter {
  readonly #opts = { dialect: 'shardkeep', url: 'shardkeep:iterates-like-sqlite' };
  readonly #location: string | Store;
  readonly #settings: Settings;
  readonly #namespaces = new Namespaces();
  #connection: Promise<Connection> | undefined;
  #disconnecting: Promise<void> | undefined;

  /** Adapters on one path share its store, and the last to disconnect closes it. A store that is passed in stays open. */
  constructor(location: StoreLocation, options: KeyvShardkeepOptions = {}) {
    super();
    this.#location = resolveLocation(checkLocation(location));
    this.#settings = checkOptions(options);
    void this.#connect();
  }

  /** Keyv 5 offers `iterator` only if one of these names a database that it knows. */
  get opts(): {
    /** Not a name that Keyv knows, so `url` has to be. */
    dialect: string;
    /** Never connected to. Keyv only looks for `sqlite` in it. */
    url: string;
  } {
    this.#namespaces.noteKeyv5();
    return this.#opts;
  }

  /** @internal */
  get capabilities(): undefined {
    this.#namespaces.noteKeyv6();
    return undefined;
  }

  /** Keyv sets it. `clear` and `iterator` reach no other namespace, and are refused once two Keyvs have set different ones. */
  get namespace(): string | undefined {
    return this.#namespaces.current;
  }

  set namespace(namespace: string | undefined) {
    this.#namespaces.current = namespace;
  }

  /** `undefined` for a key that is missing or has expired. */
  async get<Value = unknown>(key: string): Promise<Value | undefined> {
    return (await this.getMany<Value>([key]))[0];
  }

  /** One consistent view, in the order of `keys`. */
  async getMany<Value = unknown>(keys: readonly string[]): Promise<(Value | undefined)[]> {
    const addresses = this.#addresses(keys);
    const { entries } = await this.#connect();
    return (await entries.getMany(addresses)) as (Value | undefined)[];
  }

  /** False for a key that has expired. */
  async has(key: string): Promise<boolean> {
    return (await this.get(key)) !== undefined;
  }

  /** As `has`, in the order of `keys`. */
  async hasMany(keys: readonly string[]): Promise<boolean[]> {
    return (await this.getMany(keys)).map((value) => value !== undefined);
  }

  /** `ttl` is in milliseconds. Resolves to true, or fails. */
  async set(key: string, value: unknown, ttl?: number): Promise<boolean> {
    return (await this.setMany([{ key, value, ttl }]))[0];
  }

  /** All or nothing. */
  async setMany(items: readonly KeyvShardkeepEntry[]): Promise<boolean[]> {
    const written = checkArray('entries', items).map((item) => this.#entry(item));
    const { entries } = await this.#connect();
    await entries.setMany(written);
    return written.map(() => true);
  }

  /** Whether the key was stored. */
  async delete(key: string): Promise<boolean> {
    return this.deleteMany([key]);
  }

  /** Whether all of the keys were stored. Each is deleted by itself. */
  async deleteMany(keys: readonly string[]): Promise<boolean> {
    const addresses = this.#addresses(keys);
    const { entries } = await this.#connect();
    return (await Promise.all(addresses.map((address) => entries.delete(address)))).every(Boolean);
  }

  /** Removes the namespace's entries, all at once. */
  async clear(): Promise<void> {
    const namespace = this.#namespaces.of('clear');
    const { entries } = await this.#connect();
    await entries.clear(namespace);
  }

  /** The namespace's entries that have not expired, in key order and in bounded memory. */
  async *iterator(): AsyncGenerator<[key: string, value: unknown], void> {
    const namespace = this.#namespaces.of('iterator');
    const { entries } = await this.#connect();
    yield* entries.within(namespace);
  }

  /** Removes the expired entries of all namespaces now, and returns how many. The store does that unasked too. */
  async sweep(): Promise<number> {
    const { entries, upgrade } = await this.#connect();
    return (await upgrade.finish()) + (await entries.removeExpired());
  }

  /** Resolves once earlier writes are durable. Later calls fail as CLOSED. Safe to repeat. */
  async disconnect(): Promise<void> {
    this.#disconnecting ??= (this.#connection ?? Promise.resolve(undefined)).then(
      (connection) => {
        connection?.upgrade.stop();
        return connection?.lease.release();
      },
      () => undefined,
    );
    return this.#disconnecting;
  }

  /** Disconnects at the end of an `await using` block. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.disconnect();
  }

  /** Calls wait for the same promise, so they go on in the order that they were made. After a failure, the next tries again. */
  #connect(): Promise<Connection> {
    if (this.#disconnecting !== undefined)
      throw new ShardkeepError('CLOSED', 'The Keyv store is disconnected.');
    if (this.#connection === undefined) {
      this.#connection = this.#open();
      this.#connection.catch((error: unknown) => {
        this.#connection = undefined;
        this.#report(error);
      });
    }
    return this.#connection;
  }

  async #open(): Promise<Connection> {
    const { keyspace: name, sweepIntervalMs, open } = this.#settings;
    const lease = await leaseStore(this.#location, open);
    try {
      const { store } = lease;
      const keyspace = await store.keyspace<Stored>(name, { keys: 'utf8', values: 'msgpack' });
      const upgrade = new Upgrade(store, keyspace);
      if (!store.options.readOnly) upgrade.start(this.#report, sweepIntervalMs);
      return { lease, entries: new Entries(store, keyspace), upgrade };
    } catch (error) {
      await Promise.allSettled([lease.release()]);
      throw error;
    }
  }

  /** An `error` that nobody listens to is thrown, and here no caller could catch it. */
  readonly #report = (error: unknown): void => {
    try {
      this.emit('error', error);
    } catch {
      process.emitWarning(error as Error);
    }
  };

  #entry(item: KeyvShardkeepEntry): Entry {
    if (typeof item !== 'object' || (item as unknown) === null)
      throw invalid('Each entry', 'an object', item);
    return {
      ...this.#namespaces.addressOf(item.key),
      value: deepCopy(item.value),
      ttlMs: ttlOf(item.ttl),
    };
  }

  #addresses(keys: readonly string[]): Address[] {
    return checkArray('keys', keys).map((key) => this.#namespaces.addressOf(key));
  }
}

function checkArray<Item>(name: string, items: readonly Item[]): readonly Item[] {
  if (!Array.isArray(items)) throw invalid(name, 'an array', items);
  return items as readonly Item[];
}
