// What an operator may do to the directory of a store that is open.
import test from 'ava';
import { once } from 'node:events';
import fs from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { I_KNOW_WHAT_I_AM_DOING, open, recover } from 'shardkeep';
import { AS_CLIENT, unsharedTest } from '../support/as-client.ts';
import { fillEverything, listEverything, valuesOf } from '../support/everything.ts';
import { Random } from '../support/random.ts';
import { slowTest } from '../support/run-size.ts';
import { filesUnder, fingerprint, openStore, temporaryDirectory } from '../support/stores.ts';

const testOnLinux = process.platform === 'linux' ? test.serial : test.serial.skip;
const unsharedTestOnLinux = process.platform === 'linux' ? unsharedTest : test.serial.skip;

/** An open store at `path` with one key, and a backup of it. It is closed when the test ends, whatever comes of that. */
async function storeWithBackup(t, options = {}) {
  const root = temporaryDirectory(t);
  const [path, backup] = [join(root, 'db'), join(root, 'backup')];
  const store = await open(path, { shards: 2, ...options });
  t.teardown(() => store.close().catch(() => {}));
  const people = await store.keyspace('people');
  await people.put('old', 1);
  await store.backup(backup);
  return { root, path, backup, store, people };
}

async function keysAt(t, path) {
  const store = await openStore(t, {}, path);
  t.true((await store.verify()).ok);
  const keys = [];
  for await (const key of (await store.keyspace('people')).keys()) keys.push(key);
  await store.close();
  return keys;
}

function empty(path) {
  for (const name of fs.readdirSync(path)) fs.rmSync(join(path, name), { recursive: true });
}

testOnLinux('a store that is moved aside goes on there, and leaves what takes its place alone', async (t) => {
  const { root, path, backup, store } = await storeWithBackup(t, { maxFileSize: 10_000 });
  const [aside, random] = [join(root, 'aside'), new Random(1)];
  await fillEverything(store, random);
  fs.renameSync(path, aside);
  fs.renameSync(backup, path);
  const restored = fingerprint(path);

  // These make, rename and remove files, on the shards and on threads that start only now.
  await fillEverything(store, random, 1);
  await store.dataFiles.compactAll();
  const tree = await store.fileTree('files');
  await tree.write(await tree.create('note.txt'), 'after the move');
  await store.backup(join(root, 'second'));
  t.deepEqual(await store.recover(), { lost: [], quarantinedFiles: [] });
  const expected = valuesOf(await listEverything(store));
  await store.close();

  t.deepEqual(fingerprint(path), restored);
  for (const copy of [aside, join(root, 'second')]) {
    const reopened = await openStore(t, {}, copy);
    t.deepEqual(valuesOf(await listEverything(reopened)), expected);
    t.is(String(await (await reopened.fileTree('files')).read('note.txt')), 'after the move');
  }
});

unsharedTestOnLinux('a store that is moved stays locked, and its old path is free for another', async (t) => {
  const { root, path, people } = await storeWithBackup(t);
  fs.renameSync(path, join(root, 'aside'));
  await t.throwsAsync(open(join(root, 'aside')), { code: 'LOCKED' });
  const successor = await openStore(t, { shards: 2 }, path);
  await people.put('new', 2);
  t.deepEqual(await successor.list(), []);
});

testOnLinux('a store that is moved below its old path keeps its trees', async (t) => {
  const { root, path, store } = await storeWithBackup(t);
  await (await store.fileTree('before')).create('note.txt');
  fs.renameSync(path, join(root, 'old'));
  fs.mkdirSync(path);
  fs.renameSync(join(root, 'old'), join(path, 'old'));
  await (await store.fileTree('after')).create('note.txt');
  await store.backup(join(root, 'second'));
  t.deepEqual(fs.readdirSync(path), ['old']);
  t.is(filesUnder(join(root, 'second', 'trees')).length, 2);
});

testOnLinux('a link that is pointed elsewhere does not take the store along', async (t) => {
  const { root, path, backup, store } = await storeWithBackup(t);
  await store.close();
  const link = join(root, 'current');
  fs.symlinkSync(path, link);
  const linked = await openStore(t, {}, link);
  fs.rmSync(link);
  fs.symlinkSync(backup, link);
  const untouched = fingerprint(backup);
  await (await linked.keyspace('people')).put('new', 2);
  await linked.close();
  t.deepEqual(fingerprint(backup), untouched);
  t.deepEqual(await keysAt(t, path), ['new', 'old']);
});

unsharedTestOnLinux(
  'destroy removes the store that was opened, and not the backup at its path',
  async (t) => {
    const { root, path, backup, store } = await storeWithBackup(t);
    fs.renameSync(path, join(root, 'aside'));
    fs.renameSync(backup, path);
    await store.destroy(I_KNOW_WHAT_I_AM_DOING);
    t.deepEqual(fs.readdirSync(join(root, 'aside')), []);
    t.deepEqual(await keysAt(t, path), ['old']);
  },
);

test.serial('destroy after close spares a plain copy that has taken the place of the store', async (t) => {
  const { root, path, store } = await storeWithBackup(t);
  await store.close();
  fs.renameSync(path, join(root, 'aside'));
  fs.cpSync(join(root, 'aside'), path, { recursive: true });
  await t.throwsAsync(store.destroy(I_KNOW_WHAT_I_AM_DOING), { code: 'INCOMPATIBLE', message: /copy/ });
  t.deepEqual(await keysAt(t, path), ['old']);
});

testOnLinux('a backup keeps to its destination when that is moved', async (t) => {
  const { root, store } = await storeWithBackup(t);
  const tree = await store.fileTree('files');
  await tree.write(await tree.create('note.txt'), 'text');
  const [destination, moved] = [join(root, 'second'), join(root, 'moved')];
  const onProgress = () => {
    if (fs.existsSync(moved)) return;
    fs.renameSync(destination, moved);
    fs.mkdirSync(destination);
  };
  await store.backup(destination, { onProgress });
  t.deepEqual(fs.readdirSync(destination), []);
  t.deepEqual(await keysAt(t, moved), ['old']);
});

unsharedTest('an opener that waits gets the directory that has the path by then', async (t) => {
  const { root, path, backup, people } = await storeWithBackup(t);
  await people.put('new', 2);
  const waiting = openStore(t, { shards: 2, lockTimeoutMs: 60_000 }, path);
  await t.throwsAsync(open(path), { code: 'LOCKED' });
  fs.renameSync(path, join(root, 'aside'));
  fs.renameSync(backup, path);
  t.is(await (await (await waiting).keyspace('people')).count(), 1);
});

const LOSSES = {
  'is deleted': ({ path }) => fs.rmSync(path, { recursive: true }),
  'is emptied': ({ path }) => empty(path),
  'loses all its files and keeps its folders': ({ path }) =>
    filesUnder(path).forEach((file) => fs.rmSync(file)),
  'is deleted and restored': ({ path, backup }) => {
    fs.rmSync(path, { recursive: true });
    fs.renameSync(backup, path);
  },
  'is emptied and restored': ({ path, backup }) => {
    empty(path);
    fs.cpSync(backup, path, { recursive: true });
  },
  'has a backup copied over it': ({ path, backup }) => fs.cpSync(backup, path, { recursive: true }),
};

for (const [what, lose] of Object.entries(LOSSES)) {
  test.serial(`an idle store whose directory ${what} stops, and writes nothing there`, async (t) => {
    const scene = await storeWithBackup(t);
    const { path, store, people } = scene;
    await people.put('new', 2);
    lose(scene);
    const look = () =>
      fs.existsSync(path) && fingerprint(path).files.filter(([name]) => !name.endsWith('.lock'));
    const left = look();
    // An idle store does not keep the process alive.
    const timer = setInterval(() => {}, 1000);
    const [failure] = await once(store, 'failure').finally(() => clearInterval(timer));
    t.regex(failure.message, /deleted, moved or replaced/);
    await t.throwsAsync(store.flush(), { message: /deleted, moved or replaced/ });
    await t.throwsAsync(people.put('later', 3), { code: 'IO' });
    await t.throwsAsync(store.fileTree('new'), { code: 'IO' });
    t.false(fs.existsSync(join(path, 'trees')));
    await t.throwsAsync(store.uncorrupt(failure.action), { code: 'IO' });
    await t.throwsAsync(store.recover(), { code: 'IO' });
    // A client has nothing to flush or to close there.
    if (AS_CLIENT) await store.close();
    else await t.throwsAsync(store.close(), { message: /deleted, moved or replaced/ });
    t.deepEqual(look(), left);
    if (/restored|backup/.test(what)) t.deepEqual(await keysAt(t, path), ['old']);
  });
}

for (const call of ['flush', 'close']) {
  test.serial(`${call} fails right after the directory is deleted`, async (t) => {
    const { path, store, people } = await storeWithBackup(t, { durability: 'buffered' });
    await people.put('new', 2);
    fs.rmSync(path, { recursive: true });
    await t.throwsAsync(store[call](), { message: /deleted, moved or replaced/ });
    t.false(fs.existsSync(path));
  });
}

test.serial('a tree does not bring back the directory of a store that has been deleted', async (t) => {
  const { path, store } = await storeWithBackup(t);
  const tree = await store.fileTree('files');
  const file = await tree.create('note.txt');
  fs.rmSync(path, { recursive: true });
  await t.throwsAsync(tree.write(file, 'text'));
  await t.throwsAsync(store.fileTree('more'));
  t.false(fs.existsSync(path));
});

slowTest('a store whose manifests are deleted with its lock file can still be recovered', async (t) => {
  const { path, store, people } = await storeWithBackup(t);
  const deleteOwnFiles = () => {
    for (const name of fs.readdirSync(path)) if (name.startsWith('shardkeep.')) fs.rmSync(join(path, name));
  };
  deleteOwnFiles();
  while (!fs.existsSync(join(path, 'shardkeep.manifest.copy'))) await sleep(20);
  await people.put('new', 2);
  deleteOwnFiles();
  await store.close();
  t.deepEqual((await recover(path)).lost, []);
  t.deepEqual(await keysAt(t, path), ['new', 'old']);
});
