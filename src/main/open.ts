import { endianness } from 'node:os';
import { ShardkeepError } from '../protocol/errors.js';
import { PiscinaThreads } from './engine/piscina-threads.js';
import { startEngine } from './engine/start-up.js';
import { checkOptions, checkPath, type OpenOptions } from './options.js';
import { Store } from './store.js';

/** Opens the store in directory `path`, creating it and its parents. Replays the WALs after a crash. */
export async function open(path: string | URL, options: OpenOptions = {}): Promise<Store> {
  if (endianness() !== 'LE') {
    throw new ShardkeepError('INCOMPATIBLE', 'shardkeep runs on little-endian processors only.');
  }
  return new Store(await startEngine(checkPath('path', path), checkOptions(options), new PiscinaThreads()));
}
