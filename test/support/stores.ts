import { mkdtempSync, readdirSync, readFileSync, rmSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, relative } from 'node:path';
import { open } from 'shardkeep';

export const KIB = 1024;
export const MIB = 1024 * KIB;

export function temporaryDirectory(t) {
  const path = mkdtempSync(join(tmpdir(), 'shardkeep-'));
  t.teardown(() => rmSync(path, { recursive: true, force: true }));
  return path;
}

/** A store on real threads and real files, closed when the test ends. */
export async function openStore(t, options = {}, path = temporaryDirectory(t)) {
  const store = await open(path, options);
  t.teardown(() => store.close());
  return store;
}

export async function reopen(t, store, options = {}) {
  await store.close();
  return openStore(t, options, store.path);
}

export function filesUnder(path) {
  return readdirSync(path, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map((entry) => join(entry.parentPath, entry.name))
    .sort();
}

export function diskBytes(path, pattern = /./) {
  return filesUnder(path)
    .filter((file) => pattern.test(file))
    .reduce((total, file) => total + statSync(file).size, 0);
}

/** Everything that would show that a directory had been touched. */
export function fingerprint(path) {
  const files = filesUnder(path).map((file) => [
    relative(path, file),
    statSync(file).mtimeMs,
    readFileSync(file),
  ]);
  return { changed: statSync(path).mtimeMs, files };
}

export async function collect(iterable) {
  const items = [];
  for await (const item of iterable) items.push(item);
  return items;
}

export function writeAll(store, values) {
  return Promise.all(values.map((value) => store.blocks.write(value)));
}
