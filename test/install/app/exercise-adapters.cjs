const { mkdtempSync } = require('node:fs');

/** Both adapters on one store. Resolves to what they read back. */
module.exports = async function exerciseAdapters({ open }, { ShardkeepLevel }, { KeyvShardkeep }) {
  const store = await open(mkdtempSync('data-'), { shards: 1 });
  const db = new ShardkeepLevel(store);
  const cache = new KeyvShardkeep(store);
  await Promise.all([db.put('key', 'level'), cache.set('key', 'keyv', 3_600_000)]);
  const read = [...(await db.values().all()), await cache.get('key')];
  await Promise.all([db.close(), cache.disconnect()]);
  await store.close();
  return read.join();
};
