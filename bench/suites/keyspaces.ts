// Durable puts and gets of 100 B under random keys, beside lmdb and classic-level.
import { open } from '../../dist/index.js';
import { milliseconds, number, ratio, table } from '../format.ts';
import { forEachNumber, measureLoad } from '../load.ts';
import type { Context, Report, Runner } from '../runner.ts';
import { checkValue, MIB, randomBelow, valueOf } from '../values.ts';

const SIZE = 100;
const CALLERS = 256;
const COUNT = 200_000;

/** Scatters ascending numbers over the key space, one to one. */
function keyOf(number: number): string {
  return `key:${(Math.imul(number, 0x9e3779b1) >>> 0).toString(16).padStart(8, '0')}`;
}

async function openLmdb(path: string, overlappingSync: boolean) {
  const db = (await import('lmdb')).open({ path, encoding: 'binary', overlappingSync });
  const put = (key: string, value: Buffer) =>
    overlappingSync ? db.put(key, value).then(() => db.flushed) : db.put(key, value);
  return { put, get: async (key: string) => db.getBinary(key), close: () => db.close() };
}

const STORES = {
  async shardkeep(path: string) {
    const store = await open(path);
    const keyspace = await store.keyspace<Buffer>('values', { values: 'bytes' });
    return {
      put: (key: string, value: Buffer) => keyspace.put(key, value),
      get: (key: string) => keyspace.get(key),
      close: () => store.close(),
    };
  },
  lmdb: (path: string) => openLmdb(path, false),
  'lmdb, overlapping sync': (path: string) => openLmdb(path, true),
  async 'classic-level'(path: string) {
    const { ClassicLevel } = await import('classic-level');
    const db = new ClassicLevel<string, Buffer>(path, {
      valueEncoding: 'buffer',
      compression: false,
      writeBufferSize: 64 * MIB,
    });
    return {
      put: (key: string, value: Buffer) => db.put(key, value),
      get: (key: string) => db.get(key),
      settle: () => db.compactRange('a', 'z'),
      close: () => db.close(),
    };
  },
};

type Parameters = Context & { store: keyof typeof STORES };

export const scenarios = {
  async put({ path, seconds, store }: Parameters) {
    const { put, get, close } = await STORES[store](path);
    let count = 0;
    const load = await measureLoad(CALLERS, seconds, () => put(keyOf(count), valueOf(count++, SIZE)));
    await forEachNumber(1000, 4, async (sample) =>
      checkValue(count - 1 - sample, SIZE, await get(keyOf(count - 1 - sample))),
    );
    await close();
    return load;
  },

  async get({ path, seconds, store }: Parameters) {
    const subject = await STORES[store](path);
    await forEachNumber(COUNT, 1024, (number) => subject.put(keyOf(number), valueOf(number, SIZE)));
    if ('settle' in subject) await subject.settle();
    const check = (number: number) =>
      subject.get(keyOf(number)).then((value) => checkValue(number, SIZE, value));
    const load = await measureLoad(CALLERS, seconds, () => check(randomBelow(COUNT)));
    await subject.close();
    return load;
  },
};

export function run(runner: Runner): Report {
  const rows = [
    ['Durable puts', 'put', ['lmdb', 'lmdb, overlapping sync']],
    ['Gets', 'get', ['classic-level']],
  ] as const;
  const cells = rows.map(([title, scenario, peers]) => {
    const { shardkeep, ...others } = runner.compare(
      scenario,
      Object.fromEntries(['shardkeep', ...peers].map((store) => [store, { store }])),
    );
    const peer = Math.max(...Object.values(others).map(({ perSecond }) => perSecond));
    return [
      title,
      number(shardkeep.perSecond),
      `${number(peer)} ${peers[0]}`,
      ratio(shardkeep.perSecond / peer),
      milliseconds(shardkeep.loopDelayP99Ms),
    ];
  });
  return {
    markdown: table(['Operation', 'shardkeep, a second', 'Peer, a second', 'Ratio', 'Loop delay p99'], cells),
  };
}
