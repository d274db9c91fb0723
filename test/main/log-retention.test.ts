import test from 'ava';
import { on } from 'node:events';
import { readdirSync } from 'node:fs';
import { borrowStore } from '../support/borrowed-store.ts';
import { startScript } from '../support/children.ts';
import { eventually } from '../support/openers.ts';
import { collect, openStore, reopen, temporaryDirectory } from '../support/stores.ts';

const indexesOf = async (log) => (await log.indexes()).map(({ index }) => index);
const dataFiles = ({ directory }) => readdirSync(directory).filter((name) => name.endsWith('.dat'));
const appendFiles = (log, count) =>
  Promise.all(Array.from({ length: count }, () => log.append('0123456789')));

test.serial('maxBytes drops the oldest files, says so, and never takes the current one', async (t) => {
  const store = await borrowStore(t);
  const log = await store.log('events', { maxFileSize: 10, retention: { maxBytes: 30 } });
  const drops = on(log, 'indexDrop');
  await appendFiles(log, 5);
  for (const index of [0, 1]) t.like((await drops.next()).value[0], { index, size: 10 });
  t.deepEqual(await indexesOf(log), [2, 3, 4]);
  await log.append('x'.repeat(100));
  await eventually(() => dataFiles(log).length === 1);
  t.is((await collect(log.entries())).at(0).data.length, 100);
});

test.serial('an idle log loses its old files in time', async (t) => {
  const log = await (await borrowStore(t)).log('events', { maxFileSize: 10, retention: { maxAgeMs: 100 } });
  const [drops, startedAt] = [on(log, 'indexDrop'), Date.now()];
  await appendFiles(log, 3);
  await eventually(() => dataFiles(log).length === 1);
  for (const index of [0, 1]) {
    const [event] = (await drops.next()).value;
    t.deepEqual([event.index, event.timestamp > startedAt + 100], [index, true]);
  }
  t.deepEqual(await indexesOf(log), [2]);
});

test.serial('retention is remembered, may change, and acts on a log that nobody opens', async (t) => {
  let store = await openStore(t, { shards: 1 });
  let log = await store.log('events', { maxFileSize: 10, retention: { maxBytes: 1000 } });
  await appendFiles(log, 4);
  t.is(await store.log('events', { retention: { maxBytes: 1000, maxAgeMs: undefined } }), log);
  await t.throwsAsync(store.log('events', { retention: { maxBytes: 5 } }), {
    code: 'INCOMPATIBLE',
    message: /retention { maxBytes: 1000 }, not { maxBytes: 5 }/,
  });
  await log.close();
  log = await store.log('events');
  t.deepEqual(log.options.retention, { maxBytes: 1000 });
  t.true(Object.isFrozen(log.options.retention));
  await log.close();
  await store.log('events', { retention: { maxAgeMs: 400 } });
  store = await reopen(t, store);
  await eventually(() => dataFiles(log).length === 1);
  await (await store.log('events', { retention: {} })).close();
  t.deepEqual((await store.log('events')).options.retention, {});
});

test.serial('retention keeps no process alive', async (t) => {
  const script = `
    const log = await (await open(path, { shards: 1 })).log('events', { maxFileSize: 1, retention: { maxAgeMs: 2 ** 40 } });
    await Promise.all([log.append('a'), log.append('b')]);`;
  t.like(await startScript(t, temporaryDirectory(t), script).exited, { code: 0, errors: '' });
});

test.serial('a retention that makes no sense is refused', async (t) => {
  const store = await borrowStore(t);
  const mistakes = [
    7,
    null,
    new Date(),
    [],
    { maxAge: 5 },
    { maxBytes: -1 },
    { maxAgeMs: '1h' },
    { maxAgeMs: NaN },
  ];
  for (const retention of mistakes)
    await t.throwsAsync(store.log('events', { retention }), { code: 'INVALID_ARGUMENT' });
  t.deepEqual(await store.list(), []);
});
