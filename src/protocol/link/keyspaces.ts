import type { KeyBatch } from '../tables/batch.js';
import type { RawKey, RawRange } from '../tables/keys.js';
import type { Row } from '../tables/scans.js';
import type { Ttl } from '../tables/ttl.js';
import type { NamedLink } from './handles.js';

/** How a keyspace encodes. Both are fixed at creation. */
export interface KeyspaceOptions {
  /** Default `utf8`. */
  keys?: 'utf8' | 'bytes';
  /** Default `msgpack`. */
  values?: 'msgpack' | 'json' | 'utf8' | 'bytes';
}

/** The options of `store.keyspace`. All are fixed at creation. */
export interface OpenKeyspaceOptions extends KeyspaceOptions {
  /** False keeps all keys on one shard, so that under `buffered` no batch waits for a sync. Default true. */
  sharded?: boolean;
}

export interface Reading {
  version: number;
  /** Empty for a mark, for an absent key, and unless values were asked for. */
  value: Buffer;
  /** If that was asked: whether the key has changed since the snapshot. */
  isStale: boolean;
}

/** Which keys, and in what order. */
export interface Selection {
  range: RawRange;
  reverse: boolean;
  limit: number;
}

/** The reads of a keyspace: in the present, in a snapshot or in a transaction. */
export interface KeyReads {
  get(key: RawKey, wanted: 'presence' | 'values'): Promise<Reading>;
  getMany(keys: readonly RawKey[]): Promise<Reading[]>;
  scan(selection: Selection, withValues: boolean, check: () => void): AsyncGenerator<Row[]>;
  count(): Promise<number>;
  /** `Infinity` for a key that is permanent, and `undefined` for one that is absent. */
  timeLeft(key: RawKey): Promise<number | undefined>;
}

export interface KeyspaceLink extends NamedLink {
  readonly encodings: Required<KeyspaceOptions>;
  /** The shard that has all its keys, unless they are spread by hash. */
  readonly home: number | undefined;
  readonly reads: KeyReads;
  /** Without a value, it deletes the key, and gives 1 if that existed. */
  write(key: RawKey, value: Uint8Array | undefined, ttlMs: Ttl): Promise<number>;
  batch(batch: KeyBatch): Promise<void>;
  clear(selection: Selection): Promise<void>;
  approximateSize(range: RawRange): Promise<number>;
  compact(range: RawRange): Promise<void>;
  removeExpired(): Promise<number>;
}
