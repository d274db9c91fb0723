import type { Keyspace, KeyspaceOperation, Store } from '../../index.js';
import { isOwnerChange } from '../location.js';
import { keyOf, MAX_WHOLE_LENGTH, prefixOf, VALUE, type Address, type Stored } from './layout.js';

export interface Entry extends Address {
  value: unknown;
  /** Below 0 if it has expired already. */
  ttlMs: number;
}

/** For an entry that has yet to be upgraded. The keyspace hides the others. */
function hasExpired({ expires }: Stored): boolean {
  return expires !== undefined && expires < Date.now();
}

function operationOf(entry: Entry): KeyspaceOperation<Stored, string> {
  const { key, value, ttlMs } = entry;
  if (ttlMs < 0) return { type: 'delete', key: keyOf(entry) };
  return {
    type: 'put',
    key: keyOf(entry),
    value: key.length <= MAX_WHOLE_LENGTH ? { value } : { value, key },
    ttlMs,
  };
}

/** Values that may expire, in one keyspace. Every write reaches the keyspace during its call, so they keep their order. */
export class Entries {
  readonly #store: Store;
  readonly #keyspace: Keyspace<Stored>;

  constructor(store: Store, keyspace: Keyspace<Stored>) {
    this.#store = store;
    this.#keyspace = keyspace;
  }

  async getMany(addresses: Address[]): Promise<unknown[]> {
    const found = await this.#keyspace.getMany(addresses.map(keyOf));
    return found.map((stored) => (stored === undefined || hasExpired(stored) ? undefined : stored.value));
  }

  /** All or nothing. */
  setMany(entries: Entry[]): Promise<void> {
    return this.#keyspace.batch(entries.map(operationOf));
  }

  /** Whether a value was stored. */
  delete(address: Address): Promise<boolean> {
    return this.#keyspace.delete(keyOf(address));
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

  /** After a change of owner it starts again, and counts only from there. */
  async removeExpired(): Promise<number> {
    for (;;) {
      try {
        return await this.#keyspace.removeExpired();
      } catch (error) {
        if (!isOwnerChange(this.#store, error)) throw error;
      }
    }
  }
}
