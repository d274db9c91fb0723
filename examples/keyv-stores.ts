import KeyvRedis from '@keyv/redis';
import { KeyvShardkeep } from 'shardkeep/keyv';

/** The client would fill in a missing host or port, and reach a server that nobody named. */
export function redisAt(address: string): KeyvRedis<string> {
  const url = URL.canParse(address) ? new URL(address) : undefined;
  if (!url?.protocol.startsWith('redis') || url.hostname === '' || url.port === '') {
    throw new Error(`Expected an address of the form redis://<host>:<port>, got ${JSON.stringify(address)}.`);
  }
  return new KeyvRedis({ url: address, socket: { reconnectStrategy: false } }, { throwOnErrors: true });
}

/** The only place that knows where the data lives. */
export function storeAt(address: string): KeyvRedis<string> | KeyvShardkeep {
  return /^rediss?:/.test(address) ? redisAt(address) : new KeyvShardkeep(address);
}
