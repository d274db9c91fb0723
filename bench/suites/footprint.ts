// Memory for a very large block, disk use at rest, and CPU use when idle.
import { setTimeout as sleep } from 'node:timers/promises';
import { open } from '../../dist/index.js';
import { diskBytes, watchPeakMemory } from '../footprint.ts';
import { mebibytes, milliseconds, table } from '../format.ts';
import { forEachNumber } from '../load.ts';
import type { Context, Report, Runner } from '../runner.ts';
import { checkValue, GIB, KIB, MIB, valueOf } from '../values.ts';

const STREAM_BYTES = 5 * GIB;
const CHURN_BYTES = 2 * GIB;
const IDLE_SECONDS = 19;

export const scenarios = {
  async stream({ path }: Context) {
    const store = await open(path);
    const peakMemory = watchPeakMemory();
    function* source(): Generator<Buffer> {
      for (let part = 0; part < STREAM_BYTES / MIB; part++) yield valueOf(part, MIB);
    }
    const startedAt = performance.now();
    const key = await store.blocks.writeStream(source());
    const writtenAt = performance.now();
    let parts = 0;
    for await (const part of store.blocks.readStream(key)) checkValue(parts++, MIB, part);
    if (parts * MIB !== STREAM_BYTES) throw new Error('The block came back short.');
    const figures = {
      writeMs: writtenAt - startedAt,
      readMs: performance.now() - writtenAt,
      memoryBytes: peakMemory(),
    };
    await store.close();
    return figures;
  },

  async churn({ path }: Context) {
    const store = await open(path);
    const emptyBytes = diskBytes(path);
    const writes = new Array(4).fill(valueOf(0, 8 * KIB));
    const written: string[][] = [];
    await forEachNumber(CHURN_BYTES / (32 * KIB), 64, async () => {
      written.push((await store.blocks.batch({ writes, frees: written.shift() })).keys);
    });
    await sleep(2000);
    const walBytes = Math.max(...(await store.stats()).shards.map((shard) => shard.walBytes));
    // For half a minute after a load, V8 shrinks each thread's heap now and then. The median leaves that out.
    const cpuMs: number[] = [];
    while (cpuMs.length < IDLE_SECONDS) {
      const before = process.cpuUsage();
      await sleep(1000);
      const { user, system } = process.cpuUsage(before);
      cpuMs.push((user + system) / 1000);
    }
    await store.close();
    return { emptyBytes, walBytes, idleCpuMs: cpuMs.sort((a, b) => a - b)[Math.floor(IDLE_SECONDS / 2)] };
  },
};

export function run(runner: Runner): Report {
  const { writeMs, readMs, memoryBytes } = runner.compare('stream', { store: {} }).store;
  const { emptyBytes, walBytes, idleCpuMs } = runner.compare('churn', { store: {} }).store;
  const rate = (ms: number): string => `${mebibytes((STREAM_BYTES / ms) * 1000)}/s`;
  const rows = [
    ['A 5 GiB block, streamed in and out: extra memory', mebibytes(memoryBytes)],
    ['The same: rate in, rate out', `${rate(writeMs)}, ${rate(readMs)}`],
    ['An empty store on disk', mebibytes(emptyBytes)],
    ["One shard's WAL at rest, after 2 GiB of churn", mebibytes(walBytes)],
    ['CPU time of the idle process, in its median second', milliseconds(idleCpuMs)],
  ];
  return { markdown: table(['Figure', 'Measured'], rows) };
}
