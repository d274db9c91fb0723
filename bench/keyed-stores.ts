// The stores that keep values under the caller's keys, each in its best set-up.
import { join } from 'node:path';
import type { OpenOptions } from '../dist/index.js';
import { grouped } from './grouped.ts';
import { openSqliteDatabase } from './subjects.ts';
import { MIB } from './values.ts';

export type Entry = [key: string, value: Buffer];

/** Writes resolve once they are durable. Only stores that read off the event loop have the reads. */
export interface KeyedStore {
  put(key: string, value: Buffer): Promise<unknown>;
  batch(entries: Entry[]): unknown;
  get(key: string): Buffer | undefined | Promise<Buffer | undefined>;
  /** Visits up to `limit` entries from a key on. */
  scan?(from: string, limit: number, visit: (entry: Entry) => void): Promise<void>;
  /** Gets ready for reads. */
  settle?(): Promise<void>;
  close(): unknown;
}

/** Scatters ascending numbers over the key space, one to one. */
export function keyOf(number: number): string {
  return `key:${(Math.imul(number, 0x9e3779b1) >>> 0).toString(16).padStart(8, '0')}`;
}

/** The inverse of `keyOf`. */
export function numberOf(key: string): number {
  return Math.imul(Number.parseInt(key.slice(4), 16), 0x0e8b2f51) >>> 0;
}

function groupedPut(batch: KeyedStore['batch']): KeyedStore['put'] {
  const write = grouped(batch);
  return (key, value) => write([key, value]);
}

export async function openKeyspace(path: string, options: OpenOptions = {}) {
  const store = await (await import('../dist/index.js')).open(path, options);
  const keyspace = await store.keyspace<Buffer>('values', { values: 'bytes' });
  return {
    keyspace,
    put: (key: string, value: Buffer) => keyspace.put(key, value),
    batch: (entries: Entry[]) => keyspace.batch(entries.map(([key, value]) => ({ type: 'put', key, value }))),
    get: (key: string) => keyspace.get(key),
    async scan(gte: string, limit: number, visit: (entry: Entry) => void) {
      for await (const entry of keyspace.entries({ gte, limit })) visit(entry);
    },
    settle: () => keyspace.compact(),
    close: () => store.close(),
  };
}

export async function openClassicLevel(path: string) {
  const { ClassicLevel } = await import('classic-level');
  const options = {
    valueEncoding: 'buffer',
    compression: false,
    writeBufferSize: 64 * MIB,
    cacheSize: 64 * MIB,
  };
  const db = new ClassicLevel<string, Buffer>(path, options);
  await db.open();
  // A chained batch is faster than an array.
  const batch = (entries: Entry[]): Promise<void> => {
    const chained = db.batch();
    for (const [key, value] of entries) chained.put(key, value);
    return chained.write({ sync: true });
  };
  return {
    db,
    put: groupedPut(batch),
    batch,
    get: (key: string) => db.get(key),
    async scan(gte: string, limit: number, visit: (entry: Entry) => void) {
      const iterator = db.iterator({ gte, limit, highWaterMarkBytes: MIB, fillCache: limit < Infinity });
      for (let seen = 0, size = 1; size > 0 && seen < limit; seen += size) {
        const entries = await iterator.nextv(1000);
        entries.forEach(visit);
        size = entries.length;
      }
      await iterator.close();
    },
    settle: () => db.compactRange('a', 'z'),
    close: () => db.close(),
  };
}

async function openLmdb(path: string, overlappingSync: boolean): Promise<KeyedStore> {
  const db = (await import('lmdb')).open({ path, encoding: 'binary', overlappingSync });
  const durable = (written: Promise<unknown>) => (overlappingSync ? written.then(() => db.flushed) : written);
  return {
    // It groups its writes by itself.
    put: (key, value) => durable(db.put(key, value)),
    batch: (entries) => durable(db.batch(() => entries.forEach(([key, value]) => db.put(key, value)))),
    get: (key) => db.getBinary(key),
    close: () => db.close(),
  };
}

async function openSqlite(path: string): Promise<KeyedStore> {
  const db = await openSqliteDatabase(path);
  db.pragma(`cache_size = -${128 * 1024}`);
  // Among several processes, one may wait long for its turn.
  db.pragma('busy_timeout = 60000');
  db.exec('CREATE TABLE IF NOT EXISTS entries (key TEXT PRIMARY KEY, value BLOB) WITHOUT ROWID');
  const insert = db.prepare('INSERT OR REPLACE INTO entries VALUES (?, ?)');
  const select = db.prepare('SELECT value FROM entries WHERE key = ?').pluck();
  const batch = db.transaction((entries: Entry[]) => entries.forEach((entry) => insert.run(...entry)));
  return { put: groupedPut(batch), batch, get: (key) => select.get(key), close: () => db.close() };
}

async function openRocksDb(path: string): Promise<KeyedStore> {
  const { RocksDatabase } = await import('@harperfast/rocksdb-js');
  const db = RocksDatabase.open(path, { encoding: 'binary', compression: 'none', writeBufferSize: 64 * MIB });
  const batch = async (entries: Entry[]): Promise<void> => {
    await db.transaction((transaction) => entries.forEach((entry) => transaction.putSync(...entry)));
    await db.syncWal();
  };
  return { put: groupedPut(batch), batch, get: (key) => db.get(key), close: () => db.close() };
}

/** After a comma comes a second set-up of the same store. */
export const KEYED_STORES: Record<string, (path: string) => Promise<KeyedStore>> = {
  shardkeep: openKeyspace,
  'classic-level': (path) => openClassicLevel(join(path, 'db')),
  lmdb: (path) => openLmdb(path, false),
  'lmdb, overlapping sync': (path) => openLmdb(path, true),
  'better-sqlite3': openSqlite,
  RocksDB: openRocksDb,
};
