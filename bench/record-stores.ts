// Orders with an index on the customer, the status and the time, in shardkeep and in SQLite.
import { grouped } from './grouped.ts';
import { openSqliteDatabase } from './subjects.ts';

export type Order = ReturnType<typeof orderOf>;

const NAMES = [
  'ada',
  'björn',
  'chen',
  'dmitri',
  'eleni',
  'farouk',
  'grace',
  'hiroshi',
  'inès',
  'jamal',
  'kirsten',
];
const DOMAINS = ['example.com', 'mail.example.org', 'example.net', 'post.example'];
const WORDS = 'leave at the back door please ring twice gift wrap no invoice call before noon fragile'.split(
  ' ',
);
/** Out of 50 orders. */
const STATUSES = [
  ...Array(36).fill('delivered'),
  ...Array(8).fill('shipped'),
  ...Array(5).fill('paid'),
  'refunded',
];
export const CITIES = 1000;

function mix(number: number, salt: number): number {
  const mixed = Math.imul(number + salt, 0x9e3779b1);
  return Math.imul(mixed ^ (mixed >>> 15), 0x85ebca6b) >>> 0;
}

export function orderOf(number: number) {
  const [a, b] = [mix(number, 0), mix(number, 0x5bd1e995)];
  return {
    customer: `${NAMES[a % NAMES.length]}.${a.toString(36)}@${DOMAINS[b % DOMAINS.length]}`,
    status: STATUSES[(b >>> 8) % STATUSES.length] as string,
    placedAt: 1_700_000_000_000 + number * 1000 + (a % 60_000),
    total: (b % 50_000) / 100,
    city: `City ${number % CITIES}`,
    note: WORDS.slice(a % 11, (a % 11) + (b % 7)).join(' '),
  };
}

export interface RecordStore {
  insertAll(orders: Iterable<Order>): unknown;
  insert(order: Order): Promise<unknown>;
  byCustomer(customer: string): Promise<Order[]> | Order[];
  inCity(city: string): Promise<Order[]> | Order[];
  latest(count: number): Promise<Order[]> | Order[];
  countWith(status: string): Promise<number> | number;
  /** For each value of a field: how many orders have it, and their sum and greatest total. */
  totalsBy(field: string): Promise<{ count: number }[]> | { count: number }[];
  close(): unknown;
}

export const RECORD_STORES: Record<string, (path: string) => Promise<RecordStore>> = {
  async shardkeep(path) {
    const store = await (await import('../dist/index.js')).open(path);
    const orders = await store.collection<Order>('orders', { indexes: ['customer', 'status', 'placedAt'] });
    return {
      insertAll: (all) => orders.insertMany(all),
      insert: (order) => orders.insert(order),
      byCustomer: (customer) => orders.search({ customer }).toArray(),
      inCity: (city) => orders.search({ city }).toArray(),
      latest: (limit) => orders.search({}, { sort: { placedAt: -1 }, limit }).toArray(),
      countWith: (status) => orders.count({ status }),
      totalsBy: (by) => orders.summarize({}, { by, sum: 'total', max: 'total' }),
      close: () => store.close(),
    };
  },

  async 'better-sqlite3'(path) {
    const db = await openSqliteDatabase(path);
    db.pragma('cache_size = -131072');
    db.exec('CREATE TABLE IF NOT EXISTS orders (json TEXT)');
    for (const field of ['customer', 'status', 'placedAt'])
      db.exec(`CREATE INDEX IF NOT EXISTS by_${field} ON orders (json ->> '${field}')`);
    const insert = db.prepare('INSERT INTO orders VALUES (?)');
    const select = (rest: string) => {
      const statement = db.prepare(`SELECT json FROM orders ${rest}`).pluck();
      return (parameter: unknown): Order[] =>
        statement.all(parameter).map((json: string) => JSON.parse(json));
    };
    const count = db.prepare("SELECT count(*) FROM orders WHERE json ->> 'status' = ?").pluck();
    const insertAll = db.transaction((all: Iterable<Order>) => {
      for (const order of all) insert.run(JSON.stringify(order));
    });
    return {
      insertAll,
      insert: grouped<Order>(insertAll),
      byCustomer: select("WHERE json ->> 'customer' = ?"),
      inCity: select("WHERE json ->> 'city' = ?"),
      latest: select("ORDER BY json ->> 'placedAt' DESC LIMIT ?"),
      countWith: (status) => count.get(status),
      totalsBy: (by) => {
        const [key, total] = [`json ->> '${by}'`, "json ->> 'total'"];
        return db
          .prepare(
            `SELECT ${key} AS key, count(*) AS count, sum(${total}) AS sum, max(${total}) AS max FROM orders GROUP BY ${key} ORDER BY ${key}`,
          )
          .all();
      },
      close: () => db.close(),
    };
  },
};
