import test from 'ava';
import { startScript } from '../support/children.ts';
import { startOpener } from '../support/openers.ts';
import { collect, openStore, temporaryDirectory } from '../support/stores.ts';
import { histories, nextChanges } from '../support/watchers.ts';

const putAll = async (store, value) => {
  const keys = await store.keyspace('keys');
  await Promise.all(['a', 'b'].map((key) => keys.put(key, value)));
};

for (const [way, leave] of Object.entries({
  closes: (owner) => owner.run((store) => store.close()),
  dies: (owner) => owner.kill(),
})) {
  test.serial(
    `a watcher sees another process's writes, is CONFLICT when the owner ${way}, and can start again at once`,
    async (t) => {
      const path = temporaryDirectory(t);
      const owner = await startOpener(t, path, { shards: 2 });
      const store = await openStore(t, { shared: true }, path);
      const keys = await store.keyspace('keys');
      const [waiting, unread] = [keys.watch(), keys.watch()];
      await keys.count();
      await owner.run(putAll, 1);
      t.deepEqual(histories(await nextChanges(waiting, 2)), { a: [1], b: [1] });
      const again = waiting.next().catch((error) => ({ error, watcher: keys.watch() }));
      await leave(owner);
      const { error, watcher } = await again;
      t.like(error, { code: 'CONFLICT' });
      await putAll(store, 2);
      t.deepEqual(histories(await nextChanges(watcher, 2)), { a: [2], b: [2] });
      await t.throwsAsync(collect(unread), { code: 'CONFLICT', message: /may have missed changes/ });
    },
  );
}

test.serial('a waiting watcher keeps a reader of a shared store alive, until its loop ends', async (t) => {
  const store = await openStore(t, { shared: true, shards: 2 });
  const items = await store.collection('items');
  const { awaitLines, exited } = startScript(
    t,
    store.path,
    `
    const items = await (await open(path, { shared: true, readOnly: true })).collection('items');
    const [watcher, unread] = [items.watch(), items.watch()];
    console.log(await items.count());
    for await (const { item } of watcher) if (item === 'last') break;
    console.log('ended');`,
  );
  await awaitLines(1);
  await items.insertMany(['first', 'last']);
  t.like(await exited, { code: 0, lines: ['0', 'ended'], errors: '' });
});

for (const shared of [false, true]) {
  test.serial(
    `a watcher that is dropped lets go, and one that only its loop holds goes on, with shared: ${shared}`,
    async (t) => {
      const script = `
      const store = await open(path, { shards: 1, shared: ${shared}, durability: 'buffered', flushIntervalMs: 2 ** 30 });
      const keys = await store.keyspace('keys');
      const heldBytes = async () => (await store.stats()).snapshots.heldBytes;
      await keys.batch(Array.from({ length: 2000 }, (_, key) => ({ type: 'put', key: String(key), value: 'x'.repeat(100) })));
      await keys.compact();
      let watcher = keys.watch();
      await keys.clear();
      console.log((await heldBytes()) > 0);
      void (async () => {
        for await (const { key } of keys.watch({ signal: new AbortController().signal })) return console.log(key);
      })();
      watcher = undefined;
      do gc(); while ((await heldBytes()) > 0);
      await keys.batch([{ type: 'put', key: 'last', value: 1 }]);`;
      const { exited } = startScript(t, temporaryDirectory(t), script, ['--expose-gc']);
      t.like(await exited, { code: 0, lines: ['true', 'last'], errors: '' });
    },
  );
}
