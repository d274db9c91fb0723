// How a keyspace's rates, memory, opening time and space change with its size, in a small heap.
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { bringIntoPageCache, diskBytes } from '../footprint.ts';
import { mebibytes, milliseconds, number, ratio, table } from '../format.ts';
import { keyOf, openKeyspace, type Entry } from '../keyed-stores.ts';
import { measureLoad, measureWhile } from '../load.ts';
import type { Context, Report, Runner } from '../runner.ts';
import { checkValue, randomBelow, valueOf } from '../values.ts';

const SIZE = 100;
const ENTRY_BYTES = SIZE + keyOf(0).length;
const CALLERS = 256;
const BATCH = 1000;
/** Enough to take in many flushes and merges. */
const TIMED_PUTS = 1_000_000;
const COUNTS = [0, 2_000_000, 20_000_000];
const OVERWRITTEN_KEYS = 200_000;

type Subject = Awaited<ReturnType<typeof openKeyspace>>;

function entryOf(number: number): Entry {
  return [keyOf(number), valueOf(number, SIZE)];
}

async function fill({ batch }: Subject, count: number, numberAt = (index: number) => index): Promise<void> {
  for (let first = 0; first < count; first += BATCH)
    await batch(Array.from({ length: BATCH }, (_, index) => entryOf(numberAt(first + index))));
}

/** What the process has passed to `write`, with the zeros that the WAL is written ahead with. */
function writtenBytes(): number {
  return Number(/wchar: (\d+)/.exec(readFileSync('/proc/self/io', 'utf8'))?.[1]);
}

/** In a new process, up to the first answer from every shard's files. */
function measureOpening(path: string): number {
  const script = `
    const { open } = await import(${JSON.stringify(new URL('../../dist/index.js', import.meta.url))});
    const startedAt = performance.now();
    const store = await open(${JSON.stringify(path)});
    await (await store.keyspace('values')).getMany(${JSON.stringify([1, 2, 3, 4].map(keyOf))});
    console.log(performance.now() - startedAt);
    await store.close();`;
  const run = () =>
    Number(execFileSync(process.execPath, ['--input-type=module', '-e', script], { encoding: 'utf8' }));
  return [run(), run(), run()].sort((a, b) => a - b)[1];
}

export const scenarios = {
  async grow({ path, seconds, count }: Context & { count: number }) {
    const subject = await openKeyspace(path);
    let figures = {};
    if (count > 0) {
      let written = count - TIMED_PUTS;
      await fill(subject, written);
      const puts = await measureWhile(
        CALLERS,
        () => written < count,
        () => subject.put(...entryOf(written++)),
      );
      bringIntoPageCache(path);
      const gets = await measureLoad(CALLERS, seconds, () => {
        const number = randomBelow(count);
        return subject.get(keyOf(number)).then((value) => checkValue(number, SIZE, value));
      });
      if ((await subject.keyspace.count()) !== written) throw new Error('The count is wrong.');
      figures = { puts: puts.perSecond, p99Ms: puts.p99Ms, gets: gets.perSecond };
    }
    await subject.close();
    return {
      ...figures,
      peakBytes: process.resourceUsage().maxRSS * 1024,
      writtenBytes: writtenBytes(),
      diskBytes: diskBytes(path),
      openMs: measureOpening(path),
    };
  },

  async overwrite({ path }: Context) {
    const subject = await openKeyspace(path);
    await fill(subject, OVERWRITTEN_KEYS);
    await fill(subject, 25 * OVERWRITTEN_KEYS, () => randomBelow(OVERWRITTEN_KEYS));
    await subject.close();
    return { diskBytes: diskBytes(path), writtenBytes: writtenBytes() };
  },
};

export function run(runner: Runner): Report {
  const flags = ['--max-old-space-size=128'];
  const results = runner.compare(
    'grow',
    Object.fromEntries(COUNTS.map((count) => [count, { count }])),
    flags,
  );
  const [empty, small] = COUNTS.map((count) => results[count]);
  const rows = COUNTS.map((count) => {
    const { puts, p99Ms, gets, peakBytes, writtenBytes, diskBytes, openMs } = results[count];
    const [opening, memory] = [
      `${milliseconds(openMs)} (${ratio(openMs / empty.openMs)})`,
      mebibytes(peakBytes),
    ];
    if (count === 0) return ['0', '', '', '', opening, memory, '', ''];
    return [
      number(count),
      `${number(puts)} (${ratio(puts / small.puts)})`,
      milliseconds(p99Ms),
      `${number(gets)} (${ratio(gets / small.gets)})`,
      opening,
      memory,
      ratio(writtenBytes / (count * ENTRY_BYTES)),
      ratio(diskBytes / (count * ENTRY_BYTES)),
    ];
  });
  const header = [
    'Keys',
    'Puts a second',
    'Put p99',
    'Gets a second',
    'Opening',
    'Peak memory',
    'Written ÷ put',
    'Disk ÷ live',
  ];
  const { diskBytes, writtenBytes } = runner.compare('overwrite', { store: {} }, flags).store;
  const liveBytes = OVERWRITTEN_KEYS * ENTRY_BYTES;
  const overwriting =
    `After ${number(OVERWRITTEN_KEYS)} keys (${mebibytes(liveBytes)}) have been overwritten 25 times, the closed store takes ` +
    `${mebibytes(diskBytes)}, and ${number(writtenBytes / (26 * liveBytes))} bytes have been written for each byte put.`;
  return { markdown: `${table(header, rows)}\n\n${overwriting}` };
}
