import { join } from 'node:path';
import { openSqliteDatabase } from './subjects.ts';

export type User = ReturnType<typeof userOf>;

export function userOf(number: number) {
  const email = `user${(Math.imul(number, 0x9e3779b1) >>> 0).toString(36)}@example.com`;
  return {
    email,
    name: `User ${number}`,
    age: number % 100,
    tags: ['alpha', 'beta'],
    address: { city: `City ${number % 1000}`, zip: number },
  };
}

export function* usersUpTo(count: number): Generator<User> {
  for (let number = 0; number < count; number++) yield userOf(number);
}

/** Records with an index on `email`, and none on the city. */
export interface RecordStore {
  insertAll(users: Iterable<User>): unknown;
  byEmail(email: string): Promise<User | undefined> | User | undefined;
  inCity(city: string): Promise<User[]> | User[];
  close(): unknown;
}

/** Each imports its package itself, so that the time and memory of opening include it. */
export const RECORD_STORES: Record<string, (path: string) => Promise<RecordStore>> = {
  async shardkeep(path) {
    const store = await (await import('../dist/index.js')).open(path);
    const users = await store.collection<User>('users', { indexes: ['email'] });
    return {
      insertAll: (all) => users.insertMany(all),
      byEmail: (email) => users.find({ email }),
      inCity: (city) => users.search({ 'address.city': city }).toArray(),
      close: () => store.close(),
    };
  },

  async NeDB(path) {
    const { default: Datastore } = await import('@seald-io/nedb');
    const users = new Datastore({ filename: join(path, 'users.db') });
    await users.loadDatabaseAsync();
    await users.ensureIndexAsync({ fieldName: 'email' });
    return {
      insertAll: (all) => users.insertAsync([...all]),
      byEmail: (email) => users.findOneAsync({ email }).execAsync(),
      inCity: (city) => users.findAsync({ 'address.city': city }).execAsync(),
      close: () => {},
    };
  },

  async 'better-sqlite3'(path) {
    const db = await openSqliteDatabase(path);
    db.exec(
      'CREATE TABLE IF NOT EXISTS users (email TEXT, json TEXT); CREATE INDEX IF NOT EXISTS emails ON users (email)',
    );
    const insert = db.prepare('INSERT INTO users VALUES (?, ?)');
    const byEmail = db.prepare('SELECT json FROM users WHERE email = ?').pluck();
    const inCity = db.prepare("SELECT json FROM users WHERE json ->> '$.address.city' = ?").pluck();
    return {
      insertAll: db.transaction((all: Iterable<User>) => {
        for (const user of all) insert.run(user.email, JSON.stringify(user));
      }),
      byEmail: (email) => JSON.parse(byEmail.get(email)),
      inCity: (city) => inCity.all(city).map((json: string) => JSON.parse(json)),
      close: () => db.close(),
    };
  },
};
