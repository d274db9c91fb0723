import test from 'ava';
import Keyv from 'keyv';
import { KeyvShardkeep } from 'shardkeep/keyv';
import { ShardkeepLevel } from 'shardkeep/level';
import { startScript } from '../support/children.ts';
import { slowTest } from '../support/run-size.ts';
import { collect, openStore, temporaryDirectory } from '../support/stores.ts';
import { HOUR_MS, until, writeOldEntries } from './keyv-contract.ts';

const LEVEL = `import { ShardkeepLevel } from 'shardkeep/level';
  const db = new ShardkeepLevel(path, { shared: true, shards: 2 });
  await db.open();
  const close = () => db.close();`;
const KEYV = `import Keyv from 'keyv'; import { KeyvShardkeep } from 'shardkeep/keyv';
  const store = new KeyvShardkeep(path, { shared: true, shards: 2 });
  const keyv = new Keyv({ store, namespace: 'cache', throwOnErrors: true });
  await keyv.has('key');
  const close = () => keyv.disconnect();`;

/** More than an iteration fetches at once. */
const KEYS = Array.from({ length: 3000 }, (_, n) => String(n).padStart(4, '0'));
const expired = (keys) => Object.fromEntries(keys.map((key) => [`cache:${key}`, -HOUR_MS]));
const VALUE = 'x'.repeat(1000);

/** Another process with an adapter on the store. It evaluates each line that it is sent. */
async function startOther(t, path, setup) {
  const source = `${setup} import { createInterface } from 'node:readline';
    console.log('ready');
    for await (const line of createInterface(process.stdin)) console.log(JSON.stringify((await eval(line)) ?? null));
    await close();`;
  const { child, exited, lines, awaitLines } = startScript(t, path, source);
  await awaitLines(1);
  return {
    async run(expression) {
      child.stdin.write(`${expression}\n`);
      await awaitLines(lines.length + 1);
      return JSON.parse(lines.at(-1));
    },
    async end(how) {
      if (how === 'dies') child.kill('SIGKILL');
      else child.stdin.end();
      t.is((await exited).errors, '');
    },
  };
}

async function openLevel(t, path, options) {
  const db = new ShardkeepLevel(path, { shared: true, ...options });
  t.teardown(() => db.close());
  await db.open();
  return db;
}

function openKeyv(t, location, options) {
  const adapter = new KeyvShardkeep(location, { shared: true, ...options });
  const keyv = new Keyv({ store: adapter, namespace: 'cache', throwOnErrors: true });
  keyv.on('error', (error) => t.fail(`an error was emitted: ${error.stack}`));
  t.teardown(() => keyv.disconnect());
  return { adapter, keyv };
}

for (const [how, declare] of [
  ['closes', test.serial],
  ['dies', slowTest],
]) {
  declare(`two processes share a Level database, and only snapshots end when the owner ${how}`, async (t) => {
    const path = temporaryDirectory(t);
    const owner = await startOther(t, path, LEVEL);
    const db = await openLevel(t, path);
    await owner.run("db.sublevel('people').put('ann', '30')");
    t.is(await db.sublevel('people').get('ann'), '30');
    await db.batch(KEYS.map((key) => ({ type: 'put', key, value: VALUE })));
    t.deepEqual(await owner.run("db.hasMany(['0000', 'absent'])"), [true, false]);

    const [iterator, snapshot] = [db.iterator({ gte: '0' }), db.snapshot()];
    t.deepEqual(await iterator.next(), ['0000', VALUE]);
    await owner.run("db.clear({ lt: '0001' })");
    t.deepEqual([await db.get('0000'), await db.get('0000', { snapshot })], [undefined, VALUE]);

    await owner.end(how);
    await t.throwsAsync(iterator.all(), { code: 'CONFLICT' });
    await t.throwsAsync(db.get('0001', { snapshot }), { code: 'CONFLICT' });
    await Promise.all([iterator.close(), snapshot.close()]);
    await db.del('0001');
    t.deepEqual(await db.keys().all(), KEYS.slice(2));
  });

  declare(`two processes share a Keyv, whose iterator goes on when the owner ${how}`, async (t) => {
    const path = temporaryDirectory(t);
    const owner = await startOther(t, path, KEYV);
    const { keyv } = openKeyv(t, path);
    await owner.run("keyv.set('theirs', { n: 1 })");
    t.deepEqual(await keyv.get('theirs'), { n: 1 });
    await owner.run('keyv.clear()');
    t.false(await keyv.has('theirs'));
    await keyv.setMany(KEYS.map((key) => ({ key, value: VALUE })));
    t.is(await owner.run("keyv.get('0000')"), VALUE);

    const seen = [];
    for await (const [key] of keyv.iterator()) if (seen.push(key) === 1) await owner.end(how);
    t.deepEqual(seen, KEYS);
  });

  slowTest(`a sweep goes on, and reports no error, when the owner ${how}`, async (t) => {
    const path = temporaryDirectory(t);
    const owner = await startOther(
      t,
      path,
      `const store = await open(path, { shared: true }); const close = () => store.close();`,
    );
    const store = await openStore(t, { shared: true }, path);
    await writeOldEntries(store, 'cache', expired(KEYS));
    const { adapter } = openKeyv(t, store);
    const transaction = store.transaction.bind(store);
    let ending;
    store.transaction = (body) => transaction(body).finally(() => void (ending ??= owner.end(how)));
    await adapter.sweep();
    await ending;
    t.is(await (await store.keyspace('keyv')).count(), 0);
  });
}

test.serial('an entry is swept though the opener that wrote it has gone', async (t) => {
  const store = await openStore(t, { shared: true, shards: 2 });
  const { adapter } = openKeyv(t, store, { sweepIntervalMs: 1 });
  await adapter.sweep();
  const other = await startOther(t, store.path, KEYV);
  await other.run("keyv.set('key', 'value', 300).then(close)");
  await other.end('closes');
  const keyspace = await store.keyspace('keyv');
  await until(async () => (await keyspace.count()) === 0);
  t.deepEqual(await collect(adapter.iterator()), []);
});

slowTest("hasMany never sees half of another process's batch", async (t) => {
  const path = temporaryDirectory(t);
  const db = await openLevel(t, path, { durability: 'buffered' });
  const other = await startOther(t, path, LEVEL);
  let isDone = false;
  const toggling = other
    .run(
      `(async () => { for (let n = 0; n < 200; n++) await db.batch(['first', 'last'].map((key) => ({ type: n % 2 ? 'del' : 'put', key, value: '' }))); })()`,
    )
    .finally(() => (isDone = true));
  while (!isDone) {
    const found = await db.hasMany(['first', ...KEYS, 'last']);
    t.is(found[0], found.at(-1));
  }
  await toggling;
});

slowTest('a shared Keyv that is never disconnected lets its process end', async (t) => {
  const { path } = await openStore(t, { shared: true, shards: 2 });
  const source = `${KEYV} await keyv.set('key', 'value', 3_600_000);`;
  t.like(await startScript(t, path, source).exited, { code: 0, errors: '' });
});

slowTest('two processes that sweep at once spare the entries that are set again', async (t) => {
  const path = temporaryDirectory(t);
  const store = await openStore(t, { shared: true, shards: 2 }, path);
  await writeOldEntries(store, 'cache', expired(KEYS.slice(0, 600)));
  const other = await startOther(t, path, KEYV);
  const { adapter, keyv } = openKeyv(t, store);
  const renewed = KEYS.slice(0, 50);
  const [theirs, ours] = await Promise.all([
    other.run('store.sweep()'),
    adapter.sweep(),
    ...renewed.map((key) => keyv.set(key, 'new')),
  ]);
  // The sweeps in the background take their share too.
  t.true(theirs + ours <= 600);
  await other.end('closes');
  t.deepEqual(
    await collect(keyv.iterator()),
    renewed.map((key) => [key, 'new']),
  );
  t.is(await adapter.sweep(), 0);
});

slowTest('an adapter without shared is locked out of a shared store', async (t) => {
  const { path } = await openStore(t, { shared: true });
  const { cause } = await t.throwsAsync(new ShardkeepLevel(path).open());
  t.like(cause, { code: 'LEVEL_LOCKED' });
  const adapter = new KeyvShardkeep(path).on('error', () => {});
  await t.throwsAsync(adapter.get('key'), { code: 'LOCKED', message: /shared: true/ });
});
