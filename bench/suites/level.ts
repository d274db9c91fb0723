// A lone caller's small batches through the Level adapter, with no sync awaited, beside classic-level's defaults.
import { ClassicLevel } from 'classic-level';
import { ShardkeepLevel } from '../../dist/adapters/level/index.js';
import { number, ratio, table } from '../format.ts';
import { keyOf } from '../keyed-stores.ts';
import { measureLoad } from '../load.ts';
import type { Context, Report, Runner } from '../runner.ts';
import { checkValue, valueOf } from '../values.ts';

const SIZE = 100;
const BATCH = 10;
const OPTIONS = { valueEncoding: 'buffer' };

export const scenarios = {
  async batch({ path, seconds, store }: Context & { store: string }) {
    const db =
      store === 'shardkeep'
        ? new ShardkeepLevel<string, Buffer>(path, { ...OPTIONS, durability: 'buffered' })
        : new ClassicLevel<string, Buffer>(path, OPTIONS);
    await db.open();
    let count = 0;
    const put = () => ({ type: 'put' as const, key: keyOf(count), value: valueOf(count++, SIZE) });
    const load = await measureLoad(1, seconds, () => db.batch(Array.from({ length: BATCH }, put)));
    for (const last of [0, count - 1]) checkValue(last, SIZE, await db.get(keyOf(last)));
    await db.close();
    return load;
  },
};

export function run(runner: Runner): Report {
  const { shardkeep, peer } = runner.compare('batch', {
    shardkeep: { store: 'shardkeep' },
    peer: { store: 'classic-level' },
  });
  const rows = Object.entries({ Cold: 'coldPerSecond', Warm: 'perSecond' }).map(([title, rate]) => [
    title,
    number(shardkeep[rate]),
    number(peer[rate]),
    ratio(shardkeep[rate] / peer[rate]),
  ]);
  return { markdown: table(['Batches of 10 a second', 'shardkeep', 'classic-level', 'Ratio'], rows) };
}
