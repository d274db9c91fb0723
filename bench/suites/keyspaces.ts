// Writes and reads of 100 B values under random keys, beside the peers.
import { join } from 'node:path';
import { milliseconds, number, ratio, table } from '../format.ts';
import {
  KEYED_STORES,
  keyOf,
  numberOf,
  openClassicLevel,
  type Entry,
  type KeyedStore,
} from '../keyed-stores.ts';
import { forEachNumber, measureLoad, measureWhile, until, type Load } from '../load.ts';
import { newerNode } from '../newer-node.ts';
import type { Context, Report, Runner } from '../runner.ts';
import { checkValue, randomBelow, valueOf } from '../values.ts';

const SIZE = 100;
const COUNT = 500_000;
const BATCH = 10_000;
const RANGE = 10;
/** A store that is stopped early has been measured with fewer keys, which is in its favour. */
const MAX_FILL_MS = 6000;

type Parameters = Context & { store: string };

function entryOf(number: number): Entry {
  return [keyOf(number), valueOf(number, SIZE)];
}

function entriesFrom(first: number): Entry[] {
  return Array.from({ length: BATCH }, (_, index) => entryOf(first + index));
}

/** Checking every value of a scan would cost more than reading it. */
function checkEntry([key, value]: Entry): void {
  if (value.length !== SIZE || key.endsWith('00')) checkValue(numberOf(key), SIZE, value);
}

async function fill({ batch }: Pick<KeyedStore, 'batch'>): Promise<void> {
  for (let first = 0; first < COUNT; first += BATCH) await batch(entriesFrom(first));
}

/** `measure` says how many of the keys it has written. */
async function withEmptyStore(
  { path, store }: Parameters,
  measure: (subject: KeyedStore) => Promise<[Load, written: number]>,
): Promise<Load> {
  const subject = await KEYED_STORES[store](path);
  const [load, written] = await measure(subject);
  await forEachNumber(1000, 4, async (sample) => {
    const number = Math.floor((sample * written) / 1000);
    checkValue(number, SIZE, await subject.get(keyOf(number)));
  });
  await subject.close();
  return load;
}

function withStore(parameters: Parameters, measure: (subject: KeyedStore) => Promise<Load>): Promise<Load> {
  return withEmptyStore(parameters, async (subject) => {
    await fill(subject);
    await subject.settle?.();
    return [await measure(subject), COUNT];
  });
}

/** Times the writing of all the keys into an empty store, and then of as many again. Each call writes `step` of them. */
function measureFilling(
  parameters: Parameters,
  [callers, step]: [number, number],
  write: (subject: KeyedStore, first: number) => unknown,
): Promise<Load> {
  let next = 0;
  return withEmptyStore(parameters, async (subject) => {
    const call = async (): Promise<unknown> => write(subject, (next += step) - step);
    const fillMore = async (): Promise<Load> => {
      const [end, isEarly] = [next + COUNT, until(MAX_FILL_MS)];
      return times(step, await measureWhile(callers, (now) => next < end && isEarly(now), call));
    };
    const cold = await fillMore();
    return [{ ...(await fillMore()), coldPerSecond: cold.perSecond, coldDelayMs: cold.loopDelayP99Ms }, next];
  });
}

function times(factor: number, load: Load): Load {
  return { ...load, perSecond: factor * load.perSecond };
}

export const scenarios = {
  put: (parameters: Parameters) =>
    measureFilling(parameters, [256, 1], ({ put }, number) => put(...entryOf(number))),

  batch: (parameters: Parameters) =>
    measureFilling(parameters, [1, BATCH], ({ batch }, first) => batch(entriesFrom(first))),

  overwrite: (parameters: Parameters) =>
    withStore(parameters, ({ put }) =>
      measureLoad(256, parameters.seconds, () => put(...entryOf(randomBelow(COUNT)))),
    ),

  get: (parameters: Parameters) =>
    withStore(parameters, ({ get }) =>
      measureLoad(256, parameters.seconds, () => {
        const number = randomBelow(COUNT);
        return (get(keyOf(number)) as Promise<Buffer>).then((value) => checkValue(number, SIZE, value));
      }),
    ),

  scan: (parameters: Parameters) =>
    withStore(parameters, async ({ scan }) => {
      const scanAll = async (): Promise<void> => {
        let count = 0;
        await scan?.('', Infinity, (entry) => (count++, checkEntry(entry)));
        if (count !== COUNT) throw new Error(`A scan found ${count} entries.`);
      };
      return times(COUNT, await measureLoad(1, parameters.seconds, scanAll));
    }),

  range: (parameters: Parameters) =>
    withStore(parameters, ({ scan }) =>
      measureLoad(64, parameters.seconds, () => scan?.(keyOf(randomBelow(COUNT)), RANGE, checkEntry)),
    ),

  /** Both through the interface of abstract-level. */
  async seek({ path, seconds, store }: Parameters) {
    const { ShardkeepLevel } = await import('../../dist/adapters/level/index.js');
    const db =
      store === 'shardkeep'
        ? new ShardkeepLevel<string, Buffer>(path, { valueEncoding: 'buffer' })
        : (await openClassicLevel(join(path, 'db'))).db;
    await fill({
      batch: (entries) => db.batch(entries.map(([key, value]) => ({ type: 'put', key, value }))),
    });
    await db.compactRange('a', 'z');
    const iterator = db.iterator();
    const load = await measureLoad(1, seconds, async () => {
      const number = randomBelow(COUNT);
      iterator.seek(keyOf(number));
      checkValue(number, SIZE, (await iterator.next())?.[1]);
    });
    await db.close();
    return load;
  },
};

const WRITERS = Object.keys(KEYED_STORES).filter((store) => store !== 'RocksDB' || newerNode() !== undefined);
const READERS = ['shardkeep', 'classic-level'];

const ROWS = [
  ['Durable puts, 256 callers', 'put', WRITERS],
  ['Entries in durable batches of 10,000', 'batch', WRITERS],
  ['Durable overwrites, 256 callers', 'overwrite', WRITERS],
  ['Gets, 256 callers', 'get', READERS],
  ['Entries of a full scan', 'scan', READERS],
  ['Ranges of 10, 64 callers', 'range', READERS],
  ['`seek` and `next`, 1 caller', 'seek', READERS],
] as const;

type Rates = Record<string, number>;

function cellsOf(title: string, rates: Rates, delayMs: number, hasBest: boolean): string[] {
  const [best] = Object.keys(rates)
    .slice(1)
    .sort((a, b) => rates[b] - rates[a]);
  const against = (peer: string): string => (peer in rates ? ratio(rates.shardkeep / rates[peer]) : '');
  const againstBest = hasBest ? `${against(best)} ${best?.split(',')[0] ?? ''}` : '';
  return [title, number(rates.shardkeep), against('classic-level'), againstBest, milliseconds(delayMs)];
}

export function run(runner: Runner): Report {
  const { row: only, store } = runner.settings;
  const cells = ROWS.filter(([, scenario]) => (only ?? scenario) === scenario).flatMap(
    ([title, scenario, stores]) => {
      const names = stores.filter((name) => store === undefined || [store, 'shardkeep'].includes(name));
      const results = runner.compare(
        scenario,
        Object.fromEntries(
          names.map((name) => [name, { store: name, node: name === 'RocksDB' ? newerNode() : undefined }]),
        ),
      );
      const row = (suffix: string, rate: string, delay: string): string[] => {
        const rates = Object.fromEntries(names.map((name) => [name, results[name][rate]]));
        return cellsOf(title + suffix, rates, results.shardkeep[delay], stores === WRITERS);
      };
      if (!('coldDelayMs' in results.shardkeep)) return [row('', 'perSecond', 'loopDelayP99Ms')];
      return [row(', cold', 'coldPerSecond', 'coldDelayMs'), row(', warm', 'perSecond', 'loopDelayP99Ms')];
    },
  );
  return {
    markdown: table(['Operation', 'A second', '÷ classic-level', '÷ best peer', 'Loop delay p99'], cells),
  };
}
