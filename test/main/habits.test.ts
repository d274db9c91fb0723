// Calls in the manner of other stores, which must not quietly do something else here.
import test from 'ava';
import { once } from 'node:events';
import { sharedStore } from '../support/shared-store.ts';

const { store, newName, collectionOf } = await sharedStore(test);
const invalid = (message) => ({ code: 'INVALID_ARGUMENT', message });

test('operators replace no item, unless that is operators too', async (t) => {
  const [items, change] = [await collectionOf([{ a: 1 }, { $inc: { a: 1 } }]), { $set: { a: 2 } }];
  const refusal = invalid(/Pass them to updateOne/);
  await t.throwsAsync(items.set('1', change), refusal);
  await t.throwsAsync(items.replace({ a: 1 }, change), refusal);
  await t.throwsAsync(
    store.transaction((tx) => tx.use(items).set('1', change)),
    refusal,
  );
  await t.throwsAsync(items.set('3', change), { code: 'NOT_FOUND' });
  await items.set('2', change);
  t.deepEqual(await items.search().toArray(), [{ a: 1 }, change]);
});

test('a page needs a condition, and fields take no patterns', async (t) => {
  const items = await collectionOf([{ a: 1 }]);
  await t.throwsAsync(items.page({ limit: 2 }), invalid(/page\(\{\}, \{ limit: 20 \}\)/));
  for (const field of ['*', 'a.*', '-a', '-_id'])
    await t.throwsAsync(items.page({}, { limit: 1, fields: [field] }), invalid(/a path to keep/));
});

test('watch refuses a callback at once', async (t) => {
  const [keyspace, items] = [await store.keyspace(newName()), await collectionOf([])];
  t.throws(() => keyspace.watch(() => {}), invalid(/no callback/));
  t.throws(() => items.watch({}, () => {}), invalid(/no callback/));
});

test('a deadline in place of the options of put makes no permanent key', async (t) => {
  const keyspace = await store.keyspace(newName());
  for (const deadline of [new Date(), 5n])
    await t.throwsAsync(keyspace.put('token', 1, deadline), invalid(/ttlMs/));
  t.false(await keyspace.has('token'));
});

test('maxBytes alone bounds a log', async (t) => {
  const [name, retention] = [newName(), { maxBytes: 2 ** 20 }];
  const log = await store.log(name, { retention });
  t.is(log.options.maxFileSize, 2 ** 17);
  const dropped = once(log, 'indexDrop');
  await Promise.all(Array.from({ length: 9 }, () => log.append(Buffer.alloc(2 ** 17))));
  t.like(await dropped, [{ index: 0 }]);
  await log.close();
  t.is((await store.log(name)).options.maxFileSize, 2 ** 17);
  t.is((await store.log(newName(), { retention, maxFileSize: 2 ** 21 })).options.maxFileSize, 2 ** 21);
});

test('an entry is told from its location', async (t) => {
  const log = await store.log(newName());
  const location = await log.append('a');
  await t.throwsAsync(log.read({ location, data: 'a' }), invalid(/not the entry/));
});
