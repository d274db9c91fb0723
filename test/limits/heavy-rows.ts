import { truncateSync, writeFileSync } from 'node:fs';
import { open, where } from 'shardkeep';
import { MIB, openStore, temporaryDirectory } from '../support/stores.ts';
import { linesOf } from './quick-rows.ts';

const GIB = 1024 * MIB;
const BUFFERED = { shards: 1, durability: 'buffered' };

/** Zeros that take no memory until they are written to. */
const zeros = (bytes) => new Uint8Array(bytes);
/** In parts that a keyspace takes. */
const split = (bytes) => [...Array(4).fill(GIB / 4), bytes - GIB].map(zeros);

async function treeWithFile(store) {
  const tree = await store.fileTree('tree');
  return { tree, path: await tree.absolutePath(await tree.create('a.json')) };
}

export const heavyRows = {
  async "One `write`, all the values of a `batch`, a log's item, a tree's `write`"(t, { holds }) {
    const store = await openStore(t, BUFFERED);
    const [log, { tree }] = [await store.log('log', { durability: 'sync' }), await treeWithFile(store)];
    const keyspace = await store.keyspace('values', { values: 'bytes' });
    await holds(GIB, (bytes) => store.blocks.write(zeros(bytes)));
    await holds(GIB, (bytes) => store.blocks.batch({ writes: split(bytes) }));
    await holds(GIB, (bytes) =>
      keyspace.batch(split(bytes).map((value, key) => ({ type: 'put', key: `${key}`, value }))),
    );
    await holds(GIB, (bytes) => log.append(zeros(bytes)));
    await holds(GIB, (bytes) => tree.write('a.json', zeros(bytes)));
  },

  async 'Groups of a summary'(t, { holds }) {
    const items = await (await openStore(t, BUFFERED)).collection('items');
    await items.insertMany(Array.from({ length: 1_000_001 }, (_, n) => ({ n })));
    await holds(1_000_000, (count) => items.summarize({ n: { $lt: count } }, { by: 'n' }));
  },

  async "Nulls that an update pads an item's arrays with"(t, { holds }) {
    const items = await (await openStore(t, BUFFERED)).collection('items');
    await items.insert({ list: [] });
    await holds(1_000_000, (count) => items.update({}, { $set: { [`list.${count}`]: 1 } }));
  },

  async 'One `read`; one `readMany`, for each shard'(t, { holds }) {
    const store = await openStore(t, BUFFERED);
    const { blocks } = store;
    const large = await blocks.writeStream([...Array(1024).fill(zeros(MIB)), zeros(1)]);
    await holds(GIB, (end) => blocks.read(large, { end }));
    await blocks.free(large);
    const most = await blocks.write(zeros(GIB - 1));
    await holds(GIB, async (bytes) => blocks.readMany([most, await blocks.write(zeros(bytes - GIB + 1))]));
    const { tree, path } = await treeWithFile(store);
    await holds(GIB, (bytes) => {
      truncateSync(path, bytes);
      return tree.read('a.json');
    });
  },

  async 'Entries in a `batch`; keys in a `readMany` or a `getMany`'(t, { holds }) {
    const store = await openStore(t, BUFFERED);
    const [key, keyspace] = [await store.blocks.write(''), await store.keyspace('keys')];
    await holds(1_000_000, (count) => store.blocks.readMany(Array(count).fill(key)));
    await holds(1_000_000, (count) =>
      store.blocks.batch({ writes: Array(count - 1).fill(''), frees: [key] }),
    );
    await holds(1_000_000, (count) => keyspace.getMany(Array(count).fill('key')));
    await holds(1_000_000, (count) => keyspace.batch(Array(count).fill({ type: 'delete', key: 'key' })));
  },

  async 'One call or its result, in a shared store'(t, { holds }) {
    const keyspace = await (await openStore(t, { ...BUFFERED, shared: true })).keyspace('keys');
    const key = 'k'.repeat(64 * 1024);
    const most = Math.floor((1.5 * GIB) / (key.length + 3));
    await holds(most, (count) => keyspace.getMany(Array(count).fill(key)));
  },

  async "A keyspace's value; a collection's item"(t, { holds }) {
    const store = await openStore(t, BUFFERED);
    // MessagePack takes five bytes to announce a long string, and JSON two to quote it.
    for (const [values, overhead] of Object.entries({ bytes: 0, utf8: 0, json: 2, msgpack: 5 })) {
      const keyspace = await store.keyspace(values, { values });
      await holds(256 * MIB, (bytes) => keyspace.put('key', 'x'.repeat(bytes - overhead)));
      t.is((await keyspace.get('key')).length, 256 * MIB - overhead);
    }
    const collection = await store.collection('items');
    await holds(16 * MIB, (bytes) => collection.insert('x'.repeat(bytes - 5)));
    await holds(16 * MIB, (bytes) => collection.insert(Array(bytes - 5).fill(0)));
  },

  async 'One transaction, `update` or `remove`'(t, { holds }) {
    const store = await openStore(t, BUFFERED);
    const keyspace = await store.keyspace('values', { values: 'bytes' });
    await holds(GIB, (bytes) =>
      store.transaction(async (tx) => {
        for (const [key, value] of split(bytes).entries()) await tx.use(keyspace).put(`${key}`, value);
      }),
    );
    await holds(2_000_000, (count) =>
      store.transaction(async (tx) => {
        const view = tx.use(keyspace);
        for (let done = 0; done < count; done++) await view.put('key', '');
      }),
    );

    // An item with 9,998 tags has 10,000 entries, so removing it takes a little over 10,000 operations.
    const lone = await openStore(t, { ...BUFFERED, shards: 1 });
    const collection = await lone.collection('items', { indexes: ['tags'] });
    const tags = [...Array(9998).keys()];
    for (let number = 0; number < 200; number++) await collection.insert({ number, tags });
    await holds(199, (count) => collection.remove({ number: { $lt: count } }), 200);
  },

  async "An item's values in one index"(t, { holds }) {
    // With the arrays themselves, that makes 2⁵ × 5⁵ combinations.
    const lengths = [1, 1, 1, 1, 1, 4, 4, 4, 4];
    const itemOf = (last) => ({ ...[...lengths, last].map((length) => [...Array(length).keys()]) });
    const store = await openStore(t, BUFFERED);
    const collection = await store.collection('items', { indexes: [{ fields: Object.keys(itemOf(0)) }] });
    await holds(4, (last) => collection.insert(itemOf(last)));
  },

  async 'A filter, or a value to look for'(t, { holds }) {
    const collection = await (await openStore(t, BUFFERED)).collection('items');
    await holds(128 * MIB, (bytes) => collection.contains(Buffer.alloc(bytes)));
  },

  async 'Conditions joined by `where`'(t, { holds }) {
    const collection = await (await openStore(t, BUFFERED)).collection('items');
    await collection.insert({ a: 1 });
    const condition = where({ a: 1 });
    await holds(1_000_000, (count) =>
      collection.count(
        Array(count)
          .fill(condition)
          .reduce((all, next) => all.and(next)),
      ),
    );
  },

  async "A tree's `readJson`"(t, { holds }) {
    const { tree, path } = await treeWithFile(await openStore(t, BUFFERED));
    await holds(256 * MIB, (bytes) => {
      writeFileSync(path, '1'.padEnd(bytes));
      return tree.readJson('a.json');
    });
  },

  async 'Parts of a MessagePack value, counting itself and all that it holds'(t, { holds }) {
    const keyspace = await (await openStore(t, BUFFERED)).keyspace('values');
    await holds(2 ** 24, (parts) => keyspace.put('key', Array(parts - 1).fill(0)));
  },

  async 'Shards; `chunkSize`'(t, { holds }) {
    const use = async (options) => {
      await using store = await open(temporaryDirectory(t), { shards: 1, ...options });
      t.is(String(await store.blocks.read(await store.blocks.write('block'))), 'block');
    };
    await holds(1, (shards) => use({ shards }), 0);
    await holds(64, (shards) => use({ shards }));
    await holds(16, (chunkSize) => use({ chunkSize }), 15);
    await holds(16 * MIB, (chunkSize) => use({ chunkSize }));
  },

  async 'Unacknowledged operations'(t, { code }) {
    const source = `
      const store = await open(path, { shards: 1, durability: 'buffered' });
      const writes = Array(1_000_000).fill('');
      const calls = [writes, writes, ['']].map((writes) => outcome(store.blocks.batch({ writes })));
      console.log((await Promise.all(calls)).join());
      await store.close();`;
    t.deepEqual(await linesOf(t, source, 4 * GIB), [`ok,ok,${code}`]);
  },
};
