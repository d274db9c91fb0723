// Rates by the number of shards, and how much of the main thread they take.
import { number, percent, table } from '../format.ts';
import { measureLoad } from '../load.ts';
import type { Context, Report, Runner } from '../runner.ts';
import { openShardkeep } from '../subjects.ts';
import { KIB, randomBelow } from '../values.ts';

const CALLERS = 256;

export const scenarios = {
  async mix({ path, seconds, size, shards }: Context & { size: number; shards: number }) {
    const subject = await openShardkeep(path, size, { shards });
    let count = 0;
    const writes = await measureLoad(CALLERS, seconds, () => subject.put(count++));
    const reads = await measureLoad(CALLERS, seconds, () =>
      subject.check(randomBelow(Math.min(count, 65_536))),
    );
    await subject.close();
    return {
      writes: writes.perSecond,
      writeBusy: writes.mainBusy,
      reads: reads.perSecond,
      readBusy: reads.mainBusy,
    };
  },
};

export function run(runner: Runner): Report {
  const rows = Object.entries({ '100 B': 100, '4 KiB': 4 * KIB }).flatMap(([title, size]) => {
    const results = runner.compare(
      'mix',
      Object.fromEntries([1, 2, 4].map((shards) => [shards, { size, shards }])),
    );
    return Object.entries(results).map(([shards, { writes, writeBusy, reads, readBusy }]) => {
      return [title, shards, number(writes), percent(writeBusy), number(reads), percent(readBusy)];
    });
  });
  return {
    markdown: table(
      ['Value', 'Shards', 'Writes a second', 'Main thread busy', 'Reads a second', 'Main thread busy'],
      rows,
    ),
  };
}
