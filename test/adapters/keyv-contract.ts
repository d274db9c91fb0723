import { setTimeout as sleep } from 'node:timers/promises';
import { KeyvShardkeep } from 'shardkeep/keyv';
import { collect, KIB, openStore } from '../support/stores.ts';

export const HOUR_MS = 3_600_000;

/** A sweep has no event, so this watches the store. ava's timeout ends a wait that is in vain. */
export async function until(condition) {
  while (!(await condition())) await sleep(10);
}

/** Writes entries as release 0.1.0 did. `ttls` has the time that each key has left. */
export async function writeOldEntries(store, namespace, ttls) {
  const [keyspace, prefix] = [await store.keyspace('keyv'), `${namespace.length}:${namespace}`];
  await keyspace.batch(
    Object.entries(ttls).flatMap(([key, ttl]) => [
      { type: 'put', key: `${prefix}v${key}`, value: { value: 'old', expires: Date.now() + ttl } },
      { type: 'put', key: `${prefix}x${key}`, value: { value: null, expires: Date.now() + ttl } },
    ]),
  );
  return keyspace;
}

/** What must hold through every version of the `keyv` package. */
export function testThroughKeyv(test, version, loadKeyv) {
  async function connect(t, store, options = {}) {
    const Keyv = await loadKeyv();
    const keyv = new Keyv({ store: new KeyvShardkeep(store, { sweepIntervalMs: 0 }), ...options });
    keyv.on('error', (error) => t.fail(error.stack));
    t.teardown(() => keyv.disconnect());
    return keyv;
  }

  test(`Keyv ${version} sets, gets and deletes, one key or many`, async (t) => {
    const keyv = await connect(t, await openStore(t));
    const value = { text: ':ü', bytes: Buffer.from([0, 255]), list: [1, null] };
    t.true(await keyv.set('a', value));
    t.deepEqual(await keyv.get('a'), value);
    const entries = [
      { key: 'b', value: false },
      { key: 'c', value: 0, ttl: HOUR_MS },
    ];
    t.deepEqual(await keyv.setMany(entries), [true, true]);
    t.deepEqual(await keyv.getMany(['c', 'missing', 'b']), [0, undefined, false]);
    t.deepEqual(await keyv.hasMany(['c', 'missing']), [true, false]);
    t.deepEqual([await keyv.delete('a'), await keyv.delete('a'), await keyv.has('a')], [true, false, false]);
    t.deepEqual(await keyv.deleteMany(['b', 'c']), version === 5 ? true : [true, true]);
    t.deepEqual(await collect(keyv.iterator()), []);
  });

  test(`Keyv ${version} iterates and clears one namespace, even where names overlap`, async (t) => {
    const store = await openStore(t);
    const namespaces = ['a', 'a:b', 'av', undefined];
    const all = await Promise.all(namespaces.map((namespace) => connect(t, store, { namespace })));
    for (const [index, keyv] of all.entries()) {
      await Promise.all([keyv.set('c', index), keyv.set('b:c', index, HOUR_MS)]);
    }
    const contents = () => Promise.all(all.map(async (keyv) => (await collect(keyv.iterator())).length));
    t.deepEqual(await collect(all[2].iterator()), [
      ['b:c', 2],
      ['c', 2],
    ]);
    t.deepEqual(await Promise.all(all.map((keyv) => keyv.get('b:c'))), [0, 1, 2, 3]);
    await all[0].clear();
    t.deepEqual(await contents(), [0, 2, 2, 2]);
    await all[3].clear();
    t.deepEqual(await contents(), [0, 2, 2, 0]);
  });

  test(`Keyv ${version} gets back the space of expired entries that nobody reads`, async (t) => {
    const store = await openStore(t);
    const keyv = await connect(t, store);
    const usedBytes = async () =>
      (await store.stats()).shards.reduce((sum, shard) => sum + shard.usedBytes, 0);
    await Promise.all([keyv.set('for ever', 1), keyv.set('for an hour', 2, HOUR_MS)]);
    const keyspace = await store.keyspace('keyv');
    const before = { keys: await keyspace.count(), bytes: await usedBytes() };

    const value = 'x'.repeat(4 * KIB);
    const results = await Promise.all(
      Array.from({ length: 600 }, (_, index) => keyv.set(`${index}`, value, 500)),
    );
    t.true(results.every(Boolean));
    await until(async () => (await keyspace.count()) === before.keys && (await usedBytes()) <= before.bytes);
    t.deepEqual(await keyv.getMany(['for ever', 'for an hour', '0']), [1, 2, undefined]);
  });
}
