import { join } from 'node:path';
import type { Disk } from '../disk/disk.js';
import { listIfPresent } from './inspect.js';

/** Removes the engine's files from a folder, durably, and then the folder unless others are left in it. */
export async function removeFolder(
  disk: Disk,
  path: string,
  isOurs: (name: string) => boolean,
): Promise<void> {
  const names = listIfPresent(disk, path);
  for (const name of names.filter(isOurs)) await disk.remove(join(path, name));
  if (names.length > 0) await disk.syncDirectory(path);
  await disk.removeDirectory(path);
}
