import { join } from 'node:path';
import type { ShardkeepError } from '../../protocol/errors.js';
import { fullPath, type Place } from '../../protocol/file-trees/places.js';
import { missing, wrongKind } from '../../protocol/file-trees/refusals.js';
import type { Status } from '../../protocol/file-trees/steps.js';
import type { TreeDisk } from '../disk/tree-disk.js';

/** What a step works with. */
export interface Site {
  disk: TreeDisk;
  /** Syncs directories, together with the other steps of the job. */
  sync: (...directories: string[]) => Promise<void>;
}

/** The full path of a place. Another program may have put a link where a folder was, so each is checked. */
export function reach(disk: TreeDisk, place: Place): string {
  const obstacle = findObstacle(disk, place);
  if (obstacle !== undefined) throw obstacle;
  return fullPath(place);
}

/** `undefined` also for a place that cannot be reached. */
export function statusAt(disk: TreeDisk, place: Place): Status | undefined {
  if (place.path === '') return disk.status(`${place.root}/.`);
  return findObstacle(disk, place) === undefined ? disk.status(fullPath(place)) : undefined;
}

export function existing(disk: TreeDisk, path: string, kind?: 'file' | 'directory'): Status {
  const status = disk.status(path);
  if (status === undefined) throw missing(path);
  if (kind !== undefined && status.kind !== kind) throw wrongKind(path, status.kind, kind);
  return status;
}

function findObstacle(disk: TreeDisk, { root, path }: Place): ShardkeepError | undefined {
  for (let end = path.indexOf('/'); end >= 0; end = path.indexOf('/', end + 1)) {
    const folder = join(root, path.slice(0, end));
    const kind = disk.status(folder)?.kind;
    if (kind === undefined) return missing(folder);
    if (kind !== 'directory') return wrongKind(folder, kind, 'directory');
  }
  return undefined;
}
