import { isAbsolute, relative, sep } from 'node:path';
import { ShardkeepError } from './errors.js';

export interface Owner {
  uid: number;
  gid: number;
}

/** What tells a file or a directory from any other that has its path, or had it. */
export interface Identity {
  /** Its device and inode. They stay its own for as long as anyone has it open. */
  id: string;
  owner: Owner;
}

/** A directory that one thread holds, in a form that lets another hold it too. */
export interface KnownDirectory {
  /** Where it was when it was first held. All threads go on calling it that. */
  path: string;
  id: string;
  /** Gets what root creates in it. */
  owner: Owner | undefined;
}

export class DirectoryLost extends ShardkeepError {
  constructor(path: string) {
    super('IO', `${path} was deleted, moved or replaced while it was in use.`);
  }
}

/** A path counts as within itself. */
export function isWithin(path: string, directory: string): boolean {
  const way = relative(directory, path);
  return way.split(sep)[0] !== '..' && !isAbsolute(way);
}
