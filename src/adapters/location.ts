import { inspect, types } from 'node:util';
import { ShardkeepError, type OpenOptions, type Store } from '../index.js';

/** The directory of a store for the adapter to open and close, or an open store that stays the caller's. */
export type StoreLocation = string | URL | Store;

const OPEN_OPTIONS: Record<keyof OpenOptions, true> = {
  shards: true,
  chunkSize: true,
  maxFileSize: true,
  durability: true,
  flushIntervalMs: true,
  maxPendingBytes: true,
  memoryBytes: true,
  createIfMissing: true,
  readOnly: true,
  lockTimeoutMs: true,
  shared: true,
};

export function invalid(name: string, expectation: string, value: unknown): ShardkeepError {
  const received = types.isPromise(value) ? 'a promise' : inspect(value, { depth: 0, breakLength: Infinity });
  return new ShardkeepError('INVALID_ARGUMENT', `${name} must be ${expectation}, got ${received}.`);
}

/** A store is told by its shape, since it may come from another copy of the package. */
export function isStore(location: StoreLocation): location is Store {
  return typeof (location as Partial<Store> | undefined)?.keyspace === 'function';
}

export function checkLocation(location: StoreLocation): StoreLocation {
  const isUrl = typeof (location as Partial<URL> | undefined)?.href === 'string';
  if (isStore(location) || isUrl || (typeof location === 'string' && location !== '')) return location;
  throw invalid('location', 'a path, a file: URL or an open store', location);
}

/** Those of an adapter's options that are for `open`. */
export function pickOpenOptions(options: object): OpenOptions {
  return Object.fromEntries(
    Object.entries(options).filter(
      ([name, value]) => Object.hasOwn(OPEN_OPTIONS, name) && value !== undefined,
    ),
  );
}

/** A store that is open already cannot take other options, and a weaker `durability` must not pass in silence. */
export function checkOptionsInForce(store: Store, options: OpenOptions): void {
  for (const name of Object.keys(options) as (keyof OpenOptions)[]) {
    if (name === 'createIfMissing' || name === 'lockTimeoutMs' || options[name] === store.options[name])
      continue;
    throw new ShardkeepError(
      'INCOMPATIBLE',
      `${store.path} is already open with ${name} ${inspect(store.options[name])}, not ${inspect(options[name])}. Pass the same value, or leave it out.`,
    );
  }
}

/** Lets go of a store that stays open for others. Whoever has closed it has flushed it. */
export async function flushIfOpen(store: Store): Promise<void> {
  try {
    await store.flush();
  } catch (error) {
    if (codeOf(error) !== 'CLOSED') throw error;
  }
}

/** Whether a shared store's owner has closed or died during a call. A failure of the disk has an `action`. */
export function isOwnerChange({ options }: Store, error: unknown): boolean {
  if (!options.shared) return false;
  const code = codeOf(error);
  return (
    code === 'CONFLICT' || (code === 'OUTCOME_UNKNOWN' && (error as ShardkeepError).action === undefined)
  );
}

/** The code of an error from any copy of the package. */
export function codeOf(error: unknown): unknown {
  return (error as Partial<ShardkeepError> | undefined)?.code;
}
