import test from 'ava';
import { once } from 'node:events';
import { join } from 'node:path';
import { Worker } from 'node:worker_threads';
import { I_KNOW_WHAT_I_AM_DOING, open } from 'shardkeep';
import { ROOT, startScript } from '../support/children.ts';
import { eventually, startOpener } from '../support/openers.ts';
import { collect, openStore, temporaryDirectory } from '../support/stores.ts';

const SHARED = { shared: true };
const STEPS = 20;

const COUNT_UP = `
  const store = await open(path, { shared: true, shards: 1 });
  const counters = await store.keyspace('counters');
  for (let step = 0; step < ${STEPS}; step++)
    await store.transaction(async (tx) => tx.use(counters).put('all', ((await tx.use(counters).get('all')) ?? 0) + 1));
`;

async function openTwo(t, first = {}, second = {}) {
  const store = await openStore(t, { ...SHARED, shards: 1, ...first });
  return [store, await openStore(t, { ...SHARED, ...second }, store.path)];
}

test.serial('threads and processes create one store at once, and end without closing it', async (t) => {
  const path = join(temporaryDirectory(t), 'new', 'store');
  const entry = JSON.stringify(join(ROOT, 'dist/index.js'));
  const inThread = `import(${entry}).then(async ({ open }) => { const path = ${JSON.stringify(path)}; ${COUNT_UP} })`;
  const threads = [0, 1].map(() => once(new Worker(inThread, { eval: true, execArgv: [] }), 'exit'));
  const processes = [0, 1, 2].map(() => startScript(t, path, COUNT_UP).exited);
  t.deepEqual(await Promise.all(threads), [[0], [0]]);
  for (const outcome of await Promise.all(processes)) t.like(outcome, { code: 0, errors: '' });
  const store = await openStore(t, {}, path);
  t.is(await (await store.keyspace('counters')).get('all'), 5 * STEPS);
});

test.serial('each opener sees the writes, the events and the drops of another', async (t) => {
  const stores = await openTwo(t);
  const keyspaces = await Promise.all(stores.map((store) => store.keyspace('k')));
  for (let step = 0; step < 50; step++) {
    await keyspaces[step % 2].put('step', step);
    t.is(await keyspaces[1 - (step % 2)].get('step'), step);
  }

  const [writer, reader] = await Promise.all(stores.map((store) => store.log('l')));
  const following = collect(reader.entries({ follow: true }));
  const [[event], location] = await Promise.all([once(reader, 'write'), writer.append('item')]);
  t.like(event, location);
  await writer.close();
  await reader.append('a log closes for one opener only');
  await collect(reader.entries());
  await writer.drop(I_KNOW_WHAT_I_AM_DOING);
  t.is((await following).length, 2);

  await keyspaces[0].drop(I_KNOW_WHAT_I_AM_DOING);
  await (await stores[0].keyspace('k')).put('step', 'of a new keyspace');
  await t.throwsAsync(keyspaces[1].get('step'), { code: 'NOT_FOUND' });
  t.is(await (await stores[1].keyspace('k')).get('step'), 'of a new keyspace');
});

test.serial('an opener that shares and one that does not keep each other out', async (t) => {
  const alone = await openStore(t, { shards: 1 });
  await t.throwsAsync(open(alone.path, SHARED), { code: 'LOCKED', message: /does not share it/ });
  const waiting = openStore(t, { ...SHARED, lockTimeoutMs: 60_000 }, alone.path);
  await alone.close();
  await waiting;
  await t.throwsAsync(open(alone.path), { code: 'LOCKED', message: /shared: true/ });
  await t.throwsAsync(open(alone.path, { ...SHARED, shards: 2 }), {
    code: 'INCOMPATIBLE',
    message: /shards/,
  });
});

test.serial('a reader that came first makes way for a writer, and still cannot write', async (t) => {
  const created = await openStore(t, { shards: 1 });
  await created.keyspace('k');
  await created.close();
  const reader = await openStore(t, { ...SHARED, readOnly: true }, created.path);
  const reads = await reader.keyspace('k');
  const writer = await openStore(t, SHARED, created.path);
  await (await writer.keyspace('k')).put('key', 1);
  t.is(await reads.get('key'), 1);
  await t.throwsAsync(reads.put('key', 2), { code: 'READ_ONLY' });
  await t.throwsAsync(reader.log('new'), { code: 'NOT_FOUND' });
  await writer.close();
  t.is(await reads.get('key'), 1);
  t.deepEqual(await reader.list(), [{ name: 'k', kind: 'keyspace' }]);
});

test.serial("an opener's options show the owner's where those are in force", async (t) => {
  const owners = { memoryBytes: 2 ** 24, maxFileSize: 1e7 };
  const first = await openStore(t, { ...SHARED, ...owners });
  const second = await openStore(t, { ...SHARED, memoryBytes: 2 ** 25, durability: 'buffered' }, first.path);
  t.like(second.options, { ...owners, durability: 'buffered' });
});

test.serial('destroy is refused while another has the store open', async (t) => {
  const [first, second] = await openTwo(t);
  const key = await first.blocks.write('kept');
  for (const store of [first, second])
    await t.throwsAsync(store.destroy(I_KNOW_WHAT_I_AM_DOING), { code: 'LOCKED' });
  await first.close();
  await t.throwsAsync(first.destroy(I_KNOW_WHAT_I_AM_DOING), { code: 'LOCKED' });
  t.is(String(await second.blocks.read(key)), 'kept');
  await second.destroy(I_KNOW_WHAT_I_AM_DOING);
  await t.throwsAsync(open(first.path, { ...SHARED, createIfMissing: false }), { code: 'NOT_FOUND' });
});

test.serial('a destroy that another opener overtakes hands the store over', async (t) => {
  const first = await openStore(t, { ...SHARED, durability: 'buffered', flushIntervalMs: 3_600_000 });
  let endWrite;
  const validate = () => new Promise((resolve) => (endWrite = () => resolve({ value: 1 })));
  const writing = (await first.collection('slow', { schema: { '~standard': { validate } } })).insert(1);
  const destroying = first.destroy(I_KNOW_WHAT_I_AM_DOING);
  await eventually(() => first.list().then(() => false, Boolean));
  const second = await openStore(t, first.options, first.path);
  const key = await second.blocks.write('buffered');
  endWrite();
  await Promise.all([writing, t.throwsAsync(destroying, { code: 'LOCKED' })]);
  await second.flush();
  t.is(String(await second.blocks.read(key)), 'buffered');
});

test.serial("the first opener's busy event loop holds nobody up", async (t) => {
  const path = temporaryDirectory(t);
  const busy = startScript(
    t,
    path,
    `
    import { writeSync } from 'node:fs';
    const keyspace = await (await open(path, { shared: true, shards: 1 })).keyspace('k');
    keyspace.put('unanswered', 1);
    await new Promise(setImmediate);
    writeSync(1, 'busy\\n');
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0);
  `,
  );
  await busy.awaitLines(1);
  const other = await startOpener(t, path);
  const found = await other.run(async (store) => {
    const [keyspace, items] = [await store.keyspace('k'), await store.collection('items')];
    await store.transaction(async (tx) => tx.use(items).insert(await tx.use(keyspace).get('unanswered')));
    await (await store.fileTree('tree')).create('name');
    return [await items.search().toArray(), (await store.verify()).ok];
  });
  t.deepEqual(found, [[1], true]);
});
