import {
  existsSync,
  lstatSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  readlinkSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { openStore, temporaryDirectory } from './stores.ts';

export const hasSecondFileSystem =
  existsSync('/dev/shm') && statSync('/dev/shm').dev !== statSync(tmpdir()).dev;

/** A directory on another file system than `temporaryDirectory`, where there is one. */
export function farDirectory(t) {
  if (!hasSecondFileSystem) return temporaryDirectory(t);
  const path = mkdtempSync('/dev/shm/shardkeep-');
  t.teardown(() => rmSync(path, { recursive: true, force: true }));
  return path;
}

/** By path, a file's contents, or null for a folder. */
export function putFiles(directory, files) {
  for (const [path, contents] of Object.entries(files)) {
    mkdirSync(contents === null ? join(directory, path) : dirname(join(directory, path)), {
      recursive: true,
    });
    if (contents !== null) writeFileSync(join(directory, path), contents);
  }
  return directory;
}

/** In the form that `putFiles` takes. A link is `-> target`. */
export function readFiles(directory, prefix = '', files = {}) {
  for (const name of readdirSync(directory)) {
    const path = join(directory, name);
    const stats = lstatSync(path);
    if (stats.isDirectory())
      readFiles(path, `${prefix}${name}/`, Object.assign(files, { [prefix + name]: null }));
    else
      files[prefix + name] = stats.isSymbolicLink() ? `-> ${readlinkSync(path)}` : readFileSync(path, 'utf8');
  }
  return files;
}

/** A store, and a tree outside it that has adopted `files`. `outside` is an empty directory beside both. */
export async function openTree(t, files = {}, options = {}) {
  const base = putFiles(temporaryDirectory(t), { tree: null, outside: null });
  const directory = putFiles(join(base, 'tree'), files);
  const store = await openStore(t, { shards: 1, ...options }, join(base, 'store'));
  return {
    store,
    tree: await store.fileTree('tree', { directory }),
    directory,
    base,
    outside: join(base, 'outside'),
  };
}

/** By path, each item's index. */
export async function indexesOf(tree) {
  const ids = await tree.all();
  return Object.fromEntries(
    await Promise.all(ids.map(async (id) => [await tree.relativePath(id), id.index])),
  );
}

export async function assertUpToDate(t, tree) {
  const { added, removed, modified } = await tree.scan({ policy: 'detectOnly' });
  t.deepEqual([...added, ...removed, ...modified], []);
}

/** A source that yields one part, and then stalls until `finish` is called. */
export function stalledSource(text = 'streamed') {
  let finish, onStalled;
  const finished = new Promise((resolve) => (finish = resolve));
  const stalled = new Promise((resolve) => (onStalled = resolve));
  async function* parts() {
    yield Buffer.from(text);
    onStalled();
    await finished;
  }
  return { source: parts(), stalled, finish };
}
