import test from 'ava';
import { sharedStore } from '../support/shared-store.ts';

const { store, newName, collectionOf } = await sharedStore(test);

test('an option that a call would ignore is refused, and nothing changes', async (t) => {
  const [keyspace, items] = [await store.keyspace(newName()), await collectionOf([1, 2])];
  for (const [handle, call, ...parameters] of [
    ...['get', 'has', 'delete'].map((call) => [keyspace, call, 'key']),
    ...['getMany', 'batch'].map((call) => [keyspace, call, []]),
    [keyspace, 'put', 'key', 1],
    [keyspace, 'count'],
    [keyspace, 'ttlMs', 'key'],
    [keyspace, 'removeExpired'],
    ...['count', 'find', 'remove', 'contains', 'insert'].map((call) => [items, call, {}]),
    [items, 'get', '1'],
    [items, 'set', '1', 3],
    [items, 'replace', 1, 3],
    [items, 'insertMany', [3]],
    [items, 'update', {}, () => 3],
    [items, 'updateOne', {}, () => 3],
  ]) {
    const message = new RegExp(
      `^${call} takes no option(s| but (signal|ttlMs).*), and cannot obey "limit".$`,
    );
    await t.throwsAsync(handle[call](...parameters, { limit: 1 }), { code: 'INVALID_ARGUMENT', message });
  }
  await t.throwsAsync(keyspace.get('key', { snapshot: {} }), { message: /snapshot\.use/ });
  t.deepEqual([await keyspace.count(), await items.search().toArray()], [0, [1, 2]]);
});

test('an extra argument that asks for nothing else is let through', async (t) => {
  const keyspace = await store.keyspace(newName());
  await keyspace.put('key', 1, { sync: true, ttl: undefined });
  t.deepEqual(await Promise.all(['key'].map(keyspace.get, keyspace)), [1]);
});
