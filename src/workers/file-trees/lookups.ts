import { basename, dirname, join, resolve, sep } from 'node:path';
import { messageOf, systemCode } from '../../protocol/errors.js';
import { fullPath, isTemporary, lastName } from '../../protocol/file-trees/places.js';
import type {
  Likeness,
  Listing,
  Status,
  StepInput,
  StepOutput,
  Unread,
} from '../../protocol/file-trees/steps.js';
import type { TreeDisk } from '../disk/tree-disk.js';
import { statusAt, type Site } from './site.js';

const ENTRIES_PER_STEP = 500;
const ABSENT_CODES = new Set<string | undefined>(['ENOENT', 'ENOTDIR']);
const UNREADABLE_CODES = new Set<string | undefined>(['EACCES', 'EPERM', 'ENAMETOOLONG', 'ELOOP']);

export function look({ disk }: Site, { place, exact = false }: StepInput<'look'>): Status | undefined {
  const status = statusAt(disk, place);
  if (status === undefined || !exact || place.path === '') return status;
  return disk.list(dirname(fullPath(place))).includes(lastName(place.path)) ? status : undefined;
}

export function recognize({ disk }: Site, { root, inode, signs }: StepInput<'recognize'>): Likeness {
  const status = statusAt(disk, { root, path: '' });
  if (status === undefined) return 'missing';
  if (inode === undefined || inode === status.inode) return 'same';
  const isSign = (path: string): boolean => {
    const kind = statusAt(disk, { root, path })?.kind;
    return kind === 'directory' ? disk.list(join(root, path)).length > 0 : kind !== undefined;
  };
  return signs.some(isSign) ? 'copy' : 'other';
}

export function realPath(site: Site, { path }: StepInput<'realPath'>): string {
  const { disk } = site;
  try {
    return disk.realPath(path);
  } catch (error) {
    if (!ABSENT_CODES.has(systemCode(error)) || path === dirname(path)) throw error;
  }
  const parent = realPath(site, { path: dirname(path) });
  if (disk.status(path)?.kind !== 'link') return join(parent, basename(path));
  return realPath(site, { path: resolve(parent, disk.readLink(path).toString()) });
}

export function closestMatch({ disk }: Site, { start, name }: StepInput<'closestMatch'>): string | undefined {
  for (let directory = start; ; directory = dirname(directory)) {
    if (basename(directory) === name) return directory;
    try {
      if (disk.status(`${join(directory, name)}/.`) !== undefined) return join(directory, name);
    } catch (error) {
      if (!UNREADABLE_CODES.has(systemCode(error))) throw error;
    }
    if (directory === dirname(directory)) return undefined;
  }
}

export function walk({ disk }: Site, { root, unread }: StepInput<'walk'>): StepOutput<'walk'> {
  const listings: Listing[] = [];
  const rest: Unread[] = [];
  let count = 0;
  for (const { folder, names: given } of unread) {
    const listing: Listing = { folder, entries: [] };
    const path = join(root, folder);
    try {
      const names = given?.split('/') ?? disk.list(path).sort();
      describe(disk, path, names.slice(0, ENTRIES_PER_STEP), listing);
      for (let start = ENTRIES_PER_STEP; start < names.length; start += ENTRIES_PER_STEP) {
        rest.push({ folder, names: names.slice(start, start + ENTRIES_PER_STEP).join('/') });
      }
      count += names.length;
    } catch (error) {
      if (UNREADABLE_CODES.has(systemCode(error))) listing.problem = messageOf(error);
      else if (!ABSENT_CODES.has(systemCode(error))) throw error;
    }
    listings.push(listing);
    if (count >= ENTRIES_PER_STEP) break;
  }
  return { listingsJson: JSON.stringify(listings), rest };
}

function describe(disk: TreeDisk, folder: string, names: string[], listing: Listing): void {
  for (const name of names) {
    if (isTemporary(name)) continue;
    const status = disk.status(folder + sep + name);
    if (status !== undefined) {
      listing.entries.push({ name, kind: status.kind, size: status.size, modified: status.modified });
    } else if (name.includes('\ufffd')) {
      listing.foreignName = name;
    }
  }
}
