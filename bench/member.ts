// A process that has a store open beside others, and does what its parent asks.
import { stat } from 'node:fs/promises';
import { open, type Store } from '../dist/index.js';
import { KEYED_STORES, keyOf, openKeyspace, type KeyedStore } from './keyed-stores.ts';
import { measureWhile, until, type Load } from './load.ts';
import { threadIds, threadMs } from './thread-times.ts';
import { checkValue, valueOf } from './values.ts';

const SIZE = 100;
/** Each process has this many keys to itself. */
const KEYS_EACH = 100_000_000;

let owned: Store | undefined;
let coordinator: number;
let subject: KeyedStore | undefined;
let [first, next] = [0, 0];

export const actions = {
  async own(path: string): Promise<void> {
    // With libuv's pool running, the next thread to start is the coordinator's.
    await stat(path);
    const earlier = new Set(threadIds());
    owned = await open(path, { shared: true });
    [coordinator] = threadIds().filter((id) => !earlier.has(id));
  },

  /** The CPU time so far. */
  times(): { coordinatorMs: number; processMs: number } {
    const { user, system } = process.cpuUsage();
    return { coordinatorMs: threadMs(coordinator), processMs: (user + system) / 1000 };
  },

  async join(path: string, store: string, place: number): Promise<void> {
    subject = await (store === 'shardkeep'
      ? openKeyspace(path, { shared: true })
      : KEYED_STORES[store](path));
    first = next = place * KEYS_EACH;
  },

  put(callers: number, ms: number): Promise<Load> {
    return measureWhile(callers, until(ms), () => subject?.put(keyOf(next), valueOf(next++, SIZE)));
  },

  async close(): Promise<void> {
    if (subject !== undefined)
      for (const number of [first, next - 1]) checkValue(number, SIZE, await subject.get(keyOf(number)));
    await (subject ?? owned)?.close();
  },
};

process.on('message', async ([name, ...args]: [keyof typeof actions, ...unknown[]]) => {
  process.send?.([await Reflect.apply(actions[name], actions, args)]);
});
process.on('disconnect', () => process.exit());
