import test from 'ava';
import { once } from 'node:events';
import { pathToFileURL } from 'node:url';
import Keyv from 'keyv';
import { I_KNOW_WHAT_I_AM_DOING, open } from 'shardkeep';
import { KeyvShardkeep } from 'shardkeep/keyv';
import { startScript } from '../support/children.ts';
import { slowTest } from '../support/run-size.ts';
import { collect, openStore, temporaryDirectory } from '../support/stores.ts';
import { HOUR_MS, testThroughKeyv, until, writeOldEntries } from './keyv-contract.ts';

function connect(t, location, options) {
  const adapter = new KeyvShardkeep(location, options);
  t.teardown(() => adapter.disconnect());
  return adapter;
}

/** The store, with a hook that runs after the first run of each transaction's body, before its commit. */
function beforeCommits(store, hook) {
  const transaction = store.transaction.bind(store);
  store.transaction = (body) => {
    let runs = 0;
    return transaction(async (tx) => {
      const result = await body(tx);
      if (runs++ === 0) await hook();
      return result;
    });
  };
  return store;
}

// Keyv 6 does not support Node 20, so it is not among the project's own packages. test/install has it.
testThroughKeyv(test.serial, 5, () => Keyv);

test.serial("an entry's ttl is that of its key, and one that is negative removes it", async (t) => {
  const store = await openStore(t);
  const adapter = connect(t, store);
  await adapter.set('3', 'replaced');
  const ttls = [HOUR_MS, 0, Number.MAX_SAFE_INTEGER, -1];
  await adapter.setMany(ttls.map((ttl, index) => ({ key: `${index}`, value: index, ttl })));
  const keyspace = await store.keyspace('keyv');
  const left = await Promise.all((await collect(keyspace.keys())).map((key) => keyspace.ttlMs(key)));
  t.deepEqual(
    left.map((ms) => Math.round(ms / HOUR_MS)),
    [1, Infinity, Infinity],
  );
});

test.serial('an old entry that has expired is hidden while it awaits its upgrade', async (t) => {
  let release;
  const released = new Promise((resolve) => (release = resolve));
  const store = beforeCommits(await openStore(t), () => released);
  const keyspace = await writeOldEntries(store, '', { key: -HOUR_MS });
  const adapter = connect(t, store);
  t.deepEqual([await adapter.get('key'), await adapter.has('key')], [undefined, false]);
  t.deepEqual(await collect(adapter.iterator()), []);
  t.is(await keyspace.count(), 2);
  release();
  await adapter.sweep();
  t.is(await keyspace.count(), 0);
});

test.serial('sweep counts the entries that it removes, and old ones keep their deadlines', async (t) => {
  const store = await openStore(t);
  const keyspace = await writeOldEntries(store, '', { a: -HOUR_MS, b: -HOUR_MS, c: HOUR_MS });
  // The adapter takes this for a store that it must not write to, so it upgrades nothing in the background.
  const adapter = connect(t, Object.assign(store, { options: { ...store.options, readOnly: true } }));
  t.deepEqual([await adapter.sweep(), await adapter.sweep()], [2, 0]);
  t.deepEqual(await collect(keyspace.entries()), [['0:vc', { value: 'old' }]]);
  t.is(Math.round((await keyspace.ttlMs('0:vc')) / HOUR_MS), 1);
});

for (const oldTtl of [-HOUR_MS, HOUR_MS]) {
  test.serial(
    `a value that is set while its predecessor with ttl ${oldTtl} is being upgraded stays`,
    async (t) => {
      const renewals = [];
      const store = beforeCommits(await openStore(t), async () => {
        if (renewals.length === 0) renewals.push(adapter.set('key', 'new'));
        await renewals[0];
      });
      const keyspace = await writeOldEntries(store, '', { key: oldTtl });
      const adapter = connect(t, store);
      t.is(await adapter.sweep(), 0);
      t.is(renewals.length, 1);
      t.is(await adapter.get('key'), 'new');
      t.deepEqual([await keyspace.count(), await keyspace.ttlMs('0:vkey')], [1, Infinity]);
    },
  );
}

test.serial('renewing, deleting and clearing leave no keys behind', async (t) => {
  const store = await openStore(t);
  const adapter = connect(t, store);
  for (let hours = 1; hours <= 20; hours++) await adapter.set('session', hours, hours * HOUR_MS);
  const keyspace = await store.keyspace('keyv');
  t.is(await keyspace.count(), 1);
  await adapter.delete('session');
  t.is(await keyspace.count(), 0);
  await adapter.set('session', 0, HOUR_MS);
  await adapter.clear();
  t.is(await keyspace.count(), 0);
});

test.serial('old entries that have expired go unasked, in namespaces that nobody opens too', async (t) => {
  const store = await openStore(t, { durability: 'buffered' });
  const keyspace = await writeOldEntries(store, '', { kept: HOUR_MS });
  for (const namespace of ['', 'a', '10:', 'ü']) await writeOldEntries(store, namespace, { gone: -HOUR_MS });
  await writeOldEntries(
    store,
    'many',
    Object.fromEntries(Array.from({ length: 300 }, (_, n) => [n, -HOUR_MS])),
  );
  const reader = connect(t, store);
  await until(async () => (await keyspace.count()) === 1);
  t.is(await reader.get('kept'), 'old');
});

test.serial('what an adapter wrote is removed after it has disconnected', async (t) => {
  const store = await openStore(t);
  const [adapter, keyspace] = [connect(t, store), await store.keyspace('keyv')];
  await adapter.set('gone', 'x'.repeat(4000), 1);
  await adapter.disconnect();
  await until(async () => (await store.stats()).shards.every(({ usedBytes }) => usedBytes < 1000));
  t.is(await keyspace.removeExpired(), 0);
});

test.serial('entries expire in a keyspace that has been dropped and created again', async (t) => {
  const store = await openStore(t);
  await connect(t, store, { sweepIntervalMs: 0 }).set('key', 'value', HOUR_MS);
  await (await store.keyspace('keyv')).drop(I_KNOW_WHAT_I_AM_DOING);
  t.true(await connect(t, store).set('key', 'value', 1));
  const keyspace = await store.keyspace('keyv');
  await until(async () => (await keyspace.count()) === 0);
});

test.serial('an upgrade that fails is reported and tried again', async (t) => {
  const failures = [new Error('the disk is full')];
  const store = beforeCommits(await openStore(t), () => {
    if (failures.length > 0) throw failures.pop();
  });
  const keyspace = await writeOldEntries(store, '', { key: -HOUR_MS });
  const keyv = new Keyv(connect(t, store, { sweepIntervalMs: 0 }));
  const errors = [];
  keyv.on('error', ({ message }) => errors.push(message));
  await until(async () => (await keyspace.count()) === 0);
  t.deepEqual(errors, ['the disk is full']);
});

slowTest('an idle adapter lets the process exit, with its writes on disk', async (t) => {
  const path = temporaryDirectory(t);
  const { exited } = startScript(
    t,
    path,
    `
    import Keyv from 'keyv';
    import { KeyvShardkeep } from 'shardkeep/keyv';
    const keyv = new Keyv(new KeyvShardkeep(path, { durability: 'buffered' }));
    await keyv.set('next century', 1, 100 * 365 * 24 * ${HOUR_MS});
    keyv.set('not awaited', 2);`,
  );
  t.like(await exited, { code: 0, errors: '' });
  t.deepEqual(await new Keyv(connect(t, path)).getMany(['next century', 'not awaited']), [1, 2]);
});

test.serial('calls keep their order, from before the store is open up to disconnect', async (t) => {
  const path = temporaryDirectory(t);
  const adapter = connect(t, path);
  await Promise.all([
    adapter.set('cleared', 1),
    adapter.clear(),
    adapter.set('a', 1, HOUR_MS),
    adapter.set('b', 1, HOUR_MS),
    adapter.delete('a'),
    adapter.delete('b'),
    adapter.setMany([{ key: 'a', value: 2 }]),
    adapter.disconnect(),
  ]);
  await t.throwsAsync(adapter.get('a'), { code: 'CLOSED' });
  t.deepEqual(await collect(connect(t, path).iterator()), [['a', 2]]);
});

test.serial('adapters on one path share its store, and the last to disconnect closes it', async (t) => {
  const path = temporaryDirectory(t);
  const [first, second] = [connect(t, path), connect(t, pathToFileURL(path))];
  await first.set('key', 'value');
  await first.disconnect();
  t.is(await second.get('key'), 'value');
  const closing = second.disconnect();
  await Promise.resolve();
  const third = connect(t, path);
  t.is(await third.get('key'), 'value');
  await Promise.all([closing, third.disconnect()]);
  await t.notThrowsAsync(openStore(t, {}, path));
});

test.serial('a key that could belong to either of two Keyvs on one adapter is refused', async (t) => {
  const store = connect(t, await openStore(t));
  const [outer] = ['app', 'app:x'].map((namespace) => new Keyv({ store, namespace, throwOnErrors: true }));
  t.true(await outer.set('key', 1));
  await t.throwsAsync(outer.on('error', () => {}).set('x:key', 1), { message: /starts with two/ });
});

test.serial('instances of Keyv 5 that share an adapter keep their values', async (t) => {
  const store = connect(t, await openStore(t));
  const users = new Keyv({ store, namespace: 'users' });
  await users.set('key', 'a user');
  const pages = new Keyv({ store, namespace: 'pages' });
  await pages.set('key', 'a page');
  t.deepEqual([await users.get('key'), await pages.get('key')], ['a user', 'a page']);
});

test.serial('a store that cannot be opened is reported, and the next call tries again', async (t) => {
  const owner = await open(temporaryDirectory(t));
  const adapter = connect(t, owner.path).on('error', () => {});
  t.like(await once(adapter, 'error'), [{ code: 'LOCKED' }]);
  await t.throwsAsync(adapter.set('key', 'value'), { code: 'LOCKED' });
  await owner.close();
  t.true(await adapter.set('key', 'value'));
});

test.serial('bad input is refused with its cause', async (t) => {
  const store = await openStore(t, { durability: 'buffered' });
  for (const [location, options, message] of [
    [undefined, {}, /^location must be/],
    [Promise.resolve(store), {}, /got a promise/],
    [new URL('data:,'), {}, /file: URL/],
    [store, null, /^options must be/],
    [store, { sweepIntervalMs: -1 }, /^sweepIntervalMs must be/],
    [store, { shrads: 2 }, /shrads/],
  ]) {
    t.throws(() => new KeyvShardkeep(location, options), { code: 'INVALID_ARGUMENT', message });
  }
  const strict = connect(t, store, { durability: 'sync' }).on('error', () => {});
  await t.throwsAsync(strict.get('key'), { code: 'INCOMPATIBLE', message: /durability/ });

  const adapter = connect(t, store);
  await t.throwsAsync(adapter.get(1), { code: 'INVALID_ARGUMENT', message: /^A key/ });
  await t.throwsAsync(adapter.getMany('key'), { code: 'INVALID_ARGUMENT', message: /^keys/ });
  await t.throwsAsync(adapter.setMany([null]), { code: 'INVALID_ARGUMENT', message: /^Each entry/ });
  await t.throwsAsync(adapter.set('key', 1, NaN), { code: 'INVALID_ARGUMENT', message: /^ttl/ });
  const entries = ['fits', 'lone \ud800'].map((key) => ({ key, value: 1 }));
  await t.throwsAsync(adapter.setMany(entries), { code: 'INVALID_ARGUMENT' });
  t.false(await adapter.has('fits'));
});

test.serial('a key may have any length', async (t) => {
  const store = await openStore(t);
  const adapter = connect(t, store);
  const keys = [4096, 4097, 4160, 1e6].flatMap((length) =>
    ['a', 'b'].map((last) => last.padStart(length, 'é')),
  );
  await adapter.setMany(keys.map((key, value) => ({ key, value })));
  t.deepEqual(await adapter.getMany(keys), [...keys.keys()]);
  const listed = (await collect(adapter.iterator())).sort((a, b) => a[1] - b[1]);
  t.deepEqual(
    listed,
    keys.map((key, value) => [key, value]),
  );
  t.true(await adapter.delete(keys.at(-1)));
  await adapter.set(keys.at(-2), 'brief', 1);
  while ((await (await store.keyspace('keyv')).count()) > keys.length - 2) await adapter.sweep();
  t.deepEqual(await adapter.getMany(keys.slice(-3)), [keys.length - 3, undefined, undefined]);
});
