import test from 'ava';
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import { I_KNOW_WHAT_I_AM_DOING, open, recover } from 'shardkeep';
import { AS_CLIENT, unsharedTest } from '../support/as-client.ts';
import { fillEverything, listEverything, valuesOf } from '../support/everything.ts';
import { Random } from '../support/random.ts';
import { slowTest } from '../support/run-size.ts';
import { filesUnder, fingerprint, MIB, openStore, temporaryDirectory } from '../support/stores.ts';

async function filledStore(t) {
  const store = await openStore(t, { shards: 2 });
  await fillEverything(store, new Random(1));
  const tree = await store.fileTree('uploads');
  await tree.write(await tree.create('notes.txt'), 'in the tree');
  return store;
}

function damageText(path, text) {
  const file = filesUnder(path).find((each) => each.endsWith('.dat') && readFileSync(each).includes(text));
  const bytes = readFileSync(file);
  bytes[bytes.indexOf(text)] ^= 1;
  writeFileSync(file, bytes);
  return { file, bytes };
}

slowTest('verify reports its progress, can be aborted, and changes nothing', async (t) => {
  const { path } = await filledStore(t).then(async (store) => (await store.close(), store));
  const store = await openStore(t, {}, path);
  const [before, steps] = [fingerprint(path), []];
  const { ok, checkedBytes, problems } = await store.verify({ onProgress: (step) => steps.push(step) });
  t.deepEqual(
    [ok, problems, steps.at(-1)],
    [true, [], { doneBytes: checkedBytes, totalBytes: checkedBytes }],
  );
  t.true(checkedBytes > 75_000 && steps.every(({ doneBytes, totalBytes }) => doneBytes <= totalBytes));
  const controller = new AbortController();
  await t.throwsAsync(store.verify({ signal: controller.signal, onProgress: () => controller.abort() }), {
    code: 'ABORTED',
  });
  t.deepEqual(fingerprint(path), before);
});

test.serial(
  'recover gives up a damaged record with its index entries, and a file that a tree has lost',
  async (t) => {
    const filled = await filledStore(t);
    const notes = await (await filled.fileTree('uploads')).absolutePath('notes.txt');
    await (await filled.collection('users')).set('3', { email: '0-2@', age: 2, essay: 'x'.repeat(10_000) });
    await filled.close();
    const { file, bytes } = damageText(filled.path, '0-2@');
    rmSync(notes);
    const store = await openStore(t, {}, filled.path);
    const users = await store.collection('users');
    t.like(await t.throwsAsync(users.get('3')), { code: 'CORRUPTED', file });
    const expected = [
      { file, key: 'users/3' },
      { file: notes, key: 'uploads/notes.txt#0' },
    ];
    t.like(await store.verify(), { ok: false, problems: expected });

    const { lost, quarantinedFiles } = await store.recover();
    t.deepEqual(
      lost.map(({ file, key }) => ({ file, key })),
      expected,
    );
    t.deepEqual(
      quarantinedFiles.map((path) => readFileSync(path)),
      [bytes],
    );
    t.like(await store.verify(), { ok: true });
    await users.insert({ email: '0-2@', age: 2 });
    t.deepEqual([await users.count({ age: 2 }), await users.count()], [1, 4]);
    await store.destroy(I_KNOW_WHAT_I_AM_DOING);
    t.deepEqual(readdirSync(store.path), []);
  },
);

slowTest('recover needs a closed store, creates none, and leaves a newer format untouched', async (t) => {
  const store = await filledStore(t);
  await t.throwsAsync(recover(store.path), { code: 'LOCKED' });
  await store.close();
  t.deepEqual(await recover(store.path), { lost: [], quarantinedFiles: [] });
  await t.throwsAsync(recover(join(store.path, 'absent')), { code: 'NOT_FOUND' });

  const file = join(store.path, 'shardkeep.manifest');
  const manifest = readFileSync(file);
  manifest.writeUInt32LE(3, 8);
  manifest.writeUInt32LE(crc32(manifest.subarray(0, 44)), 44);
  writeFileSync(file, manifest);
  const before = fingerprint(store.path);
  await t.throwsAsync(recover(store.path), { code: 'INCOMPATIBLE' });
  t.deepEqual(fingerprint(store.path), before);
});

test.serial(
  'a backup holds every data model and the trees inside the store, and names the ones outside',
  async (t) => {
    const store = await filledStore(t);
    const outside = temporaryDirectory(t);
    await (await store.fileTree('outside', { directory: outside })).create('far.txt');
    const [destination, steps] = [join(temporaryDirectory(t), 'new', 'backup'), []];
    await store.backup(destination, { onProgress: (step) => steps.push(step) });
    t.is(steps.at(-1).doneBytes, steps.at(-1).totalBytes);
    const backup = await openStore(t, {}, destination);
    t.deepEqual(valuesOf(await listEverything(backup)), valuesOf(await listEverything(store)));
    const tree = await backup.fileTree('uploads');
    t.deepEqual(
      [String(await tree.read('notes.txt')), tree.directory.startsWith(destination)],
      ['in the tree', true],
    );
    t.is((await backup.fileTree('outside')).directory, outside);
    t.false(filesUnder(destination).some((file) => file.endsWith('far.txt')));
    t.like(await backup.verify(), { ok: true });
  },
);

test.serial('a backup overwrites nothing, and one that is aborted leaves nothing', async (t) => {
  const store = await filledStore(t);
  await store.blocks.write(Buffer.alloc(20 * MIB));
  const folder = temporaryDirectory(t);
  writeFileSync(join(folder, 'mine.txt'), 'mine');
  for (const taken of [folder, join(folder, 'mine.txt')])
    await t.throwsAsync(store.backup(taken), { code: 'ALREADY_EXISTS' });
  await t.throwsAsync(store.backup(join(store.path, 'inside')), { code: 'INVALID_ARGUMENT' });
  t.deepEqual(readdirSync(folder), ['mine.txt']);

  const [destination, controller] = [join(folder, 'backup'), new AbortController()];
  const onProgress = ({ doneBytes }) => doneBytes > MIB && controller.abort();
  await t.throwsAsync(store.backup(destination, { signal: controller.signal, onProgress }), {
    code: 'ABORTED',
  });
  t.deepEqual(readdirSync(destination), []);
  const outcomes = await Promise.allSettled([store.backup(destination), store.backup(destination)]);
  t.deepEqual(
    outcomes.map(({ reason }) => reason?.code),
    [undefined, 'ALREADY_EXISTS'],
  );
  await t.notThrowsAsync(openStore(t, { createIfMissing: false }, destination));
});

unsharedTest('read-only openers share a store with each other and not with a writer', async (t) => {
  const store = await filledStore(t);
  const values = valuesOf(await listEverything(store));
  await t.throwsAsync(open(store.path, { readOnly: true }), { code: 'LOCKED' });
  await store.close();
  const readers = await Promise.all([1, 2].map(() => openStore(t, { readOnly: true }, store.path)));
  await t.throwsAsync(open(store.path), { code: 'LOCKED' });
  for (const reader of readers) t.deepEqual(valuesOf(await listEverything(reader)), values);
});

test.serial('every change to a read-only store is READ_ONLY, and touches nothing', async (t) => {
  const { path } = await filledStore(t).then(async (store) => (await store.close(), store));
  const before = fingerprint(path);
  const store = await openStore(t, { readOnly: true, maxFileSize: 5000 }, path);
  const { blocks, dataFiles } = store;
  const [settings, users, log, tree] = await Promise.all([
    store.keyspace('settings'),
    store.collection('users', { indexes: ['new'] }),
    store.log('events'),
    store.fileTree('uploads'),
  ]);
  const key = await settings.get('pointer-0');
  const yes = I_KNOW_WHAT_I_AM_DOING;
  log.enableOverwrite();
  const changes = [
    () => blocks.write('x'),
    () => blocks.writeStream([Buffer.alloc(3 * MIB)]),
    () => blocks.free(key),
    () => blocks.batch({}),
    () => dataFiles.compactAll(),
    () => dataFiles.clearAll(yes),
    () => dataFiles.recoverAll(),
    () => settings.put('a', 1),
    () => settings.delete('a'),
    () => settings.batch([]),
    () => settings.clear(),
    () => settings.drop(yes),
    () => users.insert({}),
    () => users.remove({}),
    () => users.load('absent.json'),
    () => users.drop(yes),
    () => log.append('x'),
    async () => log.transaction(),
    () => log.dropIndex(0),
    () => log.drop(yes),
    () => tree.write('notes.txt', 'x'),
    () => tree.create('folder'),
    () => store.transaction((tx) => tx.use(settings).put('a', 1)),
    () => store.transaction((tx) => tx.blocks.write('x')),
    () => store.recover(),
    () => store.destroy(yes),
  ];
  for (const change of changes) await t.throwsAsync(change, { code: 'READ_ONLY' }, String(change));
  for (const kind of ['keyspace', 'collection', 'log', 'fileTree'])
    await t.throwsAsync(store[kind]('absent'), { code: 'NOT_FOUND' });
  t.is(String(await store.transaction((tx) => tx.blocks.read(key))), 'in transaction 0');
  await store.flush();
  await store.close();
  // A shared store's socket comes and goes.
  t.deepEqual({ ...fingerprint(path), ...(AS_CLIENT && { changed: before.changed }) }, before);

  const absent = join(temporaryDirectory(t), 'absent');
  await t.throwsAsync(open(absent, { readOnly: true }), { code: 'NOT_FOUND' });
  t.false(existsSync(absent));
  mkdirSync(absent);
  await t.throwsAsync(open(absent, { readOnly: true }), { code: 'NOT_FOUND' });
  t.deepEqual(readdirSync(absent), []);
});
