import test from 'ava';
import { once } from 'node:events';
import {
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  realpathSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, dirname, join } from 'node:path';
import { PassThrough, Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import {
  decodeLocation,
  encodeLocation,
  I_KNOW_WHAT_I_AM_DOING as confirm,
  itemId,
  open,
  parseBlockKey,
  paths,
  recover,
  ROOT,
  where,
} from 'shardkeep';
import { isWalSync, runUntilHeld, stillWorld } from '../simulation/scenes.ts';
import { AS_CLIENT } from '../support/as-client.ts';
import { ROOT as CHECKOUT, start, startScript } from '../support/children.ts';
import { collect, filesUnder, MIB, openStore, reopen, temporaryDirectory } from '../support/stores.ts';

const ROWS = readRows();
const checked = [];
const home = mkdtempSync(join(tmpdir(), 'shardkeep-'));
let store = await open(home, { shards: 2 });
let names = 0;

test.after.always(async () => {
  await store.close();
  rmSync(home, { recursive: true });
});

/** Each row goes by its section and the first code in it. `calls` are the functions in its second cell. */
function readRows() {
  const sections = readFileSync(join(CHECKOUT, 'docs/coming-from.md'), 'utf8').split(/^## /m).slice(1);
  return sections.flatMap((section) => {
    const [project, ...lines] = section.split('\n');
    const rows = lines.filter((line) => line.startsWith('|')).slice(2);
    return rows.map((row) => {
      const [, theirs, ours] = row.split(/(?<!\\)\|/);
      const calls = [...ours.matchAll(/(\w+)\(/g)].map(([, name]) => name);
      return { title: `${project}: ${theirs.split('`')[1]}`, calls };
    });
  });
}

/** Returns the function that declares the check of one of a project's rows. `prepare` makes what it works on. */
function checksOf(project, prepare) {
  return (theirs, check) => {
    const title = `${project}: ${theirs}`;
    checked.push({ title, source: String(check) });
    test.serial(title, async (t) => check(t, await prepare()));
  };
}

function newName() {
  return `name-${names++}`;
}

async function reopenShared(whileClosed = async () => {}) {
  await store.close();
  await whileClosed();
  store = await open(home, { shards: 2 });
}

function fails(t, code, promise) {
  return t.throwsAsync(promise, { code });
}

function fileOf(key) {
  return parseBlockKey(key).dataFileId;
}

/** Writes a block, and changes a bit of it on the disk. */
async function damagedBlock() {
  const data = `about to be damaged, ${newName()}`;
  const key = await store.blocks.write(data);
  const file = filesUnder(home).find(
    (path) => /blocks-.*dat$/.test(path) && readFileSync(path).includes(data),
  );
  const bytes = readFileSync(file);
  bytes[bytes.indexOf(data)] ^= 1;
  writeFileSync(file, bytes);
  return key;
}

function lostKeys({ lost }) {
  return lost.map(({ key }) => key);
}

function failSyncs(world) {
  world.process.failsAt = (step) => (isWalSync(step) ? 'EIO' : undefined);
}

test('every row has one check, and every check has one row', (t) => {
  t.deepEqual(checked.map(({ title }) => title).sort(), ROWS.map(({ title }) => title).sort());
});

// The bundler gives the imports of a client other names.
(AS_CLIENT ? test.skip : test)('a check makes each call that its row names', (t) => {
  const unmade = ROWS.flatMap(({ title, calls }) => {
    const source = checked.find((check) => check.title === title)?.source ?? '';
    // Compiling may put a number after an imported name.
    return calls.filter((call) => !new RegExp(`\\b${call}\\d*\\(`).test(source)).map((call) => [title, call]);
  });
  t.deepEqual(unmade, []);
});

const blockDb = checksOf('block-db', async () => {
  await store.dataFiles.deleteAll(confirm);
  return store;
});

blockDb('BlockDB::open(path, options)', async (t) => {
  const path = join(temporaryDirectory(t), 'new', 'store');
  await openStore(t, { shards: 1 }, path);
  t.true(existsSync(path));
  if (!AS_CLIENT) await fails(t, 'LOCKED', open(path, { shards: 1 }));
});

blockDb('chunk_size', async (t, { options }) => {
  t.like(options, { chunkSize: 4096, maxFileSize: 4_096_000_000 });
  const first = await openStore(t, { shards: 1, chunkSize: 64, maxFileSize: MIB });
  await first.close();
  await fails(t, 'INCOMPATIBLE', open(first.path, { shards: 1, chunkSize: 128 }));
  const second = await reopen(t, first, { shards: 1, maxFileSize: 2 * MIB });
  t.like(second.options, { chunkSize: 64, maxFileSize: 2 * MIB });
});

blockDb('BlockKey', async (t, { blocks }) => {
  const key = await blocks.write('123');
  const { dataFileId, blockId } = parseBlockKey(key);
  t.is(key, `${dataFileId}:${blockId}`);
});

blockDb('write(bytes)', async (t, { blocks }) => {
  t.deepEqual(await blocks.read(await blocks.write('é')), Buffer.from([0xc3, 0xa9]));
});

blockDb('read(key)', async (t, { blocks }) => {
  const key = await blocks.write(Uint8Array.of(1, 2));
  t.deepEqual(await blocks.read(key), Buffer.from([1, 2]));
  await blocks.free(key);
  t.is(await blocks.read(key), undefined);
  await fails(t, 'INVALID_ARGUMENT', blocks.read('no colon'));
});

blockDb('read_many(keys)', async (t, { blocks }) => {
  const key = await blocks.write('here');
  const expected = new Map().set(key, Buffer.from('here')).set('no:such', undefined);
  t.deepEqual(await blocks.readMany([key, 'no:such']), expected);
});

blockDb('free(key)', async (t, { blocks }) => {
  const key = await blocks.write(Buffer.alloc(4097));
  t.deepEqual([await blocks.free(key), await blocks.free(key)], [8192, 0]);
});

blockDb('batch(writes, frees)', async (t, { blocks }) => {
  const old = await blocks.write('old');
  await fails(t, 'INVALID_ARGUMENT', blocks.batch({ writes: ['a'], frees: [old, 'no colon'] }));
  t.deepEqual(await collect(blocks.keys()), [old]);
  const { keys, freedBytes } = await blocks.batch({ writes: ['a', 'b', 'c'], frees: [old] });
  t.is(freedBytes, 4096);
  t.deepEqual((await Promise.all(keys.map((key) => blocks.read(key)))).map(String), ['a', 'b', 'c']);
});

blockDb('byte_size()', async (t, { blocks }) => {
  const { keys } = await blocks.batch({ writes: ['a', 'b', 'c'] });
  await blocks.free(keys[0]);
  t.deepEqual(await blocks.byteSize(), { usedBytes: 8192, freeBytes: 4096 });
});

blockDb('data_file_byte_size(id)', async (t, { blocks, dataFiles }) => {
  const id = fileOf(await blocks.write('123'));
  t.deepEqual(await dataFiles.byteSize(id), { usedBytes: 4096, freeBytes: 0 });
  t.deepEqual((await dataFiles.byteSizes()).get(id), { usedBytes: 4096, freeBytes: 0 });
  t.is(await dataFiles.byteSize('unknown'), undefined);
});

blockDb('compact_data_file(id)', async (t, { blocks, dataFiles }) => {
  const [first, second, kept] = (await blocks.batch({ writes: ['a', 'b', 'kept'] })).keys;
  await blocks.free(first);
  await dataFiles.compact(fileOf(first));
  t.deepEqual(await blocks.byteSize(), { usedBytes: 8192, freeBytes: 0 });
  await blocks.free(second);
  await dataFiles.compactAll();
  t.deepEqual(await blocks.byteSize(), { usedBytes: 4096, freeBytes: 0 });
  t.is(String(await blocks.read(kept)), 'kept');
});

blockDb('clear_data_file(id, confirm)', async (t, { blocks, dataFiles }) => {
  for (const clear of [(id, word) => dataFiles.clear(id, word), (_id, word) => dataFiles.clearAll(word)]) {
    const key = await blocks.write('123');
    await fails(t, 'NOT_CONFIRMED', clear(fileOf(key)));
    await clear(fileOf(key), confirm);
    t.is(await blocks.read(key), undefined);
    t.deepEqual(await dataFiles.byteSize(fileOf(key)), { usedBytes: 0, freeBytes: 0 });
  }
});

blockDb('delete_data_file(id, confirm)', async (t, { blocks, dataFiles }) => {
  for (const remove of [(id) => dataFiles.delete(id, confirm), () => dataFiles.deleteAll(confirm)]) {
    const key = await blocks.write('123');
    await remove(fileOf(key));
    t.deepEqual([await blocks.read(key), await dataFiles.byteSize(fileOf(key))], [undefined, undefined]);
  }
});

blockDb('recover_data_file(id)', async (t, { blocks, dataFiles }) => {
  for (const mend of [(id) => dataFiles.recover(id), () => dataFiles.recoverAll()]) {
    const key = await damagedBlock();
    t.deepEqual(lostKeys(await mend(fileOf(key))), [key]);
    t.is(await blocks.read(key), undefined);
  }
});

blockDb('recover()', async (t) => {
  const keys = [await damagedBlock()];
  const reports = [await store.recover()];
  keys.push(await damagedBlock());
  await reopenShared(async () => reports.push(await recover(home)));
  t.deepEqual(reports.flatMap(lostKeys), keys);
  for (const { quarantinedFiles } of reports)
    t.true(quarantinedFiles.some((path) => /blocks-.*dat$/.test(path) && existsSync(path)));
});

blockDb('uncorrupt(action)', async (t) => {
  const world = await stillWorld({ shards: 1 });
  await world.store.blocks.write('before');
  failSyncs(world);
  const error = await fails(t, 'OUTCOME_UNKNOWN', world.store.blocks.write('during'));
  const action = JSON.parse(JSON.stringify(error.action));
  await fails(t, 'IO', world.store.uncorrupt(action));
  world.process.failsAt = () => undefined;
  await world.store.uncorrupt(action);
  t.is(String(await world.store.blocks.read(await world.store.blocks.write('after'))), 'after');
});

blockDb('delete(confirm)', async (t) => {
  const doomed = await openStore(t, { shards: 1 });
  writeFileSync(join(doomed.path, 'mine.txt'), '');
  await doomed.destroy(confirm);
  t.deepEqual(readdirSync(doomed.path), ['mine.txt']);
});

const HELD = { durability: 'buffered', flushIntervalMs: 3_600_000 };

/** A log that holds "hello " and "world". */
const aiodiskdb = checksOf('aiodiskdb', async () => {
  const log = await store.log(newName());
  await Promise.all([log.append('hello '), log.append('world')]);
  return log;
});

function at(position, size, index = 0) {
  return { index, position, size };
}

async function textsOf(log) {
  return (await collect(log.entries())).map(({ data }) => String(data));
}

aiodiskdb('AioDiskDB(path)', async (t) => {
  const world = await stillWorld();
  const [durable, buffered] = [await world.store.log('durable'), await world.store.log('buffered', HELD)];
  await durable.append('kept');
  await buffered.append('lost');
  await world.losePower(0);
  const after = await world.reopen();
  t.deepEqual(await textsOf(await after.log('durable')), ['kept']);
  t.deepEqual(await textsOf(await after.log('buffered')), []);
});

aiodiskdb('create_if_not_exists', async (t) => {
  t.true(store.options.createIfMissing);
  await fails(t, 'NOT_FOUND', open(join(temporaryDirectory(t), 'none'), { createIfMissing: false }));
});

aiodiskdb('max_file_size', async (t, log) => {
  const dataFiles = ({ directory }) => readdirSync(directory).filter((name) => name.endsWith('.dat'));
  t.deepEqual([log.options.maxFileSize, dataFiles(log)], [128 * MIB, ['data00000.dat']]);
  const small = await store.log(newName(), { maxFileSize: 4, filePrefix: 'part', filePadding: 2 });
  await Promise.all([small.append('1234'), small.append('5')]);
  t.deepEqual(dataFiles(small).sort(), ['part00.dat', 'part01.dat']);
});

aiodiskdb('max_buffer_size', async (t) => {
  for (const limit of [{ maxBufferBytes: 4 }, { maxBufferItems: 1 }, { flushIntervalMs: 5 }]) {
    const log = await store.log(newName(), { ...HELD, ...limit });
    const [[flushed]] = await Promise.all([once(log, 'write'), log.append('1234')]);
    t.like(flushed, at(0, 4));
  }
  const small = await store.log(newName(), { ...HELD, maxBufferBytes: 4 });
  await fails(t, 'TOO_LARGE', small.append('12345'));
});

aiodiskdb('timeout', async (t) => {
  const world = await stillWorld();
  const log = await world.store.log('events', { durability: 'buffered', maxBufferItems: 1, timeoutMs: 10 });
  await runUntilHeld(world, isWalSync);
  await log.append('fills the buffer');
  await fails(t, 'OVERLOADED', log.append('waits'));
});

aiodiskdb('add(data)', async (t, log) => {
  t.deepEqual(await log.append('!'), at(11, 1));
  await fails(t, 'INVALID_ARGUMENT', log.append(''));
});

aiodiskdb('read(location)', async (t, log) => {
  t.is(String(await log.read(at(4, 4))), 'o wo');
  t.is(await log.read(at(6, 6)), undefined);
});

aiodiskdb('ItemLocation.serialize()', (t) => {
  const bytes = Buffer.from([1, 0, 0, 0, 2, 1, 0, 0, 3, 0, 0, 0]);
  t.deepEqual(encodeLocation(at(258, 3, 1)), bytes);
  t.deepEqual(decodeLocation(bytes), at(258, 3, 1));
});

aiodiskdb('flush()', async (t) => {
  const [log, events, startedAt] = [await store.log(newName(), HELD), [], Date.now()];
  log.on('write', (event) => events.push(event));
  await Promise.all([log.append('ab'), log.append('cd')]);
  t.deepEqual(events, []);
  await log.flush();
  t.like(events, [at(0, 4)]);
  t.true(events[0].timestamp >= startedAt && events[0].timestamp <= Date.now());
});

aiodiskdb('transaction()', async (t, log) => {
  const [abandoned, transaction] = [log.transaction(), log.transaction()];
  abandoned.add('never');
  abandoned.rollback();
  transaction.add('a');
  transaction.add('bc');
  t.deepEqual(await textsOf(log), ['hello ', 'world']);
  t.deepEqual(await transaction.commit(), [at(11, 1), at(12, 2)]);
  t.deepEqual(await textsOf(log), ['hello ', 'world', 'a', 'bc']);
});

aiodiskdb('overwrite', async (t, log) => {
  await fails(t, 'INVALID_ARGUMENT', store.log(newName(), { overwrite: true }));
  await fails(t, 'READ_ONLY', log.rtrim(0, 6));
  log.enableOverwrite();
  t.is(await log.rtrim(0, 6), 5);
  log.disableOverwrite();
  await fails(t, 'READ_ONLY', log.dropIndex(0));
});

aiodiskdb('rtrim(index, trim_from, safety_check)', async (t, log) => {
  log.enableOverwrite();
  await fails(t, 'INVALID_TRIM', log.rtrim(0, 6, { expect: 'x' }));
  await fails(t, 'INVALID_TRIM', log.rtrim(0, 11));
  t.is(await log.rtrim(0, 6, { expect: 'wo' }), 5);
  t.deepEqual(await textsOf(log), ['hello ']);
});

aiodiskdb('ltrim(index, trim_to, safety_check)', async (t, log) => {
  log.enableOverwrite();
  t.is(await log.ltrim(0, 6, { expect: 'o ' }), 6);
  t.deepEqual([await log.read(at(0, 6)), String(await log.read(at(6, 5)))], [undefined, 'world']);
});

aiodiskdb('drop_index(index)', async (t, log) => {
  log.enableOverwrite();
  const dropped = new Promise((resolve) => log.on('indexDrop', resolve));
  t.is(await log.dropIndex(0), 11);
  t.like(await dropped, { index: 0, size: 11 });
  t.deepEqual(await log.append('next'), at(0, 4, 1));
  await fails(t, 'NOT_FOUND', log.dropIndex(0));
});

aiodiskdb('stop()', async (t, log) => {
  await Promise.all([once(log, 'stop'), log.close()]);
  await fails(t, 'CLOSED', log.append('late'));
  const again = await store.log(log.name);
  await once(again, 'start');
  t.deepEqual(await textsOf(again), ['hello ', 'world']);
});

aiodiskdb('events.on_failure', async (t) => {
  const world = await stillWorld();
  const log = await world.store.log('events');
  const failure = new Promise((resolve) => log.on('failure', resolve));
  failSyncs(world);
  await fails(t, 'OUTCOME_UNKNOWN', log.append('doomed'));
  t.like(await failure, { name: 'ShardkeepError', cause: { code: 'EIO' } });
});

aiodiskdb('on_stop_signal', async (t) => {
  const { child, exited, awaitLines } = startScript(
    t,
    temporaryDirectory(t),
    `import { closeOnSignals } from 'shardkeep';
    const store = await open(path, { shards: 1, ...${JSON.stringify(HELD)} });
    closeOnSignals(store);
    const log = await store.log('events');
    log.on('write', () => console.log('flushed'));
    await log.append('item');
    process.stdin.resume();
    console.log('buffered');`,
  );
  await awaitLines(1);
  child.kill('SIGTERM');
  t.like(await exited, { signal: 'SIGTERM', lines: ['buffered', 'flushed'] });
});

aiodiskdb('destroy_db()', async (t, log) => {
  await fails(t, 'NOT_CONFIRMED', log.drop());
  await log.drop(confirm);
  t.false(existsSync(log.directory));
});

const [DOCS, NOTE, INNER_NOTE] = [itemId('docs'), itemId('note.txt'), itemId('note.txt', 1)];

/** A tree that holds note.txt, which says "outer", and docs/note.txt, which says "inner". */
const fileDatabase = checksOf('file_database', async () => {
  const tree = await store.fileTree(newName());
  await tree.create(DOCS);
  await tree.write(await tree.create(NOTE), 'outer');
  await tree.write(await tree.create(INNER_NOTE, DOCS), 'inner');
  return tree;
});

function pathsOf(changes) {
  return changes.map(({ path }) => path);
}

fileDatabase('create_database(path, name)', async (t) => {
  const [name, directory] = [newName(), temporaryDirectory(t)];
  t.true(
    existsSync(
      (await store.fileTree(newName(), { directory: join(temporaryDirectory(t), 'new') })).directory,
    ),
  );
  writeFileSync(join(directory, 'found.txt'), '');
  await (await store.fileTree(name, { directory })).create(itemId('made.txt', 7));
  await reopenShared(async () => writeFileSync(join(directory, 'later.txt'), ''));
  const tree = await store.fileTree(name);
  t.deepEqual(await tree.all({ sorted: true }), [itemId('found.txt'), itemId('made.txt', 7)]);
  t.deepEqual(pathsOf((await tree.scan()).added), ['later.txt']);
  await tree.drop(confirm);
});

fileDatabase('ItemId::id(name)', async (t, tree) => {
  t.is(await tree.absolutePath(ROOT), tree.directory);
  t.is(String(await tree.read('note.txt')), 'outer');
  await tree.delete(itemId('note.txt', 0));
  t.is(String(await tree.read(itemId('note.txt', 1))), 'inner');
});

fileDatabase('write_new(id, parent)', async (t, tree) => {
  const ids = [
    await tree.create('a.txt', DOCS),
    await tree.create('folder', DOCS),
    await tree.create('Makefile', DOCS, { kind: 'file' }),
  ];
  t.deepEqual(ids, [itemId('a.txt'), itemId('folder'), itemId('Makefile')]);
  t.like(await Promise.all(ids.map((id) => tree.info(id))), [
    { kind: 'file' },
    { kind: 'directory' },
    { kind: 'file' },
  ]);
  await fails(t, 'ALREADY_EXISTS', tree.create('a.txt', DOCS));
});

fileDatabase('overwrite_existing(id, data)', async (t, tree) => {
  await tree.write(NOTE, 'new');
  t.deepEqual(await tree.read(NOTE), Buffer.from('new'));
  await fails(t, 'NOT_FOUND', tree.write('none.txt', ''));
  await fails(t, 'NOT_A_FILE', tree.read(DOCS));
});

fileDatabase('overwrite_existing_json(id, value, pretty)', async (t, tree) => {
  await fails(t, 'BAD_FORMAT', tree.readJson(NOTE));
  await tree.writeJson(NOTE, { a: 1 }, { pretty: true });
  t.is(String(await tree.read(NOTE)).trim(), '{\n  "a": 1\n}');
  t.deepEqual(await tree.readJson(NOTE), { a: 1 });
});

fileDatabase('overwrite_existing_binary(id, value)', async (t, tree) => {
  await tree.writeBinary(NOTE, [1, 'a']);
  t.deepEqual(await tree.read(NOTE), Buffer.from([0x92, 0x01, 0xa1, 0x61]));
  t.deepEqual(await tree.readBinary(NOTE), [1, 'a']);
});

fileDatabase('overwrite_existing_from_reader(id, reader)', async (t, tree) => {
  function* broken() {
    yield Buffer.from('half');
    throw new Error('cut off');
  }
  t.is(await tree.writeStream(NOTE, Readable.from([Buffer.from('ab'), Buffer.from('c')])), 3);
  await fails(t, 'ABORTED', tree.writeStream(NOTE, broken()));
  t.is(String(await tree.read(NOTE)), 'abc');
});

fileDatabase('get_all(sorted)', async (t, tree) => {
  const first = await tree.create('a.txt');
  t.deepEqual(await tree.all({ sorted: true }), [first, DOCS, NOTE, INNER_NOTE]);
  t.deepEqual(await tree.children(ROOT, { sorted: true }), [first, DOCS, NOTE]);
  t.deepEqual([await tree.parent(INNER_NOTE), await tree.parent(NOTE)], [DOCS, ROOT]);
});

fileDatabase('get_ids_by_name(name)', async (t, tree) => {
  t.deepEqual([await tree.idsByName('note.txt'), await tree.idsByName('none')], [[NOTE, INNER_NOTE], []]);
  t.deepEqual([await tree.idsByIndex(1), await tree.idsByIndex(2)], [[INNER_NOTE], []]);
});

fileDatabase('locate_absolute(id)', async (t, tree) => {
  t.is(await tree.absolutePath(INNER_NOTE), join(tree.directory, 'docs', 'note.txt'));
  t.is(await tree.relativePath(INNER_NOTE), join('docs', 'note.txt'));
});

fileDatabase('get_file_information(id)', async (t, tree) => {
  const { modified, ...information } = await tree.info(NOTE);
  t.like(information, { kind: 'file', name: 'note', extension: 'txt', size: { bytes: 5 } });
  t.true(Math.abs(modified.unixSeconds + modified.secondsAgo - Date.now() / 1000) < 60);
});

fileDatabase('FileSize', async (t, tree) => {
  await tree.write(NOTE, Buffer.alloc(1500));
  const { size } = await tree.info(NOTE);
  t.deepEqual([size.bytes, size.value, size.unit, size.as('MB')], [1500, 1.5, 'kB', 0.0015]);
});

fileDatabase('rename(id, new_name)', async (t, tree) => {
  t.deepEqual(await tree.rename(DOCS, 'papers'), itemId('papers'));
  t.is(await tree.relativePath(INNER_NOTE), join('papers', 'note.txt'));
});

fileDatabase('migrate_item(id, to_parent)', async (t, tree) => {
  await fails(t, 'ALREADY_EXISTS', tree.move(INNER_NOTE, ROOT));
  await tree.move(INNER_NOTE, ROOT, { overwrite: true });
  t.deepEqual(
    [await tree.relativePath(INNER_NOTE), String(await tree.read(INNER_NOTE))],
    ['note.txt', 'inner'],
  );
});

fileDatabase('duplicate_item(id, to_parent, new_name)', async (t, tree) => {
  t.deepEqual(await tree.duplicate(DOCS, ROOT, 'copy'), itemId('copy'));
  const [copied] = await tree.children('copy');
  t.deepEqual([copied, String(await tree.read(copied))], [itemId('note.txt', 2), 'inner']);
});

fileDatabase('delete(id, force)', async (t, tree) => {
  await fails(t, 'NOT_EMPTY', tree.delete(DOCS));
  await tree.delete(DOCS, { force: true });
  t.deepEqual(await tree.all(), [NOTE]);
  await tree.delete(ROOT, { force: true });
  await tree.create('again.txt');
  t.deepEqual(readdirSync(tree.directory), ['again.txt']);
});

fileDatabase('import_item(from, to_parent)', async (t, tree) => {
  const source = join(temporaryDirectory(t), 'outside.txt');
  writeFileSync(source, 'imported');
  const id = await tree.import(source, DOCS);
  t.deepEqual(
    [await tree.parent(id), String(await tree.read(id)), existsSync(source)],
    [DOCS, 'imported', true],
  );
});

fileDatabase('export_item(id, to, mode)', async (t, tree) => {
  const directory = temporaryDirectory(t);
  await tree.export(NOTE, directory);
  await tree.export(DOCS, directory, { mode: 'move' });
  t.deepEqual(
    filesUnder(directory).map((path) => readFileSync(path, 'utf8')),
    ['inner', 'outer'],
  );
  t.deepEqual(await tree.all(), [NOTE]);
});

fileDatabase('migrate_database(new_parent_dir)', async (t, tree) => {
  const [before, parent] = [tree.directory, realpathSync(temporaryDirectory(t))];
  await tree.migrate(parent);
  t.deepEqual([tree.directory, existsSync(before)], [join(parent, basename(before)), false]);
  t.is(String(await tree.read(INNER_NOTE)), 'inner');
  await tree.drop(confirm);
});

fileDatabase('scan_for_changes(scan_from, policy, recursive)', async (t, tree) => {
  writeFileSync(join(tree.directory, 'new.txt'), '');
  writeFileSync(join(tree.directory, 'note.txt'), 'changed outside');
  rmSync(join(tree.directory, 'docs', 'note.txt'));
  const { added, removed, modified } = await tree.scan({ from: ROOT, policy: 'addNew', recursive: true });
  t.deepEqual([added, removed, modified].map(pathsOf), [
    ['new.txt'],
    [join('docs', 'note.txt')],
    ['note.txt'],
  ]);
});

fileDatabase('ScanPolicy::DetectOnly', async (t, tree) => {
  const path = join(tree.directory, 'new.txt');
  for (const [policy, onDisk, indexed] of [
    ['detectOnly', true, false],
    ['removeNew', false, false],
    [undefined, true, true],
  ]) {
    writeFileSync(path, '');
    t.deepEqual(pathsOf((await tree.scan({ policy })).added), ['new.txt']);
    t.deepEqual([existsSync(path), (await tree.idAt('new.txt')) !== undefined], [onDisk, indexed]);
  }
});

fileDatabase('GenPath::from_working_dir(steps)', (t) => {
  t.is(paths.fromWorkingDirectory(1), dirname(process.cwd()));
  t.throws(() => paths.fromWorkingDirectory(1000), { code: 'NOT_FOUND' });
});

fileDatabase('GenPath::from_exe(steps)', async (t) => {
  const base = realpathSync(temporaryDirectory(t));
  const script = join(base, 'app', 'bin', 'main.mjs');
  mkdirSync(dirname(script), { recursive: true });
  writeFileSync(
    script,
    `import { paths } from ${JSON.stringify(import.meta.resolve('shardkeep'))};
    console.log(paths.fromEntryScript(2));
    console.log(await paths.fromClosestMatch('app'));`,
  );
  t.like(await start(t, process.execPath, [script]).exited, { code: 0, lines: [base, join(base, 'app')] });
});

const [ANN, BOB, CY] = [
  { name: 'Ann', age: 30 },
  { name: 'Bob', age: 20 },
  { name: 'Cy', age: 20 },
];

/** A set of ANN, BOB and CY. */
const gddb = checksOf('gddb', async () => {
  const people = await store.collection(newName(), { duplicates: 'ignore' });
  await people.insertMany([ANN, BOB, CY]);
  return people;
});

gddb('Database::new(label, save_path, strict_dupes)', async (t) => {
  async function insertTwice(duplicates) {
    const people = await store.collection(newName(), { duplicates });
    await people.insert(ANN);
    await people.insert(ANN);
    return people.count();
  }
  await fails(t, 'DUPLICATE', insertTwice('reject'));
  t.deepEqual([await insertTwice('ignore'), await insertTwice(undefined)], [1, 2]);
});

gddb('Database::auto_from(path, strict_dupes)', async (t, { name }) => {
  await reopenShared();
  const people = await store.collection(name);
  await people.insert(ANN);
  t.deepEqual(await collect(people), [ANN, BOB, CY]);
});

gddb('create(item)', async (t, people) => {
  const id = await people.insert({ name: 'Di' });
  t.deepEqual([await people.get(id), await people.insert({ name: 'Di' })], [{ name: 'Di' }, id]);
});

gddb('update(item, new)', async (t, people) => {
  await people.replace(ANN, { name: 'Di' });
  await fails(t, 'NOT_FOUND', people.replace(ANN, { name: 'Ed' }));
  await fails(t, 'DUPLICATE', people.replace(BOB, CY));
  t.deepEqual(await collect(people), [{ name: 'Di' }, BOB, CY]);
});

gddb('destroy(item)', async (t, people) => {
  await people.removeItem(BOB);
  await fails(t, 'NOT_FOUND', people.removeItem(BOB));
  t.deepEqual(await collect(people), [ANN, CY]);
});

gddb('find(select, value)', async (t, people) => {
  t.deepEqual(await people.find(({ age }) => age, 20), BOB);
  t.is(await people.find(({ age }) => age, 99), undefined);
});

gddb('query(select, value)', async (t, people) => {
  t.deepEqual(await people.query(({ age }) => age, 20), [BOB, CY]);
  t.deepEqual(await people.query(({ age }) => age, 99), []);
});

gddb('contains(item)', async (t, people) => {
  t.true(await people.contains({ age: 30, name: 'Ann' }));
  t.false(await people.contains({ name: 'Ann' }));
});

gddb('len()', async (t, people) => {
  t.deepEqual([await people.count(), await people.search().toArray()], [3, [ANN, BOB, CY]]);
});

gddb('dump_db()', async (t, people) => {
  const [directory, before] = [temporaryDirectory(t), process.cwd()];
  await people.save(join(directory, 'given.gddb'), { format: 'binary' });
  process.chdir(directory);
  await people.save(undefined, { format: 'binary' }).finally(() => process.chdir(before));
  t.deepEqual(readdirSync(directory).sort(), ['given.gddb', `${people.name}.bin`]);
});

gddb('Database::from(path)', async (t, people) => {
  const [path, other] = [join(temporaryDirectory(t), 'people.bin'), await store.collection(newName())];
  await fails(t, 'NOT_FOUND', other.load(path));
  await Promise.all([people.save(path), other.insert('here before')]);
  t.is(await other.load(path), 3);
  writeFileSync(path, readFileSync(path).subarray(0, -12));
  await fails(t, 'BAD_FORMAT', other.load(path));
  t.deepEqual(await collect(other), ['here before', ANN, BOB, CY]);
});

gddb('GDDB.create(model, attributes)', async (t, players) => {
  const id = await players.insert({ name: 'Di', items: ['sword'] });
  await players.set(id, { name: 'Di', items: ['shield'] });
  t.deepEqual(
    [await players.get(id), await players.get('999')],
    [{ name: 'Di', items: ['shield'] }, undefined],
  );
});

const DIGITS = [1, 2, 3, 4, 5, 6, 7, 8, 9];

/** A collection of DIGITS. */
const tqdb = checksOf('tqdb', async () => {
  const numbers = await store.collection(newName());
  await numbers.insertMany(DIGITS);
  return numbers;
});

tqdb('Database::new()', async (t) => {
  const values = await store.collection(newName());
  await values.insertMany(new Set([1, 'two', { three: 3 }]));
  t.deepEqual(await collect(values), [1, 'two', { three: 3 }]);
});

tqdb('insert(item)', async (t, numbers) => {
  await numbers.insert(1);
  t.deepEqual(await collect(numbers), [...DIGITS, 1]);
});

tqdb('insert_unique(item)', async (t, numbers) => {
  await fails(t, 'DUPLICATE', numbers.insertUnique(1));
  await numbers.insertUnique(10);
  t.deepEqual(await collect(numbers), [...DIGITS, 10]);
});

tqdb('Query::new(predicate)', async (t, numbers) => {
  const [even, large] = [where((number) => number % 2 === 0), where({ $gt: 6 })];
  t.deepEqual(await collect(numbers.search(even.and(large))), [8]);
  t.deepEqual(await collect(numbers.search(even.or(large).not())), [1, 3, 5]);
});

tqdb('search(query)', async (t, values) => {
  const id = await values.insert({ x: 1 });
  const found = await values.search((value) => value.x === 1).toArray();
  t.deepEqual(found, [{ x: 1 }]);
  found[0].x = 2;
  t.deepEqual(await values.get(id), { x: 1 });
});

tqdb('search_mut(query)', async (t, values) => {
  function failAtNine(number) {
    if (number === 9) throw new Error('nine');
    return 0;
  }
  await t.throwsAsync(values.update({ $gt: 0 }, failAtNine), { message: 'nine' });
  await values.insert({ x: 1 });
  t.is(await values.update({ $lt: 3 }, (number) => number * 10), 2);
  t.is(await values.update({ x: 1 }, (point) => void point.x++), 1);
  t.deepEqual(await collect(values), [10, 20, ...DIGITS.slice(2), { x: 2 }]);
});

tqdb('iter()', async (t, numbers) => {
  t.deepEqual([await collect(numbers), await numbers.count()], [DIGITS, 9]);
});

tqdb('iter_mut()', async (t, numbers) => {
  await numbers.update({}, (number) => 10 - number);
  t.deepEqual(await collect(numbers), DIGITS.toReversed());
});

tqdb('remove(query)', async (t, numbers) => {
  t.deepEqual(await numbers.remove((number) => number < 5), [1, 2, 3, 4]);
  t.deepEqual(await collect(numbers), [5, 6, 7, 8, 9]);
});

tqdb('save(writer)', async (t, values) => {
  const stream = new PassThrough();
  const [json] = await Promise.all([text(stream), values.save(stream)]);
  t.is(json, '[1,2,3,4,5,6,7,8,9]');
  await values.insert(new Date(0));
  await fails(t, 'BAD_FORMAT', values.save(new PassThrough().on('error', () => {})));
});

tqdb('save_to_file(path)', async (t, numbers) => {
  const directory = temporaryDirectory(t);
  const saved = async (name) => {
    await numbers.save(join(directory, name));
    return readFileSync(join(directory, name), 'latin1');
  };
  t.is(await saved('numbers.json'), '[1,2,3,4,5,6,7,8,9]');
  await numbers.remove({ $gt: 2 });
  t.is(await saved('numbers.json'), '[1,2]');
  t.regex(await saved('numbers.db'), /^SHRDDUMP/);
});

tqdb('Database::try_from(reader)', async (t, values) => {
  const path = join(temporaryDirectory(t), 'broken.json');
  writeFileSync(path, '[10,11,');
  await fails(t, 'BAD_FORMAT', values.load(path));
  await values.load(Readable.from([Buffer.from('[{"x":0,"y":5}]')]));
  t.deepEqual(await collect(values), [...DIGITS, { x: 0, y: 5 }]);
});
