// What the second phase costs: batches whose frees span two shards, beside batches that stay on one.
import { milliseconds, number, ratio, table } from '../format.ts';
import { forEachNumber, measureLoad } from '../load.ts';
import type { Context, Report, Runner } from '../runner.ts';
import { openShardkeep } from '../subjects.ts';
import { checkValue, KIB, valueOf } from '../values.ts';

const CALLERS = 64;
const ITEMS = 8;

export const scenarios = {
  async replace({ path, seconds, size, shardsPerBatch }: Context & { size: number; shardsPerBatch: number }) {
    const { store, keys, put } = await openShardkeep(path, size, { shards: 2 });
    // Each shard's keys wait in a pool, which is deep enough never to run dry.
    const pools: string[][] = [[], []];
    const toPool = (key: string) => pools[Number.parseInt(key)].push(key);
    await forEachNumber(16 * CALLERS * ITEMS, CALLERS, put);
    keys.forEach(toPool);

    const writes = new Array(ITEMS).fill(valueOf(0, size));
    let last: string[] = [];
    const load = await measureLoad(CALLERS, seconds, async (caller) => {
      const frees = writes.map((_, item) => pools[(caller + (item % shardsPerBatch)) % 2].pop() as string);
      const result = await store.blocks.batch({ writes, frees });
      if (result.freedBytes < ITEMS * size) throw new Error('A batch freed too little.');
      (last = result.keys).forEach(toPool);
    });
    for (const key of last) checkValue(0, size, await store.blocks.read(key));
    await store.close();
    return load;
  },
};

export function run(runner: Runner): Report {
  const rows = Object.entries({ '100 B': 100, '4 KiB': 4 * KIB }).map(([title, size]) => {
    const { one, two } = runner.compare('replace', {
      one: { size, shardsPerBatch: 1 },
      two: { size, shardsPerBatch: 2 },
    });
    const delay = milliseconds(Math.max(one.loopDelayP99Ms, two.loopDelayP99Ms));
    return [title, number(one.perSecond), number(two.perSecond), ratio(two.perSecond / one.perSecond), delay];
  });
  return {
    markdown: table(
      ['Value', 'One shard, a second', 'Two shards, a second', 'Ratio', 'Loop delay p99'],
      rows,
    ),
  };
}
