import { dirname, join } from 'node:path';
import { fullPath } from '../../protocol/file-trees/places.js';
import { afterChange, notEmpty } from '../../protocol/file-trees/refusals.js';
import type { StepInput } from '../../protocol/file-trees/steps.js';
import { syncName } from './names.js';
import { existing, reach, statusAt, type Site } from './site.js';

const REMOVALS_PER_STEP = 1000;
const OWNER_MAY_CHANGE = 0o700;

export async function unlink({ disk, sync }: Site, { place }: StepInput<'unlink'>): Promise<void> {
  const path = reach(disk, place);
  if (existing(disk, path).kind === 'directory' && disk.list(path).length > 0) throw notEmpty(path);
  await disk.remove(path);
  await afterChange(() => sync(dirname(path)));
}

export async function removeSome(site: Site, { place }: StepInput<'removeSome'>): Promise<boolean> {
  const { disk } = site;
  let removed = 0;
  let limit = REMOVALS_PER_STEP;
  const remove = async (path: string): Promise<boolean> => {
    const status = disk.status(path);
    if (status?.kind === 'directory') {
      if ((status.mode & OWNER_MAY_CHANGE) !== OWNER_MAY_CHANGE) disk.setMode(path, OWNER_MAY_CHANGE);
      const names = disk.list(path);
      // Each step lists the folder again, so a huge one takes larger steps.
      limit = Math.max(limit, names.length / 16);
      for (const name of names) if (removed >= limit || !(await remove(join(path, name)))) return false;
    }
    // All that a folder can still hold is names that are not UTF-8.
    if (status !== undefined) await disk.remove(path, true);
    removed++;
    return true;
  };
  if (statusAt(disk, place) !== undefined && !(await remove(fullPath(place)))) return false;
  await syncName(site, { place });
  return true;
}
