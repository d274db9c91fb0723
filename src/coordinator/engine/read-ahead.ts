import { setImmediate as nextTurn } from 'node:timers/promises';
import type { ShardClient } from './shard-client.js';

/**
 * Sends a request for a page at once, so that the shards find it while the caller works through the page before.
 * The answer waits for a turn of the event loop: Node takes up to 1,000 messages from a port in one turn,
 * and a caller slower than the shards would always find the next page there.
 */
export async function readAhead<Value>(shards: readonly ShardClient[], page: Promise<Value>): Promise<Value> {
  for (const shard of shards) shard.connection.flush();
  const [value] = await Promise.all([page, nextTurn()]);
  return value;
}
