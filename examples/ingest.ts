// Stores a directory's files as blocks, frees a third of them, compacts, reopens and checks the rest.
// Usage: npm start [-- directory]
import { createReadStream } from 'node:fs';
import { mkdtemp, readdir, readFile, rm, stat } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { monitorEventLoopDelay } from 'node:perf_hooks';
import { SingleBar } from 'cli-progress';
import PQueue from 'p-queue';
import { open, type BlockKey, type Store } from 'shardkeep';

interface SourceFile {
  path: string;
  size: number;
}
type StoredFile = SourceFile & { key: BlockKey };

const CALLERS = 64;
/** Larger files are streamed, so memory stays bounded. */
const STREAM_BYTES = 1024 * 1024;

async function main(directory: string, storePath: string): Promise<void> {
  const files = await findFiles(directory);
  const delay = monitorEventLoopDelay({ resolution: 1 });
  delay.enable();

  let store = await open(storePath);
  const stored = await forEachFile('Ingest', files, async (file) => ({
    ...file,
    key: await ingest(store, file),
  }));
  const { shards } = await store.stats();
  console.log(`Shards   ${shards.map(({ usedBytes }) => megabytes(usedBytes)).join(', ')}`);

  const frees = stored.filter((_, index) => index % 3 === 0).map(({ key }) => key);
  const { freedBytes } = await store.blocks.batch({ frees });
  console.log(`Free     ${frees.length} files, ${megabytes(freedBytes)}, in one atomic batch`);

  await store.dataFiles.compactAll();
  const { usedBytes, freeBytes } = await store.blocks.byteSize();
  console.log(`Compact  ${megabytes(usedBytes)} used, ${megabytes(freeBytes)} free`);

  await store.close();
  store = await open(storePath);
  const kept = stored.filter((_, index) => index % 3 !== 0);
  await forEachFile('Check', kept, (file) => check(store, file));
  const revived = [...(await store.blocks.readMany(frees)).values()].filter((value) => value !== undefined);
  if (revived.length > 0) throw new Error(`${revived.length} freed files are still there.`);
  await store.close();

  console.log(`After reopening, all ${kept.length} remaining files match byte for byte.`);
  console.log(`Event-loop delay: p99 ${(delay.percentile(99) / 1e6).toFixed(1)} ms`);
}

async function ingest(store: Store, { path, size }: SourceFile): Promise<BlockKey> {
  if (size > STREAM_BYTES) return store.blocks.writeStream(createReadStream(path));
  return store.blocks.write(await readFile(path));
}

async function check(store: Store, { path, size, key }: StoredFile): Promise<void> {
  let position = 0;
  let same = (await store.blocks.size(key)) === size;
  for await (const expected of createReadStream(path, { highWaterMark: Math.min(size + 1, STREAM_BYTES) })) {
    const actual = await store.blocks.read(key, { start: position, end: (position += expected.length) });
    same &&= actual?.equals(expected) === true;
  }
  if (!same) throw new Error(`${path} differs from its block. Has it changed since it was ingested?`);
}

async function findFiles(directory: string): Promise<SourceFile[]> {
  const entries = await readdir(directory, { recursive: true, withFileTypes: true });
  const paths = entries.filter((entry) => entry.isFile()).map((entry) => join(entry.parentPath, entry.name));
  return Promise.all(paths.map(async (path) => ({ path, size: (await stat(path)).size })));
}

/** Runs `task` for many files at a time, behind a progress bar, and prints the throughput. */
async function forEachFile<File extends SourceFile, Result>(
  title: string,
  files: File[],
  task: (file: File) => Promise<Result>,
): Promise<Result[]> {
  const bar = new SingleBar({ format: `${title.padEnd(8)} {bar} {value}/{total}`, clearOnComplete: true });
  const queue = new PQueue({ concurrency: CALLERS }).on('completed', () => bar.increment());
  const startedAt = performance.now();
  bar.start(files.length, 0);
  const results = await queue.addAll(files.map((file) => () => task(file))).finally(() => bar.stop());

  const seconds = (performance.now() - startedAt) / 1000;
  const bytes = files.reduce((total, { size }) => total + size, 0);
  const rates = `${Math.round(files.length / seconds)} files/s, ${megabytes(bytes / seconds)}/s`;
  console.log(
    `${title.padEnd(8)} ${files.length} files, ${megabytes(bytes)} in ${seconds.toFixed(2)} s: ${rates}`,
  );
  return results;
}

function megabytes(bytes: number): string {
  return `${(bytes / 1e6).toFixed(1)} MB`;
}

// npm runs scripts in the package's directory, and tells them where it was called from.
const directory = process.argv[2] ? resolve(process.env.INIT_CWD ?? '', process.argv[2]) : 'node_modules';
const scratch = await mkdtemp(join(tmpdir(), 'shardkeep-'));
try {
  await main(directory, scratch);
} catch (error) {
  console.error((error as Error).message);
  process.exitCode = 1;
}
await rm(scratch, { recursive: true, force: true });
// After a failure, the files that were still queued are of no interest.
process.exit();
