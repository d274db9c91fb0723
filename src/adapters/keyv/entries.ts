import { hash } from 'node:crypto';
import type { Keyspace, KeyspaceOperation, Store } from '../../index.js';
import { isOwnerChange } from '../location.js';

/** `expires` is in milliseconds since the epoch. */
interface Stored {
  value: unknown;
  expires?: number;
  /** The whole of a key that has been shortened. */
  key?: string;
}

export interface Address {
  namespace: string;
  key: string;
  /** The key is in the form in which it is stored. */
  isStored?: boolean;
}

export type Entry = Address & Omit<Stored, 'key'>;

export interface MarkerPage {
  markers: (Address & { expires: number })[];
  /** Where the next page starts, if there may be one. */
  cursor: string | undefined;
}

// A stored key is `<length of the namespace>:<namespace><kind><key>`, so a namespace is one range.
// An entry that expires is written with a small marker, so that a sweep need not read the values that are not due.
// A marker may outlast its purpose, and the sweep then removes it alone. An entry never outlasts its marker.
const VALUE = 'v';
const MARKER = 'x';
const PAST_MARKERS = 'y';

/** A longer key is stored as this much of its start and then its digest, which no key that is stored whole can equal. */
const MAX_WHOLE_LENGTH = 4096;

function prefixOf(namespace: string, kind = ''): string {
  return `${namespace.length}:${namespace}${kind}`;
}

function namespaceOf(storedKey: string): string {
  const start = storedKey.indexOf(':') + 1;
  return storedKey.slice(start, start + Number.parseInt(storedKey));
}

function keyOf(kind: string, { namespace, key, isStored = false }: Address): string {
  if (isStored || key.length <= MAX_WHOLE_LENGTH) return prefixOf(namespace, kind) + key;
  return prefixOf(namespace, kind) + key.slice(0, MAX_WHOLE_LENGTH).toWellFormed() + hash('sha256', key);
}

function hasExpired({ expires = Infinity }: Stored): boolean {
  return expires < Date.now();
}

/** Values that may expire, in one keyspace. Every write reaches the keyspace during its call, so they keep their order. */
export class Entries {
  readonly #store: Store;
  readonly #keyspace: Keyspace<Stored>;

  private constructor(store: Store, keyspace: Keyspace<Stored>) {
    this.#store = store;
    this.#keyspace = keyspace;
  }

  static async open(store: Store, name: string): Promise<Entries> {
    return new Entries(store, await store.keyspace(name, { keys: 'utf8', values: 'msgpack' }));
  }

  async getMany(addresses: Address[]): Promise<unknown[]> {
    const found = await this.#keyspace.getMany(addresses.map((address) => keyOf(VALUE, address)));
    return found.map((stored) => (stored === undefined || hasExpired(stored) ? undefined : stored.value));
  }

  /** All or nothing. */
  setMany(entries: Entry[]): Promise<void> {
    const operationsOf = ({ value, expires, ...address }: Entry): KeyspaceOperation<Stored, string>[] => {
      const stored = address.key.length <= MAX_WHOLE_LENGTH ? { value } : { value, key: address.key };
      if (expires === undefined) return [{ type: 'put', key: keyOf(VALUE, address), value: stored }];
      return [
        { type: 'put', key: keyOf(VALUE, address), value: { ...stored, expires } },
        { type: 'put', key: keyOf(MARKER, address), value: { value: null, expires } },
      ];
    };
    return this.#keyspace.batch(entries.flatMap(operationsOf));
  }

  /** Whether a value was stored. One that has expired counts until it is swept. */
  async delete(address: Address): Promise<boolean> {
    const existed = await this.#keyspace.delete(keyOf(VALUE, address));
    await this.#dropMarker(address);
    return existed;
  }

  clear(namespace: string): Promise<void> {
    return this.#keyspace.clear({ prefix: prefixOf(namespace) });
  }

  /** After a change of owner it goes on behind the last key, so each key is given once. */
  async *within(namespace: string): AsyncGenerator<[key: string, value: unknown]> {
    const prefix = prefixOf(namespace, VALUE);
    for (let last: string | undefined; ;) {
      try {
        for await (const [key, stored] of this.#keyspace.entries({ prefix, gt: last })) {
          last = key;
          if (!hasExpired(stored)) yield [stored.key ?? key.slice(prefix.length), stored.value];
        }
        return;
      } catch (error) {
        if (!isOwnerChange(this.#store, error)) throw error;
      }
    }
  }

  /** Up to `limit` markers of one namespace. The first page of the first namespace is at the cursor ''. */
  async markers(cursor: string, limit: number): Promise<MarkerPage> {
    const markers: MarkerPage['markers'] = [];
    for await (const first of this.#keyspace.keys({ gt: cursor, limit: 1 })) {
      const namespace = namespaceOf(first);
      const prefix = prefixOf(namespace, MARKER);
      for await (const [key, { expires = 0 }] of this.#keyspace.entries({ prefix, gt: cursor, limit })) {
        markers.push({ namespace, key: key.slice(prefix.length), isStored: true, expires });
      }
      const isFull = markers.length === limit;
      return {
        markers,
        cursor: isFull ? keyOf(MARKER, markers[limit - 1]) : prefixOf(namespace, PAST_MARKERS),
      };
    }
    return { markers, cursor: undefined };
  }

  /** Whether it removed a value. It is a transaction, so that a value that is set again meanwhile stays. */
  reclaim(address: Address): Promise<boolean> {
    const [valueKey, markerKey] = [keyOf(VALUE, address), keyOf(MARKER, address)];
    return this.#store.transaction(async (tx) => {
      const keyspace = tx.use(this.#keyspace);
      const stored = await keyspace.get(valueKey);
      if (stored === undefined || hasExpired(stored)) {
        await Promise.all([keyspace.delete(valueKey), keyspace.delete(markerKey)]);
        return stored !== undefined;
      }
      if (stored.expires === undefined) await keyspace.delete(markerKey);
      return false;
    });
  }

  /** Frees the marker's space early. The delete has happened, so a failure here is left for the sweep to meet. */
  async #dropMarker(address: Address): Promise<void> {
    const drop = async (): Promise<unknown> =>
      (await this.#keyspace.has(keyOf(MARKER, address))) && this.reclaim(address);
    await Promise.allSettled([drop()]);
  }
}
