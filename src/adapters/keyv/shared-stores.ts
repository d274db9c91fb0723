import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { open, type OpenOptions, type Store } from '../../index.js';
import { checkOptionsInForce, flushIfOpen, invalid, isStore, type StoreLocation } from '../location.js';

/** One adapter's use of a store. */
export interface Lease {
  store: Store;
  /** Resolves once the writes so far are durable. Call it once. */
  release(): Promise<void>;
}

interface Shared {
  opening: Promise<Store>;
  users: number;
  closing?: Promise<void>;
}

/** Each namespace has an adapter of its own, and they would lock each other out of one directory. */
const stores = new Map<string, Shared>();

/** Makes a path absolute, so that a later `chdir` changes nothing. */
export function resolveLocation(location: StoreLocation): string | Store {
  if (isStore(location)) return location;
  if (typeof location === 'string' && !location.startsWith('file://')) return resolve(location);
  try {
    return resolve(fileURLToPath(location));
  } catch {
    throw invalid('A URL', 'a file: URL', String(location));
  }
}

export async function leaseStore(location: string | Store, options: OpenOptions): Promise<Lease> {
  const lease = isStore(location)
    ? { store: location, release: () => flushIfOpen(location) }
    : await leasePath(location, options);
  try {
    checkOptionsInForce(lease.store, options);
    return lease;
  } catch (error) {
    await Promise.allSettled([lease.release()]);
    throw error;
  }
}

async function leasePath(path: string, options: OpenOptions): Promise<Lease> {
  const shared = stores.get(path) ?? share(path, options);
  if (shared.closing !== undefined) {
    await Promise.allSettled([shared.closing]);
    return leasePath(path, options);
  }
  shared.users++;
  const store = await shared.opening;
  const release = (): Promise<void> => {
    if (--shared.users > 0) return flushIfOpen(store);
    shared.closing = store.close().finally(() => stores.delete(path));
    return shared.closing;
  };
  return { store, release };
}

function share(path: string, options: OpenOptions): Shared {
  const opening = open(path, options).catch((error: unknown) => {
    stores.delete(path);
    throw error;
  });
  const shared = { opening, users: 0 };
  stores.set(path, shared);
  return shared;
}
