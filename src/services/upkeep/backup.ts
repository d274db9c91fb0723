import { Progress } from '../../coordinator/progress.js';
import { isWithin } from '../../protocol/directories.js';
import { ignore } from '../../protocol/errors.js';
import { invalid } from '../../protocol/invalid.js';
import type { Oversight } from '../../protocol/link/handles.js';
import type { StoreSettings } from '../../protocol/settings.js';
import type { Stop } from '../../protocol/stop.js';
import type { StoreParts } from './store-parts.js';
import { ShardTask } from './tasks.js';
import { randomBytes } from 'node:crypto';

export async function backUp(
  store: StoreParts,
  path: string,
  onProgress: Oversight['onProgress'],
  stop: Stop,
): Promise<void> {
  const { shards, settings } = store.engine;
  if (isWithin(path, settings.path)) throw invalid('destination', 'outside the store', path);
  // With an id of its own, none of the backup's files can be taken for one of the store's.
  const manifest = { ...settings.manifest, storeId: randomBytes(16).toString('hex') };
  const task = new ShardTask(shards);
  const end = (isComplete: boolean): Promise<void> =>
    shards[0].call((api) => api.endBackupDirectory(task.id, isComplete));
  try {
    const { owner } = settings.directory;
    const directory = await shards[0].call((api) => api.beginBackupDirectory(task.id, path, manifest, owner));
    const destination = { ...settings, path, directory, folders: undefined, manifest, readOnly: false };
    await copy(store, task, destination, onProgress, stop);
    stop.throwIfAborted();
  } catch (error) {
    await end(false).catch(ignore);
    throw error;
  }
  await end(true);
}

async function copy(
  { engine, trees }: StoreParts,
  task: ShardTask,
  destination: StoreSettings,
  onProgress: Oversight['onProgress'],
  stop: Stop,
): Promise<void> {
  const allowPruning = await engine.pruning.hold('exclusive', stop);
  let allowTreeChanges = ignore;
  try {
    const held = await trees.holdForBackup(stop);
    allowTreeChanges = () => held.release();
    // This is the moment that is copied: every shard has the call at the same place among the commits.
    const sizes = await task.begin((api, shard) => api.beginBackup(task.id, { ...destination, shard }));
    const progress = new Progress(
      sizes.reduce((total, { totalBytes }) => total + totalBytes, held.totalBytes),
      onProgress,
    );
    const logBytes = sizes.map((size) => size.logBytes);
    const advance = (bytes: number, shard: number): void => {
      logBytes[shard] -= bytes;
      if (logBytes.every((remaining) => remaining <= 0)) allowPruning();
      progress.advance(bytes, 0);
    };

    advance(0, 0);
    await held.copyTo(destination.directory, (bytes) => progress.advance(bytes, 0));
    allowTreeChanges();
    await task.run(stop, advance);
    progress.finish();
  } finally {
    allowTreeChanges();
    await task.end();
    allowPruning();
  }
}
