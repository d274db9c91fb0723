// Read latency while the store compacts or checkpoints, beside the same load while it does neither.
import { statSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { mebibytes, milliseconds, number, ratio, table } from '../format.ts';
import { measureLoad, measureWhile, until } from '../load.ts';
import type { Context, Report, Runner } from '../runner.ts';
import { fill, openShardkeep } from '../subjects.ts';
import { KIB, randomBelow, valueOf } from '../values.ts';

const SIZE = 4 * KIB;
const COUNT = 200_000;
const READERS = 64;

export const scenarios = {
  async compaction({ path, seconds }: Context) {
    const subject = await openShardkeep(path, SIZE);
    await fill(subject, COUNT, SIZE);
    const isKept = (number: number): boolean => number % 8 < 4;
    await subject.store.blocks.batch({ frees: subject.keys.filter((_, number) => !isKept(number)) });
    const read = () => subject.check(8 * randomBelow(COUNT / 8) + randomBelow(4));

    const without = await measureLoad(READERS, seconds, read);
    const startedAt = performance.now();
    let compacting = true;
    const compaction = subject.store.dataFiles.compactAll().finally(() => (compacting = false));
    const during = await measureWhile(READERS, () => compacting, read);
    await compaction;
    const copiedPerSecond = ((COUNT / 2) * SIZE * 1000) / (performance.now() - startedAt);
    await subject.close();
    return {
      withoutMs: without.p99Ms,
      duringMs: during.p99Ms,
      loopDelayP99Ms: during.loopDelayP99Ms,
      copiedPerSecond,
    };
  },

  /** One steady stream of writes runs throughout. Each read is counted by whether a checkpoint was under way. */
  async checkpoints({ path, seconds }: Context) {
    const subject = await openShardkeep(path, SIZE);
    const { blocks, options } = subject.store;
    await fill(subject, COUNT, SIZE);
    const pendingFiles = Array.from({ length: options.shards }, (_, shard) =>
      join(path, `shard-${shard}`, 'checkpoint.pending'),
    );
    const going = until(4 * seconds * 1000);
    const latencies = { without: [] as number[], during: [] as number[] };
    let recent: number[] = [];

    const write = async (): Promise<void> => {
      const writes = new Array(4).fill(valueOf(0, SIZE));
      for (let frees: string[] = []; going(performance.now());)
        frees = (await blocks.batch({ writes, frees })).keys;
    };
    const watch = async (): Promise<void> => {
      for (let was = false; going(performance.now()); await sleep(1)) {
        const is = pendingFiles.some((file) => statSync(file, { throwIfNoEntry: false }) !== undefined);
        for (const latency of recent) latencies[is || was ? 'during' : 'without'].push(latency);
        [recent, was] = [[], is];
      }
    };
    const read = async (): Promise<void> => {
      const startedAt = performance.now();
      await subject.check(randomBelow(COUNT));
      recent.push(performance.now() - startedAt);
    };
    const [load] = await Promise.all([
      measureWhile(READERS, going, read),
      watch(),
      write(),
      write(),
      write(),
      write(),
    ]);
    await subject.close();
    if (latencies.during.length < 1000) throw new Error('Too few reads met a checkpoint. Raise --seconds.');
    const p99 = (all: number[]): number => Float64Array.from(all).sort()[Math.floor(all.length * 0.99)];
    return {
      withoutMs: p99(latencies.without),
      duringMs: p99(latencies.during),
      loopDelayP99Ms: load.loopDelayP99Ms,
    };
  },
};

export function run(runner: Runner): Report {
  const rows = Object.entries({ compaction: 'Compaction', checkpoints: 'Checkpoints' }).map(
    ([scenario, title]) => {
      const { withoutMs, duringMs, loopDelayP99Ms, copiedPerSecond } = runner.compare(scenario, {
        store: {},
      }).store;
      return [
        copiedPerSecond === undefined ? title : `${title}, at ${mebibytes(copiedPerSecond)}/s`,
        milliseconds(withoutMs),
        milliseconds(duringMs),
        ratio(duringMs / withoutMs),
        milliseconds(loopDelayP99Ms),
      ];
    },
  );
  const header = [
    `${READERS} readers, ${number(COUNT)} blocks`,
    'Read p99 without',
    'Read p99 during',
    'Ratio',
    'Loop delay p99',
  ];
  return { markdown: table(header, rows) };
}
