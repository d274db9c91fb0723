import test from 'ava';
import { ShardkeepLevel } from 'shardkeep/level';
import { sharedStore } from '../support/shared-store.ts';
import { collect, openStore, reopen } from '../support/stores.ts';
import { nextChanges } from '../support/watchers.ts';

const { store, newName } = await sharedStore(test, { shards: 3 });
const KEYS = Array.from({ length: 200 }, (_, n) => String(n).padStart(3, '0'));

test.serial(
  'every call finds the keys of a keyspace that is not sharded, and one shard has them all',
  async (t) => {
    const usedBytes = async () => (await store.stats()).shards.map(({ usedBytes }) => usedBytes);
    for (let home = 0; home < 3; home++) {
      const keyspace = await store.keyspace(newName(), { sharded: false });
      const [before, watcher] = [await usedBytes(), keyspace.watch()];
      await Promise.all(KEYS.slice(0, 100).map((key) => keyspace.put(key, key)));
      await keyspace.batch(KEYS.slice(100, 190).map((key) => ({ type: 'put', key, value: key })));
      await store.transaction(async (tx) => {
        t.is(await tx.use(keyspace).get('150'), '150');
        for (const key of KEYS.slice(190)) await tx.use(keyspace).put(key, key);
      });
      t.is((await usedBytes()).filter((bytes, shard) => bytes > before[shard]).length, 1);
      t.is((await nextChanges(watcher, KEYS.length)).length, KEYS.length);
      await watcher.return();
      t.is(await keyspace.get('000'), '000');
      t.deepEqual(await Promise.all(KEYS.map((key) => keyspace.get(key))), KEYS);
      t.deepEqual(await keyspace.getMany(KEYS), KEYS);

      const snapshot = store.snapshot();
      t.true(await keyspace.delete('000'));
      await keyspace.clear({ limit: 9 });
      await keyspace.clear({ gte: '020' });
      t.deepEqual([await collect(keyspace.keys()), await keyspace.count()], [KEYS.slice(10, 20), 10]);
      t.deepEqual(await collect(snapshot.use(keyspace).keys()), KEYS);
      await snapshot.close();
    }
  },
);

test.serial('sharded is remembered, and cannot change', async (t) => {
  const first = await openStore(t, { shards: 2 });
  await (
    await first.keyspace('one', { sharded: false })
  ).batch(KEYS.map((key) => ({ type: 'put', key, value: key })));
  t.true((await first.keyspace('all')).sharded);
  const second = await reopen(t, first);
  const one = await second.keyspace('one');
  t.deepEqual([one.sharded, await one.getMany(KEYS)], [false, KEYS]);
  await t.throwsAsync(second.keyspace('one', { sharded: true }), {
    code: 'INCOMPATIBLE',
    message: /sharded/,
  });
  await t.throwsAsync(second.keyspace('all', { sharded: false }), { code: 'INCOMPATIBLE' });
  await t.throwsAsync(second.keyspace('new', { sharded: 0 }), { code: 'INVALID_ARGUMENT' });

  const db = new ShardkeepLevel(second);
  await db.open();
  t.true((await second.keyspace('level')).sharded, 'a store that syncs has no reason not to');
  await db.close();
});

test.serial(
  'a Level database that is new in a buffered store is not sharded, unless it is told to be',
  async (t) => {
    const existing = newName();
    await store.keyspace(existing, { keys: 'bytes', values: 'bytes' });
    for (const [keyspace, sharded, expected] of [
      [newName(), undefined, false],
      [newName(), true, true],
      [existing, undefined, true],
    ]) {
      const db = new ShardkeepLevel(store, { keyspace, sharded });
      await db.open();
      t.is((await store.keyspace(keyspace)).sharded, expected);
      await db.close();
    }
  },
);
