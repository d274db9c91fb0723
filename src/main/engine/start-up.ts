import { ignore } from '../../protocol/errors.js';
import { Request } from '../../protocol/messages.js';
import type { ShardSettings } from '../../protocol/shard-api.js';
import { defaultOptions, type OpenOptions } from '../options.js';
import { Crew } from './crew.js';
import { Engine } from './engine.js';
import { settleInDoubt } from './in-doubt.js';
import type { Threads } from './threads.js';

/** Opens or creates the store at an absolute path, with checked options. A failure leaves no thread behind. */
export async function startEngine(path: string, requested: OpenOptions, threads: Threads): Promise<Engine> {
  const crew = new Crew(threads);
  try {
    return await start(crew, path, requested);
  } catch (error) {
    await crew.askAll((api) => api.close()).catch(ignore);
    await crew.dismiss();
    throw error;
  }
}

async function start(crew: Crew, path: string, requested: OpenOptions): Promise<Engine> {
  const options = { ...defaultOptions(), ...requested };
  const { createIfMissing, flushIntervalMs, lockTimeoutMs } = options;
  const { status, manifest } = await crew.claim({
    path,
    requested,
    initial: options,
    createIfMissing,
    lockTimeoutMs,
  });
  const settings = (shard: number): ShardSettings => ({
    path,
    shard,
    manifest,
    flushIntervalMs,
    lockTimeoutMs,
  });

  if (status === 'new') await crew.askAll((api, shard) => api.create(settings(shard)));
  const recovered = await crew.askAll((api, shard) => api.recover(settings(shard)));
  const committed = settleInDoubt(recovered);
  await crew.askAll((api, shard) => api.resume(committed[shard]));
  await crew.askFirst((api) => api.commitManifest());
  // Every shard has now durably recorded every outcome.
  for (const shard of crew.shards) {
    for (const transaction of recovered[shard.index].decided) shard.notify(Request.Forget, transaction);
  }

  const { shards, chunkSize, maxFileSize } = manifest;
  const lastTransaction = Math.max(...recovered.map((shard) => shard.lastTransaction));
  return new Engine(path, { ...options, shards, chunkSize, maxFileSize }, crew, {
    storeId: manifest.storeId,
    lastTransaction,
  });
}
