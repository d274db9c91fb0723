// Durable writes and random reads, beside lmdb, classic-level, better-sqlite3 and the bare disk.
import { barChart } from '../chart.ts';
import { diskBytes, watchPeakMemory } from '../footprint.ts';
import { mebibytes, milliseconds, number, ratio, table } from '../format.ts';
import { forEachNumber, measureLoad } from '../load.ts';
import type { Context, Figures, Report, Runner } from '../runner.ts';
import { fill, SUBJECTS } from '../subjects.ts';
import { KIB, MIB, randomBelow } from '../values.ts';

/** `count` is the number of values that the reads choose from. */
const ROWS = {
  lone: { title: '100 B, 1 caller', size: 100, callers: 1, count: 200_000 },
  '100b': { title: '100 B, 256 callers', size: 100, callers: 256, count: 200_000 },
  '4k': { title: '4 KiB, 256 callers', size: 4 * KIB, callers: 256, count: 65_536 },
  '64k': { title: '64 KiB, 64 callers', size: 64 * KIB, callers: 64, count: 4096 },
  '1m': { title: '1 MiB, 16 callers', size: MIB, callers: 16, count: 256 },
};
const PEERS = ['lmdb', 'classic-level', 'better-sqlite3'];

type Parameters = Context & (typeof ROWS)['lone'] & { store: string };
type Results = Record<string, Record<string, Figures>>;

export const scenarios = {
  async write({ path, seconds, store, size, callers }: Parameters) {
    const peakMemory = watchPeakMemory();
    const subject = await SUBJECTS[store](path, size);
    let count = 0;
    const load = await measureLoad(callers, seconds, () => subject.put(count++));
    const memoryBytes = peakMemory();
    await forEachNumber(Math.min(count, 1000), 4, () => subject.check(randomBelow(count)));
    await subject.close();
    return { ...load, memoryBytes };
  },

  async read({ path, seconds, store, size, callers, count }: Parameters) {
    const peakMemory = watchPeakMemory();
    const subject = await SUBJECTS[store](path, size);
    await fill(subject, count, size);
    const load = await measureLoad(callers, seconds, () => subject.check(randomBelow(count)));
    const memoryBytes = peakMemory();
    await subject.close();
    return { ...load, memoryBytes, diskBytes: diskBytes(path) };
  },
};

export function run(runner: Runner): Report {
  const { row: onlyRow, store: onlyStore } = runner.settings;
  const rows = Object.entries(ROWS).filter(([name]) => name === (onlyRow ?? name));
  const stores = Object.keys(SUBJECTS).filter((name) => name === (onlyStore ?? name));
  if (rows.length === 0) throw new Error(`--row must be one of ${Object.keys(ROWS).join(', ')}.`);
  if (stores.length === 0) throw new Error(`--store must be one of ${Object.keys(SUBJECTS).join('; ')}.`);

  const writes: Results = {};
  const reads: Results = {};
  for (const [, row] of rows) {
    const cases = (names: string[]) => Object.fromEntries(names.map((store) => [store, { ...row, store }]));
    writes[row.title] = fastestSetUps(runner.compare('write', cases(stores)));
    reads[row.title] = runner.compare(
      'read',
      cases(stores.filter((name) => ['shardkeep', ...PEERS].includes(name))),
    );
  }

  const details = ['### Durable writes', detailTable(writes), '### Reads', detailTable(reads)];
  if (onlyStore !== undefined) return { markdown: details.join('\n\n') };
  const chart = barChart([
    { title: 'Durable writes a second', rows: ratesOf(writes) },
    { title: 'Reads a second', rows: ratesOf(reads) },
  ]);
  return {
    markdown: [...ratioTables(writes, reads), ...details].join('\n\n'),
    charts: { 'performance.svg': chart },
  };
}

/** Another set-up may be the faster one when cold. */
function fastestSetUps(results: Record<string, Figures>): Record<string, Figures> {
  const fastest: Record<string, Figures> = {};
  for (const [name, figures] of Object.entries(results)) {
    const [store] = name.split(',');
    const other = fastest[store] ?? figures;
    const coldPerSecond = Math.max(figures.coldPerSecond, other.coldPerSecond);
    fastest[store] = { ...(figures.perSecond > other.perSecond ? figures : other), coldPerSecond };
  }
  return fastest;
}

function ratesOf(results: Results): Record<string, Record<string, number>> {
  const rates = (row: Record<string, Figures>) =>
    Object.entries(row).map(([store, { perSecond }]) => [store, perSecond]);
  return Object.fromEntries(
    Object.entries(results).map(([title, row]) => [title, Object.fromEntries(rates(row))]),
  );
}

function against(row: Record<string, Figures>, peer: string, rate = 'perSecond'): string {
  return ratio(row.shardkeep[rate] / row[peer][rate]);
}

function againstBest(row: Record<string, Figures>, rate: string): string {
  const [best] = PEERS.toSorted((a, b) => row[b][rate] - row[a][rate]);
  return `${against(row, best, rate)} ${best}`;
}

function ratioTables(writes: Results, reads: Results): string[] {
  const writeRows = Object.entries(writes).map(([title, row]) => [
    title,
    againstBest(row, 'coldPerSecond'),
    againstBest(row, 'perSecond'),
    against(row, 'bare disk'),
  ]);
  const readRows = Object.entries(reads).map(([title, row]) => [
    title,
    against(row, 'classic-level', 'coldPerSecond'),
    against(row, 'classic-level'),
    againstBest(row, 'perSecond'),
  ]);
  return [
    table(['Durable writes', '÷ best peer, cold', '÷ best peer, warm', '÷ bare disk, warm'], writeRows),
    table(['Reads', '÷ classic-level, cold', '÷ classic-level, warm', '÷ best peer, warm'], readRows),
  ];
}

function detailTable(results: Results): string {
  const rows = Object.entries(results).flatMap(([title, row]) =>
    Object.entries(row).map(([store, figures], index) => [
      index === 0 ? title : '',
      store,
      number(figures.perSecond),
      ...[figures.p50Ms, figures.p99Ms, figures.loopDelayP99Ms].map(milliseconds),
      ...[figures.memoryBytes, figures.diskBytes].filter((bytes) => bytes !== undefined).map(mebibytes),
    ]),
  );
  const header = ['Value', 'Store', 'A second', 'p50', 'p99', 'Loop delay p99', 'Peak memory', 'Disk'];
  return table(header.slice(0, rows[0]?.length), rows);
}
