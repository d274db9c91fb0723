import { ignore } from '../../protocol/errors.js';
import { defaultOptions, type OpenOptions } from '../../protocol/open-options.js';
import type { StoreSettings } from '../../protocol/settings.js';
import { Crew } from './crew.js';
import { Engine } from './engine.js';
import { forgetOutcomes, settleInDoubt } from './in-doubt.js';
import type { Threads } from './threads.js';

/** Runs once the store is locked, before its shards are opened. */
export type Salvage = (crew: Crew, settings: StoreSettings) => Promise<void>;

/** Opens or creates the store at an absolute path, with checked options. A failure leaves no thread behind. */
export async function startEngine(
  path: string,
  requested: OpenOptions,
  threads: Threads,
  salvage?: Salvage,
): Promise<Engine> {
  const crew = new Crew(path, threads);
  try {
    return await start(crew, path, requested, salvage);
  } catch (error) {
    await crew.controlAll((api) => api.close()).catch(ignore);
    await crew.dismiss();
    throw error;
  }
}

async function start(
  crew: Crew,
  path: string,
  requested: OpenOptions,
  salvage: Salvage | undefined,
): Promise<Engine> {
  const options = { ...defaultOptions(), ...requested };
  const { createIfMissing, flushIntervalMs, lockTimeoutMs, memoryBytes, readOnly } = options;
  const lock = { path, readOnly, lockTimeoutMs };
  const { status, manifest, directory } = await crew.claim({
    ...lock,
    requested,
    initial: options,
    createIfMissing,
    salvages: salvage !== undefined,
  });
  const settings = { ...lock, manifest, flushIntervalMs, memoryBytes, directory };

  if (status === 'new') await crew.controlAll((api, shard) => api.create({ ...settings, shard }));
  await salvage?.(crew, settings);
  const recovered = await crew.controlAll((api, shard) => api.recover({ ...settings, shard }));
  const committed = settleInDoubt(recovered);
  if (status === 'existing' && !readOnly)
    await crew.askFirst((api) => api.upgradeDirectory(path, manifest.storeId));
  const folders = await crew.controlAll((api, shard) => api.resume(committed[shard]));
  await crew.askFirst((api) => api.commitManifest());
  forgetOutcomes(crew.shards, recovered, settings);

  const { shards, chunkSize, maxFileSize } = manifest;
  const lastTransaction = Math.max(...recovered.map((shard) => shard.lastTransaction));
  return new Engine(
    { ...options, shards, chunkSize, maxFileSize },
    crew,
    { ...settings, folders },
    lastTransaction,
  );
}
