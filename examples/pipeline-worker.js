// One thread of pipeline.ts. It parses its share of the files, and writes them straight to the store.
import { createReadStream } from 'node:fs';
import { readFile, stat } from 'node:fs/promises';
import { parentPort, workerData } from 'node:worker_threads';
import PQueue from 'p-queue';
import { open } from 'shardkeep';

/** Writes that are under way together share their syncs. */
const CALLERS = 32;
/** Larger files are streamed and not parsed, so memory stays bounded. */
const MAX_PARSED_BYTES = 1024 * 1024;
const SOURCE_FILE = /\.[cm]?[jt]sx?$/;
const IMPORT = /\b(?:from|import|require)\s*\(?\s*['"]([\w@][\w@/:.-]*)['"]/g;

const store = await open(workerData.storePath, { shared: true });
const files = await store.collection('files');

/** The packages and built-in modules that a source file names. */
function importsOf(text) {
  return [...new Set(Array.from(text.matchAll(IMPORT), ([, name]) => name.replace(/^node:/, '')))];
}

/** After a crash there is both the file's block and its record, or neither. */
async function ingest(path) {
  const { size } = await stat(path);
  const bytes = size > MAX_PARSED_BYTES ? undefined : await readFile(path);
  const imports = bytes && SOURCE_FILE.test(path) ? importsOf(bytes.toString()) : [];
  await store.transaction(async (tx) => {
    const block = await (bytes ? tx.blocks.write(bytes) : tx.blocks.writeStream(createReadStream(path)));
    await tx.use(files).insert({ path, size, imports, block });
  });
  parentPort.postMessage(size);
}

await new PQueue({ concurrency: CALLERS }).addAll(workerData.paths.map((path) => () => ingest(path)));
await store.close();
