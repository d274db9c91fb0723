// Records beside better-sqlite3: inserts, look-ups, a filter, a sort, a count and the space on disk.
import assert from 'node:assert/strict';
import { monitorEventLoopDelay } from 'node:perf_hooks';
import { diskBytes } from '../footprint.ts';
import { milliseconds, number, ratio, table } from '../format.ts';
import { measureLoad } from '../load.ts';
import { CITIES, orderOf, RECORD_STORES, type RecordStore } from '../record-stores.ts';
import type { Context, Figures, Report, Runner } from '../runner.ts';
import { HAS_THREAD_TIMES, threadMs } from '../thread-times.ts';
import { randomBelow } from '../values.ts';

const SMALL = 200_000;
const LARGE = 2_000_000;
const PEER = 'better-sqlite3';

type Parameters = Context & { store: string; count: number };

function ordersFrom(first: number, count: number) {
  return Array.from({ length: count }, (_, offset) => orderOf(first + offset));
}

/** The time that this thread has run. Without Linux's count of it, that includes waiting for a core. */
function ranMs(): number {
  return HAS_THREAD_TIMES ? threadMs() : performance.eventLoopUtilization().active;
}

/** One call, and for SQLite one transaction. */
async function loadInBulk(orders: RecordStore, count: number): Promise<Figures> {
  const made = ordersFrom(0, count);
  globalThis.gc?.();
  const delay = monitorEventLoopDelay({ resolution: 1 });
  delay.enable();
  const [startedAt, utilization, ranBefore] = [
    performance.now(),
    performance.eventLoopUtilization(),
    ranMs(),
  ];
  await orders.insertAll(made.values());
  const [elapsedMs, { active }] = [
    performance.now() - startedAt,
    performance.eventLoopUtilization(utilization),
  ];
  delay.disable();
  return {
    bulk: (count / elapsedMs) * 1000,
    bulkDelay: delay.percentile(99) / 1e6,
    callerMs: (ranMs() - ranBefore) / count,
    busyMs: active / count,
  };
}

function stringifyMs(): number {
  const made = ordersFrom(0, SMALL / 4);
  const startedAt = performance.now();
  assert.ok(made.reduce((length, order) => length + JSON.stringify(order).length, 0) > 0);
  return (performance.now() - startedAt) / made.length;
}

export const scenarios = {
  async records({ path, seconds, store, count }: Parameters) {
    let orders = await RECORD_STORES[store](path);
    const figures = await loadInBulk(orders, count);
    await orders.close();
    Object.assign(figures, { stringifyMs: stringifyMs(), perMegabyte: (count / diskBytes(path)) * 1e6 });

    orders = await RECORD_STORES[store](path);
    const measure = async (name: string, callers: number, call: () => unknown): Promise<void> => {
      const { perSecond, loopDelayP99Ms } = await measureLoad(callers, seconds, call);
      Object.assign(figures, { [name]: perSecond, [`${name}Delay`]: loopDelayP99Ms });
    };
    // A store that answers at once is not made to wait for a promise.
    const check = (answer, isRight) =>
      answer instanceof Promise
        ? answer.then((value) => assert.ok(isRight(value)))
        : assert.ok(isRight(answer));
    await measure('lookUp', 64, () => {
      const { customer, placedAt } = orderOf(randomBelow(count));
      return check(orders.byCustomer(customer), (found) =>
        found.some((order) => order.placedAt === placedAt),
      );
    });
    const latest = Math.max(...ordersFrom(count - 100, 100).map(({ placedAt }) => placedAt));
    await measure('top', 16, () =>
      check(orders.latest(20), (found) => found.length === 20 && found[0].placedAt === latest),
    );
    if (count === SMALL) {
      const refunded = ordersFrom(0, count).filter(({ status }) => status === 'refunded').length;
      await measure('count', 16, () => check(orders.countWith('refunded'), (found) => found === refunded));
      await measure('filter', 1, () =>
        check(orders.inCity(`City ${randomBelow(CITIES)}`), (found) => found.length === count / CITIES),
      );
      let next = count;
      await measure('insert', 256, () => orders.insert(orderOf(next++)));
    }
    await orders.close();
    return figures;
  },
};

const ROWS = {
  bulk: 'Records in a bulk insert',
  insert: 'Single durable inserts, 256 callers',
  lookUp: 'Indexed look-ups, 64 callers',
  filter: 'Unindexed filters, 1 caller',
  top: 'Top 20 by an indexed field, 16 callers',
  count: 'Counts of 4,000 by an index, 16 callers',
};

export function run(runner: Runner): Report {
  const {
    shardkeep,
    [PEER]: peer,
    large,
  } = runner.compare('records', {
    shardkeep: { store: 'shardkeep', count: SMALL },
    [PEER]: { store: PEER, count: SMALL },
    large: { store: 'shardkeep', count: LARGE },
  });
  const cellsOf = (name: string): string[] => [
    number(shardkeep[name]),
    number(peer[name]),
    ratio(shardkeep[name] / peer[name]),
  ];
  const rows = Object.entries(ROWS).map(([name, title]) => [
    `${title}, a second`,
    ...cellsOf(name),
    milliseconds(shardkeep[`${name}Delay`]),
  ]);
  rows.push(['Records for each MB of the closed store', ...cellsOf('perMegabyte'), '']);
  const notes = [
    `In the bulk insert, a record costs the caller's thread ${number(shardkeep.callerMs * 1000)} µs of CPU time, which is ${ratio(shardkeep.callerMs / shardkeep.stringifyMs)} its \`JSON.stringify\`.`,
    `Counting the time in which that thread waits for a core, it is ${ratio(shardkeep.busyMs / shardkeep.stringifyMs)}.`,
    `With ten times the records, a look-up costs ${ratio(shardkeep.lookUp / large.lookUp)} as much, and the top 20 ${ratio(shardkeep.top / large.top)}.`,
  ];
  const header = [`${number(SMALL)} records`, 'shardkeep', PEER, 'Ratio', 'Loop delay p99'];
  return { markdown: `${table(header, rows)}\n\n${notes.join(' ')}` };
}
