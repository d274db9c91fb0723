import type { Duplex } from 'node:stream';
import type { OpenOptions } from '../protocol/open-options.js';

/** Tells a store from any other that comes to have its path, a copy of it too. */
export interface StoreIdentity {
  storeId: string;
  folderId: string | undefined;
}

/** Acts for one opener of a shared store: it finds the owner, and becomes that if there is none. The simulator supplies its own. */
export interface Keeper {
  /** `known` is the store that the opener has had open so far. */
  connect(known: StoreIdentity | undefined): Promise<Duplex>;
  /** Reads the store's manifest, and refuses the opener's options if they disagree with it. */
  inspect(known: StoreIdentity | undefined): Promise<StoreIdentity>;
  /** If it is the owner: closes the store, or destroys it. */
  leave(end: 'close' | 'destroy'): Promise<void>;
  stop(): Promise<void>;
}

/** What a keeper's thread is asked. It does one task at a time. */
export interface KeeperTask {
  path: string;
  options: OpenOptions;
  wants: 'address' | 'identity' | 'close' | 'destroy';
  known: StoreIdentity | undefined;
}
