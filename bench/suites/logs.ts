// Append logs, beside a hand-written appender on `fs` with the same grouping and syncs.
import { open as openFile } from 'node:fs/promises';
import { join } from 'node:path';
import { open, type LogLocation, type LogOptions } from '../../dist/index.js';
import { mebibytes, milliseconds, number, ratio, table } from '../format.ts';
import { forEachNumber, measureLoad } from '../load.ts';
import type { Context, Report, Runner } from '../runner.ts';
import { checkValue, KIB, MIB, valueOf } from '../values.ts';

interface Appender {
  append(data: Buffer): Promise<LogLocation>;
  read(location: LogLocation): Promise<Buffer | undefined>;
  replay(each: (data: Buffer) => void, size: number): Promise<void>;
  close(): Promise<void>;
}

async function openShardkeep(path: string, options: LogOptions): Promise<Appender> {
  const store = await open(path);
  const log = await store.log('bench', options);
  return {
    append: (data) => log.append(data),
    read: (location) => log.read(location),
    async replay(each) {
      for await (const { data } of log.entries()) each(data);
    },
    close: () => store.close(),
  };
}

/** Whatever arrives in one tick, or during a sync, is one `writev` and one `fdatasync`. It has no checksums and no item boundaries. */
async function openByHand(path: string, { durability }: LogOptions): Promise<Appender> {
  const file = await openFile(join(path, 'log'), 'w+');
  let waiting: { data: Buffer; resolve: () => void }[] = [];
  let [end, written, unsynced, isWriting] = [0, 0, 0, false];
  const writeGroups = async (): Promise<void> => {
    while (waiting.length > 0) {
      const group = waiting;
      waiting = [];
      written += (
        await file.writev(
          group.map(({ data }) => data),
          written,
        )
      ).bytesWritten;
      // Buffered, it syncs as often as a log does by default.
      if (durability === 'sync' || (unsynced += group.length) % 1000 === 0) await file.datasync();
      for (const { resolve } of group) resolve();
    }
    isWriting = false;
  };
  const read = async ({ position, size }: LogLocation): Promise<Buffer> =>
    (await file.read(Buffer.allocUnsafe(size), 0, size, position)).buffer;
  return {
    read,
    append: (data) =>
      new Promise((resolve) => {
        const location = { index: 0, position: end, size: data.length };
        end += data.length;
        waiting.push({ data, resolve: () => resolve(location) });
        if (!isWriting) setImmediate(writeGroups);
        isWriting = true;
      }),
    async replay(each, size) {
      const step = Math.ceil((256 * KIB) / size) * size;
      for (let position = 0; position < end; position += step) {
        const part = await read({ index: 0, position, size: Math.min(step, end - position) });
        for (let start = 0; start < part.length; start += size) each(part.subarray(start, start + size));
      }
    },
    close: () => file.close(),
  };
}

const STORES = { shardkeep: openShardkeep, fs: openByHand };
type Case = Context & {
  store: keyof typeof STORES;
  size: number;
  callers: number;
  durability: 'sync' | 'buffered';
};

/** Half of the calls are reads of a random earlier item, if `readShare` says so. */
async function drive({ path, seconds, store, size, callers, durability }: Case, readShare: number) {
  const log = await STORES[store](path, { durability });
  // Every so many items, so that the list stays small.
  const stride = size < 64 * KIB ? 16 : 1;
  const kept: [number, LogLocation][] = [];
  let count = 0;
  const append = async (): Promise<void> => {
    const item = count++;
    const location = await log.append(valueOf(item, size));
    if (item % stride === 0) kept.push([item, location]);
  };
  const read = async (): Promise<void> => {
    const [item, location] = kept[Math.floor(Math.random() * kept.length)];
    checkValue(item, size, await log.read(location));
  };
  await append();
  const load = await measureLoad(callers, seconds, () => (Math.random() < readShare ? read() : append()));
  await forEachNumber(100, 1, read);
  await log.close();
  return load;
}

export const scenarios = {
  append: (parameters: Case) => drive(parameters, 0),
  mixed: (parameters: Case) => drive(parameters, 0.5),

  async replay({ path, store, size, callers }: Case) {
    const log = await STORES[store](path, { durability: 'sync' });
    const count = Math.ceil((512 * MIB) / size);
    await forEachNumber(count, callers, (item) => log.append(valueOf(item, size)));
    const startedAt = performance.now();
    let item = 0;
    await log.replay((data) => checkValue(item++, size, data), size);
    const perSecond = (item / (performance.now() - startedAt)) * 1000;
    await log.close();
    if (item !== count) throw new Error(`${item} of ${count} items were replayed.`);
    return { perSecond };
  },

  async memory({ path }: Context) {
    const log = await openShardkeep(path, {});
    const fill = async (bytes: number): Promise<number> => {
      await forEachNumber(bytes / KIB, 1024, (item) => log.append(valueOf(item, KIB)));
      globalThis.gc?.();
      return process.memoryUsage.rss();
    };
    const figures = { small: await fill(1e9), large: await fill(9e9) };
    await log.close();
    return figures;
  },
};

const ROWS = [
  ['Durable appends, 1 KiB, 256 callers', 'append', KIB, 256, 'sync'],
  ['Durable appends, 500 kB, 16 callers', 'append', 500_000, 16, 'sync'],
  ['Buffered appends, 1 KiB, 1 caller', 'append', KIB, 1, 'buffered'],
  ['Half reads, 1 KiB, 256 callers', 'mixed', KIB, 256, 'sync'],
  ['Half reads, 500 kB, 16 callers', 'mixed', 500_000, 16, 'sync'],
  ['Replay, 1 KiB', 'replay', KIB, 256, 'sync'],
  ['Replay, 500 kB', 'replay', 500_000, 16, 'sync'],
] as const;

export function run(runner: Runner): Report {
  const { row } = runner.settings;
  const rows = ROWS.filter(([name]) => row === undefined || name.includes(row)).map(
    ([name, scenario, size, callers, durability]) => {
      const cases = Object.keys(STORES).map((store) => [store, { store, size, callers, durability }]);
      const { shardkeep, fs } = runner.compare(scenario, Object.fromEntries(cases));
      const delay = scenario === 'replay' ? '' : milliseconds(shardkeep.loopDelayP99Ms);
      return [
        name,
        number(shardkeep.perSecond),
        number(fs.perSecond),
        ratio(shardkeep.perSecond / fs.perSecond),
        delay,
      ];
    },
  );
  const rates = table(['Items a second', 'shardkeep', 'By hand on `fs`', 'Ratio', 'Loop delay p99'], rows);
  if (row !== undefined) return { markdown: rates };
  const { small, large } = runner.compare('memory', { shardkeep: {} }).shardkeep;
  const memory = `The process takes ${mebibytes(small)} after 1 GB of 1 KiB items and ${mebibytes(large)} after 10 GB: ${ratio(large / small)}.`;
  return { markdown: `${rates}\n\n${memory}` };
}
