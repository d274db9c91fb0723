// Workers parse a directory's files and write them straight to one shared store, which this thread then queries.
// Usage: npx tsx examples/pipeline.ts [directory] [store]
import { once } from 'node:events';
import { mkdtemp, readdir, rm } from 'node:fs/promises';
import { availableParallelism, tmpdir } from 'node:os';
import { join } from 'node:path';
import { Worker } from 'node:worker_threads';
import { SingleBar } from 'cli-progress';
import { open, type BlockKey } from 'shardkeep';

interface StoredFile {
  path: string;
  size: number;
  imports: string[];
  block: BlockKey;
}

const WORKERS = Math.max(2, Math.min(8, availableParallelism()));

async function main(directory: string, storePath: string): Promise<void> {
  const entries = await readdir(directory, { recursive: true, withFileTypes: true });
  const paths = entries.filter((entry) => entry.isFile()).map((entry) => join(entry.parentPath, entry.name));

  // The first opener owns the store. This one stays to the end, so the store never has to change hands.
  const store = await open(storePath, { shared: true });
  try {
    const files = await store.collection<StoredFile>('files', { indexes: ['imports'] });
    const startedAt = performance.now();
    const bytes = await ingest(paths, storePath);
    const seconds = (performance.now() - startedAt) / 1000;
    console.log(
      `Ingest  ${paths.length} files, ${megabytes(bytes)}, by ${WORKERS} Workers in ${seconds.toFixed(1)} s`,
    );

    console.log(`Query   ${await files.count({ imports: 'fs' })} of ${await files.count()} files import fs`);
    const { ok, checkedBytes, problems } = await store.verify();
    if (!ok) throw new Error(problems[0].message);
    console.log(`Verify  ${megabytes(checkedBytes)}, no damage`);
  } finally {
    await store.close();
  }
}

/** Returns how many bytes were stored. Only that number comes back from a Worker, for each file. */
async function ingest(paths: string[], storePath: string): Promise<number> {
  const bar = new SingleBar({ format: 'Ingest  {bar} {value}/{total}', clearOnComplete: true });
  let bytes = 0;
  const workers = Array.from({ length: WORKERS }, (_, number) => {
    const workerData = { storePath, paths: paths.filter((_, index) => index % WORKERS === number) };
    return new Worker(new URL('pipeline-worker.js', import.meta.url), { workerData }).on(
      'message',
      (size) => {
        bytes += size;
        bar.increment();
      },
    );
  });
  bar.start(paths.length, 0);
  try {
    await Promise.all(workers.map((worker) => once(worker, 'exit')));
    return bytes;
  } finally {
    bar.stop();
    // If one has failed, the others are still at work.
    await Promise.all(workers.map((worker) => worker.terminate()));
  }
}

function megabytes(bytes: number): string {
  return `${(bytes / 1e6).toFixed(1)} MB`;
}

const [directory = 'node_modules', kept] = process.argv.slice(2);
const storePath = kept ?? (await mkdtemp(join(tmpdir(), 'shardkeep-')));
try {
  await main(directory, storePath);
} catch (error) {
  console.error((error as Error).message);
  process.exitCode = 1;
}
if (kept === undefined) await rm(storePath, { recursive: true, force: true });
