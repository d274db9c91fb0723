// Copies one Keyv namespace from a store to Redis, with the time that each entry has left. Safe to repeat.
//   tsx examples/move-to-redis.ts <directory> redis://<host>:<port> <namespace>
import { KeyvShardkeep } from 'shardkeep/keyv';
import { redisAt } from './keyv-stores.ts';

const BATCH_ENTRIES = 500;

async function main([directory, address, namespace]: string[]): Promise<void> {
  if (namespace === undefined)
    throw new Error('Usage: move-to-redis.ts <directory> <redis://host:port> <namespace>');
  const target = redisAt(address);
  const source = new KeyvShardkeep(directory, { createIfMissing: false });
  source.namespace = target.namespace = namespace;
  // The calls below fail with the same errors.
  for (const store of [source, target]) store.on('error', () => {});
  try {
    const batch = [];
    let count = 0;
    // Keys and values are copied as Keyv wrote them. Its JSON holds the time of expiry.
    for await (const [key, value] of source.iterator() as AsyncIterable<[string, string]>) {
      const { expires } = JSON.parse(value) as { expires?: number };
      batch.push({ key, value, ttl: expires ? Math.max(1, Math.ceil(expires - Date.now())) : undefined });
      if (++count % BATCH_ENTRIES === 0) await target.setMany(batch.splice(0));
    }
    await target.setMany(batch);
    console.log(`Copied ${count} entries.`);
  } finally {
    await Promise.all([source.disconnect(), target.disconnect()]);
  }
}

main(process.argv.slice(2)).catch((error: Error) => {
  console.error(error.message);
  process.exitCode = 1;
});
