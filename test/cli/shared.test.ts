import test from 'ava';
import { once } from 'node:events';
import {
  existsSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { I_KNOW_WHAT_I_AM_DOING, open } from 'shardkeep';
import { startScript } from '../support/children.ts';
import { Random } from '../support/random.ts';
import { slowTest } from '../support/run-size.ts';
import { MIB, openStore, temporaryDirectory } from '../support/stores.ts';
import {
  assertFailure,
  commandLine,
  inShell,
  launch,
  MAIN,
  parseLines,
  prepare,
  shardkeep,
} from './shell.ts';

// This process is the running server. The commands run in another directory, and name everything from there.
const directory = mkdtempSync(join(tmpdir(), 'shardkeep-'));
const server = await open(join(directory, 'store'), { shared: true, shards: 2, durability: 'buffered' });
test.after.always(async () => {
  await server.close();
  rmSync(directory, { recursive: true, force: true });
});

const sk = commandLine([]);
const shell = (t, script) => inShell(t, script, directory);
const read = (name) => readFileSync(join(directory, name), 'utf8');
const itemsOf = async (name) => (await server.collection(name)).search({}).toArray();

async function succeed(t, script) {
  const { code, errors, text } = await shell(t, script);
  t.deepEqual({ code, errors }, { code: 0, errors: '' }, script);
  return text;
}

async function collectionOf(name, items) {
  await (await server.collection(name)).insertMany(items);
}

function follow(t, path, ...args) {
  const { child, ended } = launch(t, process.execPath, [MAIN, 'tail', path, 'events', '--follow', ...args]);
  let text = '';
  child.stdout.on('data', (part) => (text += part));
  async function awaitItem(item) {
    while (!text.includes(` ${item}\n`)) {
      const result = await Promise.race([once(child.stdout, 'data'), ended]);
      if (!Array.isArray(result)) throw new Error(`tail ended early: ${result.errors}`);
    }
  }
  return { child, ended, awaitItem, items: () => text.match(/(?<= ).*/g) };
}

/** An import that has the store open, and waits for more than these 3000 items. */
async function stallImport(t, path, name) {
  const running = launch(t, process.execPath, [MAIN, 'import', path, name]);
  // The write ends only once the command has read most of it.
  await new Promise((resolve) => running.child.stdin.write(`"${'y'.repeat(1000)}"\n`.repeat(3000), resolve));
  return running;
}

/** Leaves the socket of an owner behind. */
async function killAnOwner(t, path) {
  const source = "await open(path, { shared: true }); process.kill(process.pid, 'SIGKILL');";
  t.like(await startScript(t, path, source).exited, { signal: 'SIGKILL' });
}

test.serial('put and get reach a running server, through pipes too', async (t) => {
  const photo = new Random(1).bytes(3 * MIB);
  writeFileSync(join(directory, 'photo'), photo);
  const key = (await succeed(t, `cat photo | ${sk} put store`)).trim();
  t.true(photo.equals(await server.blocks.read(key)));
  await succeed(t, `${sk} get store ${key} | cmp - photo`);

  const settings = await server.keyspace('settings', { values: 'json' });
  await settings.put('theme', { dark: true });
  await succeed(t, `${sk} get store -k settings theme | ${sk} put store -k settings --key copy`);
  t.deepEqual(await settings.get('copy'), { dark: true });
});

test.serial('import, query and export take paths from where the command runs', async (t) => {
  writeFileSync(join(directory, 'in.ndjson'), '{"n":1}\n{"n":2}\n');
  t.is(
    await succeed(t, `${sk} import store users in.ndjson --index n`),
    'Imported 2 items. users now has 2.\n',
  );
  await collectionOf('users', [{ n: 3 }]);
  t.is(
    await succeed(t, `echo '{"n":{"$gt":1}}' | ${sk} query store users - --sort n:desc`),
    '{"n":3}\n{"n":2}\n',
  );
  t.like(JSON.parse(await succeed(t, `${sk} export store users out.jsonl --json`)), { exported: 3 });
  t.deepEqual(parseLines(read('out.jsonl')), [{ n: 1 }, { n: 2 }, { n: 3 }]);
});

slowTest('a pipe leads from a shared store into the same store', async (t) => {
  const items = Array.from({ length: 3000 }, (_, n) => ({ n, text: 'x'.repeat(500) }));
  await collectionOf('source', items);
  await succeed(t, `${sk} export store source | ${sk} import store target`);
  t.deepEqual(await itemsOf('target'), items);
});

slowTest("a descriptor's path means that of the command, and not the server's", async (t) => {
  writeFileSync(join(directory, 'one'), '1\n');
  await succeed(t, `${sk} import store numbers /dev/stdin < one`);
  await succeed(t, `echo 2 > two; exec 7< two; rm two; ${sk} import store numbers /dev/fd/7`);
  await succeed(t, `${sk} export store numbers /dev/fd/7 --format ndjson 7> three`);
  t.is(read('three'), '1\n2\n');
  assertFailure(
    t,
    await shell(t, `${sk} export store numbers /dev/stdout --format json | cat`),
    7,
    /NOT_A_FILE/,
  );
});

slowTest('so does a path that leads through a descriptor, or a link to one', async (t) => {
  await succeed(t, `${sk} import store linked <(echo 1)`);
  symlinkSync('/dev/fd/7', join(directory, 'link.ndjson'));
  await succeed(t, `${sk} export store linked link.ndjson 7> behind`);
  t.is(read('behind'), '1\n');
  symlinkSync('/proc/self/cwd/made', join(directory, 'dangling.ndjson'));
  await succeed(t, `${sk} export store linked dangling.ndjson`);
  t.is(read('made'), '1\n');
  await succeed(t, `${sk} backup store /dev/fd/7/inner/copy 7< .`);
  t.true(existsSync(join(directory, 'inner/copy/shard-0')));
  assertFailure(t, await shell(t, `${sk} backup store <(true)`), 7, /NOT_A_DIRECTORY/);
});

test.serial('info, verify, compact, backup and recover work while the server writes', async (t) => {
  const counters = await server.keyspace('counters');
  const log = await server.log('journal', { durability: 'buffered', flushIntervalMs: 5000 });
  await (await server.fileTree('tree')).create('a.txt');
  await server.blocks.free(await server.blocks.write(Buffer.alloc(MIB)));
  await counters.put('n', 0);
  let [count, isDone] = [0, false];
  const writing = (async () => {
    while (!isDone) await Promise.all([counters.put('n', ++count), log.append('entry'), server.flush()]);
  })();
  const run = async (command) => JSON.parse(await succeed(t, `${sk} ${command} --json`));
  try {
    const { names } = await run('info store');
    t.like(Object.fromEntries(names.map((named) => [named.name, named])), {
      counters: { count: 1 },
      journal: { kind: 'log' },
      tree: { count: 1 },
    });
    t.like(await run('verify store'), { ok: true });
    t.true((await run('compact store')).reclaimedBytes >= MIB);
    await run('backup store copy');
    t.deepEqual(await run('recover store'), { lost: [], quarantinedFiles: [] });
  } finally {
    isDone = true;
    await writing;
  }
  t.is(await counters.get('n'), count);
  const copy = await openStore(t, {}, join(directory, 'copy'));
  t.is(await (await copy.keyspace('counters')).count(), 1);
});

test.serial('tail prints what the server has appended, and follows it into a pipe', async (t) => {
  const log = await server.log('events');
  for (const item of ['a', 'b']) await log.append(item);
  t.is(await succeed(t, `${sk} tail store events -n 1`), '0:1+1 b\n');
  const tail = follow(t, server.path, '-n', '1');
  await tail.awaitItem('b');
  await log.append('c');
  await tail.awaitItem('c');
  tail.child.kill('SIGINT');
  t.like(await tail.ended, { signal: 'SIGINT', text: '0:1+1 b\n0:2+1 c\n' });
});

slowTest('a failed import leaves its new collection, which the server may be using', async (t) => {
  assertFailure(t, await shardkeep(t, ['import', server.path, 'contested'], '1\nnonsense'), 7, /BAD_FORMAT/);
  t.true((await server.list()).some(({ name }) => name === 'contested'));
  t.deepEqual(await itemsOf('contested'), []);
});

slowTest("a failed import takes back its indexes, which would refuse the server's writes", async (t) => {
  const indexes = ['team', { fields: ['id'], unique: true }];
  const players = await server.collection('players', { indexes });
  const before = await players.indexes();
  const args = [
    'import',
    server.path,
    'players',
    ...['team', 'id', 'name'].flatMap((it) => ['--unique', it]),
  ];
  assertFailure(t, await shardkeep(t, args, '{"team":1}\n{"team":1}'), 7, /DUPLICATE/);
  t.deepEqual(await players.indexes(), before);
});

slowTest('an import whose source has stalled holds up no write, and Ctrl-C ends it', async (t) => {
  const { child, ended } = await stallImport(t, server.path, 'stalled');
  await collectionOf('stalled', [1]);
  child.kill('SIGINT');
  t.like(await ended, { signal: 'SIGINT', errors: 'shardkeep: ABORTED: Interrupted by SIGINT.\n' });
  t.deepEqual(await itemsOf('stalled'), [1]);
});

slowTest('an import from a pipe leaves no temporary file, and says if it can have none', async (t) => {
  const scratch = temporaryDirectory(t);
  await succeed(t, `echo 1 | TMPDIR='${scratch}' ${sk} import store spooled`);
  t.deepEqual(readdirSync(scratch), []);
  assertFailure(t, await shell(t, `TMPDIR=absent ${sk} import store spooled <<< 2`), 1, /absent.*TMPDIR/);
  t.deepEqual(await itemsOf('spooled'), [1]);
});

slowTest('failures and a reader that leaves early keep their exit codes', async (t) => {
  await collectionOf('long', Array(40).fill('x'.repeat(50_000)));
  for (const command of ['export', 'query']) await succeed(t, `${sk} ${command} store long | head -c 5`);
  assertFailure(t, await shell(t, `${sk} tail store absent -f`), 3, /no log "absent"/);
  assertFailure(t, await shell(t, `${sk} tail absent events -f`), 3, /NOT_FOUND/);
  assertFailure(t, await shell(t, `${sk} export store long absent/out.json`), 3, /absent/);
  assertFailure(t, await shell(t, `${sk} backup store .`), 7, /shardkeep-/);
  t.false(existsSync(join(directory, 'absent')));
});

slowTest('tail --follow lets a server in, and outlasts its restart and its death', async (t) => {
  const { path } = await prepare(
    t,
    async (store) => void (await (await store.log('events')).append('before')),
  );
  const tail = follow(t, path);
  await tail.awaitItem('before');
  for (const [item, end] of [
    ['closed', 'await store.close()'],
    ['killed', "process.kill(process.pid, 'SIGKILL')"],
    ['idle', ''],
  ]) {
    const source = `const store = await open(path, { shared: true });
      await (await store.log('events')).append('${item}'); ${end}`;
    t.like(await startScript(t, path, source).exited, { errors: '' });
    await tail.awaitItem(item);
  }
  t.deepEqual(tail.items(), ['before', 'closed', 'killed', 'idle']);

  const store = await openStore(t, { shared: true }, path);
  const log = await store.log('events');
  await log.append('joined');
  await tail.awaitItem('joined');
  // It hears of an item that it can no longer read.
  tail.child.kill('SIGSTOP');
  await log.append('unread');
  await log.drop(I_KNOW_WHAT_I_AM_DOING);
  tail.child.kill('SIGCONT');
  t.like(await tail.ended, { code: 0, errors: '' });
});

slowTest('a store that is not shared is refused with the name of the option', async (t) => {
  const store = await openStore(t);
  const before = readdirSync(store.path);
  for (const args of [['info'], ['recover'], ['tail', 'events', '-f']])
    assertFailure(t, await shardkeep(t, args.toSpliced(1, 0, store.path)), 4, /shared: true/);
  t.deepEqual(readdirSync(store.path), before);
});

slowTest('a command that waits for the lock goes on when a server takes it and shares', async (t) => {
  const store = await openStore(t);
  const waiting = ['info', 'recover'].map((name) =>
    shardkeep(t, [name, store.path, '--lock-timeout', '600000']),
  );
  // It gives the two the time to begin waiting.
  assertFailure(t, await shardkeep(t, ['info', store.path, '--lock-timeout', '300']), 4, /LOCKED/);
  const opening = openStore(t, { shared: true, lockTimeoutMs: 600_000 }, store.path);
  await store.close();
  await opening;
  t.like(await Promise.all(waiting), [{ code: 0 }, { code: 0 }]);
});

slowTest('a command that gets the lock just ahead of a sharing server lets it in', async (t) => {
  const store = await openStore(t);
  const put = launch(t, process.execPath, [MAIN, 'put', store.path, '--lock-timeout', '600000']);
  // It gives the command the time to begin waiting.
  assertFailure(t, await shardkeep(t, ['info', store.path, '--lock-timeout', '300']), 4, /LOCKED/);
  // To the command, this is the socket of a server that waits for the lock.
  writeFileSync(join(store.path, '.shardkeep-0123456789abcdef.link'), '');
  await store.close();
  // The write ends only once the command has the store open, and has read most of it.
  const photo = Buffer.alloc(3 * MIB, 1);
  await new Promise((resolve) => put.child.stdin.write(photo, resolve));
  const joined = await openStore(t, { shared: true }, store.path);
  put.child.stdin.end();
  t.true(photo.equals(await joined.blocks.read((await put.ended).text.trim())));
});

slowTest('an import that waits for its input outlasts the owner', async (t) => {
  const owner = await openStore(t, { shared: true });
  const { child, ended } = await stallImport(t, owner.path, 'items');
  await owner.close();
  child.stdin.end();
  t.like(await ended, { code: 0, text: 'Imported 3000 items. items now has 3000.\n' });
});

slowTest('an export that the owner cuts off by closing fails as CONFLICT', async (t) => {
  const owner = await openStore(t, { shared: true });
  await (await owner.collection('items')).insertMany(Array(400).fill('x'.repeat(50_000)));
  const { child, ended } = launch(t, process.execPath, [MAIN, 'export', owner.path, 'items']);
  await once(child.stdout, 'data');
  child.stdout.pause();
  await owner.close();
  child.stdout.resume();
  const { code, errors } = await ended;
  t.is(code, 1);
  t.regex(errors, /^shardkeep: CONFLICT: .*\n$/);
});

test.serial('a pipe leads from a collection into itself, even if the import starts first', async (t) => {
  await collectionOf('doubled', ['old']);
  const { child, ended } = await stallImport(t, server.path, 'doubled');
  child.stdin.end(await succeed(t, `${sk} export store doubled --format ndjson`));
  t.like(await ended, { code: 0, text: 'Imported 3001 items. doubled now has 3002.\n' });
});

slowTest('the socket of a killed server stops no command, nor the recovery of its store', async (t) => {
  const path = temporaryDirectory(t);
  await killAnOwner(t, path);
  t.like(await shardkeep(t, ['verify', path]), { code: 0, errors: '' });
  t.like(await shardkeep(t, ['put', path, '--value', 'x']), { code: 0, errors: '' });

  await killAnOwner(t, path);
  const checkpoint = join(path, 'shard-0/checkpoint');
  const bytes = readFileSync(checkpoint);
  bytes[60] ^= 1;
  writeFileSync(checkpoint, bytes);
  assertFailure(t, await shardkeep(t, ['verify', path]), 5, /CORRUPTED/);
  t.like(await shardkeep(t, ['recover', path]), { code: 0, errors: '' });
});
