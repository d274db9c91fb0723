// How rates, opening time and memory change with the number of blocks.
import { execFileSync } from 'node:child_process';
import { I_KNOW_WHAT_I_AM_DOING } from '../../dist/index.js';
import { diskBytes } from '../footprint.ts';
import { mebibytes, milliseconds, number, ratio, table } from '../format.ts';
import { measureLoad, measureWhile } from '../load.ts';
import type { Context, Report, Runner } from '../runner.ts';
import { fill, openShardkeep } from '../subjects.ts';
import { randomBelow } from '../values.ts';

const SIZE = 100;
const CALLERS = 256;
const TIMED_WRITES = 100_000;
const COUNTS = [0, 200_000, 1_000_000, 2_000_000];

/** In a new process, so that neither warm code nor the memory of the filling counts. */
function measureOpening(path: string): { openMs: number; memoryBytes: number } {
  const script = `
    const { open } = await import(${JSON.stringify(new URL('../../dist/index.js', import.meta.url))});
    const startedAt = performance.now();
    const store = await open(${JSON.stringify(path)});
    console.log(JSON.stringify({ openMs: performance.now() - startedAt, memoryBytes: process.memoryUsage.rss() }));
    await store.close();`;
  return JSON.parse(
    execFileSync(process.execPath, ['--input-type=module', '-e', script], { encoding: 'utf8' }),
  );
}

export const scenarios = {
  async grow({ path, seconds, count }: Context & { count: number }) {
    const subject = await openShardkeep(path, SIZE);
    let rates = {};
    if (count > 0) {
      // Otherwise the smaller stores would be measured on colder code.
      await measureLoad(CALLERS, 1, () => subject.put(0));
      await subject.store.dataFiles.deleteAll(I_KNOW_WHAT_I_AM_DOING);
      let written = count - TIMED_WRITES;
      await fill(subject, written, SIZE);
      const writes = await measureWhile(
        CALLERS,
        () => written < count,
        () => subject.put(written++),
      );
      const reads = await measureLoad(CALLERS, seconds, () => subject.check(randomBelow(count)));
      rates = { writes: writes.perSecond, reads: reads.perSecond };
    }
    await subject.close();
    return { ...rates, ...measureOpening(path), checkpointBytes: diskBytes(path, /checkpoint/) };
  },
};

export function run(runner: Runner): Report {
  const results = runner.compare('grow', Object.fromEntries(COUNTS.map((count) => [count, { count }])));
  const [empty, small] = COUNTS.map((count) => results[count]);
  const rows = COUNTS.map((count) => {
    const { writes, reads, openMs, memoryBytes, checkpointBytes } = results[count];
    const opening = `${milliseconds(openMs)} (${ratio(openMs / empty.openMs)})`;
    if (count === 0) return ['0', '', '', opening, mebibytes(memoryBytes), '', ''];
    return [
      number(count),
      `${number(writes)} (${ratio(writes / small.writes)})`,
      `${number(reads)} (${ratio(reads / small.reads)})`,
      opening,
      mebibytes(memoryBytes),
      `${number((memoryBytes - empty.memoryBytes) / count)} B`,
      `${number(checkpointBytes / count)} B`,
    ];
  });
  const header = [
    'Blocks',
    'Writes a second',
    'Reads a second',
    'Opening',
    'Process memory',
    'Memory a block',
    'Index on disk a block',
  ];
  return { markdown: table(header, rows) };
}
