import { open, ShardkeepError, type Keyspace, type OpenOptions, type Store } from '../../index.js';
import {
  checkOptionsInForce,
  codeOf,
  flushIfOpen,
  isStore,
  pickOpenOptions,
  type StoreLocation,
} from '../location.js';
import { levelError } from './level-error.js';

export interface ConnectOptions extends OpenOptions {
  createIfMissing: boolean;
  errorIfExists: boolean;
  sharded?: boolean;
}

/** What an open database works with. */
export interface Connection {
  store: Store;
  keyspace: Keyspace<Buffer, Buffer>;
  /** Resolves once the writes so far are durable. */
  close(): Promise<void>;
}

/** The database is the keyspace, so that is what `createIfMissing` and `errorIfExists` ask about. */
export async function connect(
  location: StoreLocation,
  name: string,
  options: ConnectOptions,
): Promise<Connection> {
  const store = await openStore(location, pickOpenOptions(options));
  const close = (): Promise<void> => (store === location ? flushIfOpen(store) : store.close());
  try {
    const exists = (await store.list()).some((entry) => entry.name === name);
    const database = `The database ${JSON.stringify(name)} in ${store.path}`;
    if (exists && options.errorIfExists) {
      throw new ShardkeepError('ALREADY_EXISTS', `${database} already exists, and errorIfExists is true.`);
    }
    if (!exists && !options.createIfMissing) {
      throw new ShardkeepError('NOT_FOUND', `${database} does not exist, and createIfMissing is false.`);
    }
    return { store, keyspace: await openKeyspace(store, name, exists, options.sharded), close };
  } catch (error) {
    await Promise.allSettled([close()]);
    throw error;
  }
}

/** A batch across shards is always synced, which is what a program that asks for `buffered` wants to be spared. */
async function openKeyspace(
  store: Store,
  name: string,
  exists: boolean,
  sharded: boolean | undefined,
): Promise<Connection['keyspace']> {
  const openAs = (sharded: boolean | undefined): Promise<Connection['keyspace']> =>
    store.keyspace(name, { keys: 'bytes', values: 'bytes', sharded });
  if (exists || sharded !== undefined || store.options.durability !== 'buffered') return openAs(sharded);
  try {
    return await openAs(false);
  } catch (error) {
    // Another opener may have created it meanwhile.
    if (codeOf(error) !== 'INCOMPATIBLE') throw error;
    return openAs(undefined);
  }
}

async function openStore(location: StoreLocation, options: OpenOptions): Promise<Store> {
  if (isStore(location)) {
    checkOptionsInForce(location, options);
    return location;
  }
  try {
    return await open(location, options);
  } catch (cause) {
    const { message } = cause as Error;
    if (codeOf(cause) === 'LOCKED') throw levelError('LEVEL_LOCKED', message, cause);
    if (codeOf(cause) !== 'NOT_FOUND') throw cause;
    throw new ShardkeepError('NOT_FOUND', `The database does not exist. ${message}`, { cause });
  }
}
