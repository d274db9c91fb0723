// How the time and the memory of a load grow with its file, in each format.
import { createReadStream, createWriteStream } from 'node:fs';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { createGzip } from 'node:zlib';
import { open, type LoadOptions } from '../../dist/index.js';
import { mebibytes, number, ratio, table } from '../format.ts';
import type { Context, Report, Runner } from '../runner.ts';

const MEGABYTES = [20, 200];
const ITEMS_AT_ONCE = 200;

interface Source {
  file: string;
  options?: LoadOptions;
  start?: string;
  line: (number: number) => string;
  end?: string;
  /** How many items so many lines leave. */
  kept?: (lines: number) => number;
  isStream?: boolean;
}

function orderOf(id: number) {
  const note = `Leave it at the door of number ${id % 977}, and ring twice. Nobody is at home before five.`;
  return {
    id,
    name: `Zoë ${id}`,
    email: `user${id}@example.com`,
    total: (id % 99_991) / 100,
    paid: id % 3 > 0,
    note,
  };
}

const json = (id: number, more = {}): string => JSON.stringify({ ...orderOf(id), ...more });
const element = (id: number): string => `${id === 0 ? '' : ','}${json(id)}\n`;

const CSV: Source = {
  file: 'orders.csv',
  start: `${Object.keys(orderOf(0)).join()}\r\n`,
  line(id) {
    const { note, ...others } = orderOf(id);
    return `${Object.values(others).join()},"${note}"\r\n`;
  },
};

const SOURCES: Record<string, Source> = {
  NDJSON: { file: 'orders.ndjson', line: (id) => `${json(id)}\n` },
  'JSON, by `path`': {
    file: 'orders.json',
    options: { path: 'orders' },
    start: '{"orders":[',
    line: element,
    end: ']}',
  },
  'Extended JSON': {
    file: 'orders.ejson',
    line: (id) =>
      `${json(id, { _id: { $oid: id.toString(16).padStart(24, '0') }, at: { $date: new Date(id * 1000) } })}\n`,
  },
  'NeDB, every fourth line an update': {
    file: 'orders.db',
    options: { format: 'nedb' },
    line: (id) => `${json(id, { _id: String(id % 4 === 3 ? id - 3 : id).padStart(16, 'x') })}\n`,
    kept: (lines) => lines - Math.floor(lines / 4),
  },
  CSV,
  'CSV, from a stream': { ...CSV, isStream: true },
  'CSV with gzip': { ...CSV, file: 'orders.csv.gz' },
};

/** Returns how many lines it took to reach that size, before any compression. */
async function writeSource(
  file: string,
  { start = '', line, end = '' }: Source,
  bytes: number,
): Promise<number> {
  let lines = 0;
  function* parts(): Generator<string> {
    yield start;
    for (let written = 0; written < bytes;) {
      const part = Array.from({ length: ITEMS_AT_ONCE }, () => line(lines++)).join('');
      written += Buffer.byteLength(part);
      yield part;
    }
    yield end;
  }
  const target = createWriteStream(file);
  await (file.endsWith('.gz') ? pipeline(parts, createGzip({ level: 1 }), target) : pipeline(parts, target));
  return lines;
}

export const scenarios = {
  async load({ path, name, megabytes }: Context & { name: string; megabytes: number }) {
    const source = SOURCES[name];
    const file = join(path, source.file);
    const lines = await writeSource(file, source, megabytes * 1e6);
    const store = await open(join(path, 'store'));
    const orders = await store.collection('orders');
    const startedAt = performance.now();
    await orders.load(source.isStream ? createReadStream(file) : file, source.options);
    const figures = {
      seconds: (performance.now() - startedAt) / 1000,
      peakBytes: process.resourceUsage().maxRSS * 1024,
    };
    if ((await orders.count()) !== (source.kept?.(lines) ?? lines)) throw new Error('The count is wrong.');
    await store.close();
    return figures;
  },
};

export function run(runner: Runner): Report {
  const names = Object.keys(SOURCES).filter((name) => name.includes(runner.settings.row ?? ''));
  const rows = names.map((name) => {
    const cases = MEGABYTES.map((megabytes) => [`${name}, ${megabytes} MB`, { name, megabytes }]);
    const [small, large] = Object.values(runner.compare('load', Object.fromEntries(cases)));
    return [
      name,
      `${number(small.seconds)} s`,
      `${number(large.seconds)} s (${ratio(large.seconds / small.seconds)})`,
      mebibytes(small.peakBytes),
      `${mebibytes(large.peakBytes)} (${ratio(large.peakBytes / small.peakBytes)})`,
    ];
  });
  return {
    markdown: table(['Format', '20 MB', '200 MB', 'Peak memory, 20 MB', 'Peak memory, 200 MB'], rows),
  };
}
