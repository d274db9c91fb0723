// What a web backend asks of records: a hot counter, a deep page, and summaries beside SQLite's GROUP BY.
import assert from 'node:assert/strict';
import { milliseconds, number, ratio, table } from '../format.ts';
import { measureLoad } from '../load.ts';
import { CITIES, orderOf, RECORD_STORES, type Order, type RecordStore } from '../record-stores.ts';
import type { Context, Figures, Report, Runner } from '../runner.ts';

const COUNT = 200_000;
const CALLERS = 256;
const PAGE_ROWS = 20;
const DEEP_PAGE = 5000;
const PEER = 'better-sqlite3';

async function openStore(path: string) {
  return (await import('../../dist/index.js')).open(path);
}

/** Closes the store afterwards, so that what is measured reads sorted files. */
async function fill(path: string, store: string): Promise<void> {
  const orders = await RECORD_STORES[store](path);
  await orders.insertAll(Array.from({ length: COUNT }, (_, at) => orderOf(at)).values());
  await orders.close();
}

export const scenarios = {
  async counter({ path, seconds, by }: Context & { by: 'operator' | 'transaction' }) {
    const store = await openStore(path);
    const counters = await store.collection<{ name: string; n: number }>('counters', { indexes: ['name'] });
    const id = await counters.insert({ name: 'hits', n: 0 });
    const increase = {
      operator: () => counters.update({ name: 'hits' }, { $inc: { n: 1 } }),
      transaction: () =>
        store.transaction(async (tx) => {
          const counter = await tx.use(counters).get(id);
          await tx.use(counters).set(id, { ...counter, n: counter.n + 1 });
        }),
    }[by];
    let calls = 0;
    const load = await measureLoad(CALLERS, seconds, () => (calls++, increase()));
    assert.equal((await counters.get(id)).n, calls);
    await store.close();
    return load;
  },

  async pages({ path, seconds }: Context) {
    await fill(path, 'shardkeep');
    const store = await openStore(path);
    const orders = await store.collection<Order>('orders');
    const options = { sort: { placedAt: -1 }, limit: PAGE_ROWS } as const;
    const skip = (DEEP_PAGE - 1) * PAGE_ROWS;
    const { next } = await orders.page({}, { ...options, limit: skip, fields: [] });
    const figures: Figures = {};
    for (const [name, after, skipped] of [
      ['first', undefined, 0],
      ['deep', next, skip],
    ] as const) {
      const [[id]] = await orders.entries({}, { ...options, skip: skipped }).toArray();
      const load = await measureLoad(16, seconds, async () => {
        const { entries } = await orders.page({}, { ...options, after });
        assert.ok(entries.length === PAGE_ROWS && entries[0][0] === id);
      });
      Object.assign(figures, { [name]: load.perSecond, [`${name}Delay`]: load.loopDelayP99Ms });
    }
    await store.close();
    return figures;
  },

  async summaries({ path, seconds, store }: Context & { store: string }) {
    await fill(path, store);
    const orders: RecordStore = await RECORD_STORES[store](path);
    const figures: Figures = {};
    for (const [by, groups] of [
      ['status', 4],
      ['city', CITIES],
    ] as const) {
      const load = await measureLoad(1, seconds, async () => {
        const rows = await orders.totalsBy(by);
        assert.deepEqual([rows.length, rows.reduce((all, { count }) => all + count, 0)], [groups, COUNT]);
      });
      Object.assign(figures, { [by]: load.perSecond, [`${by}Delay`]: load.loopDelayP99Ms });
    }
    await orders.close();
    return figures;
  },
};

export function run(runner: Runner): Report {
  const { operator, transaction } = runner.compare('counter', {
    operator: { by: 'operator' },
    transaction: { by: 'transaction' },
  });
  const { pages } = runner.compare('pages', { pages: {} });
  const { shardkeep, [PEER]: peer } = runner.compare('summaries', {
    shardkeep: { store: 'shardkeep' },
    [PEER]: { store: PEER },
  });
  const row = (title: string, rate: number, rival: string, rivalRate: number, delayMs: number): string[] => [
    title,
    number(rate),
    rival,
    number(rivalRate),
    ratio(rate / rivalRate),
    milliseconds(delayMs),
  ];
  const summary = (title: string, by: string): string[] =>
    row(
      `A summary of ${number(COUNT)} records ${title}`,
      shardkeep[by],
      `${PEER}, \`GROUP BY\``,
      peer[by],
      shardkeep[`${by}Delay`],
    );
  const rows = [
    row(
      `\`$inc\` on one record, ${CALLERS} callers`,
      operator.perSecond,
      'A transaction that reads and writes it',
      transaction.perSecond,
      operator.loopDelayP99Ms,
    ),
    row(
      `Page ${number(DEEP_PAGE)} by an index, 16 callers`,
      pages.deep,
      'Page 1',
      pages.first,
      pages.deepDelay,
    ),
    summary('in 4 groups, by an indexed field', 'status'),
    summary(`in ${number(CITIES)} groups`, 'city'),
  ];
  return {
    markdown: table(['Call', 'A second', 'Compared with', 'A second', 'Ratio', 'Loop delay p99'], rows),
  };
}
