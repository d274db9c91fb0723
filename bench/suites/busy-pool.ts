// A lone durable put while the application keeps Node's thread pool full with password hashes.
import { pbkdf2 } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { milliseconds, table } from '../format.ts';
import { KEYED_STORES, keyOf, type KeyedStore } from '../keyed-stores.ts';
import type { Context, Report, Runner } from '../runner.ts';
import { checkValue, valueOf } from '../values.ts';

const SIZE = 100;
const HASHERS = 16;
const MIN_PUTS = 9;
const STORES = ['shardkeep', 'classic-level', 'lmdb', 'better-sqlite3'];

const hash = promisify(pbkdf2);

/** Each put is read back, as in a backend, so a shard never syncs on its own thread. */
async function timePuts({ put, get }: KeyedStore, first: number, seconds: number): Promise<number[]> {
  const times: number[] = [];
  const end = performance.now() + seconds * 1000;
  for (let number = first; times.length < MIN_PUTS || performance.now() < end; number++) {
    const startedAt = performance.now();
    await put(keyOf(number), valueOf(number, SIZE));
    times.push(performance.now() - startedAt);
    checkValue(number, SIZE, await get(keyOf(number)));
    await sleep(3);
  }
  return times.sort((a, b) => a - b);
}

export const scenarios = {
  async put({ path, seconds, store }: Context & { store: string }) {
    const subject = await KEYED_STORES[store](path);
    const idle = await timePuts(subject, 0, seconds);
    let isHashing = true;
    const hashers = Array.from({ length: HASHERS }, async () => {
      while (isHashing) await hash('password', 'salt', 150_000, 64, 'sha512');
    });
    const busy = await timePuts(subject, idle.length, seconds);
    isHashing = false;
    await Promise.all(hashers);
    await subject.close();
    return { idleMs: idle[idle.length >> 1], busyMs: busy[busy.length >> 1], worstMs: busy.at(-1) };
  },
};

export function run(runner: Runner): Report {
  const results = runner.compare('put', Object.fromEntries(STORES.map((store) => [store, { store }])));
  const rows = Object.entries(results).map(([store, { idleMs, busyMs, worstMs }]) => [
    store,
    ...[idleMs, busyMs, worstMs].map(milliseconds),
  ]);
  return { markdown: table(['One durable put', 'Idle, p50', 'Pool full, p50', 'Pool full, slowest'], rows) };
}
