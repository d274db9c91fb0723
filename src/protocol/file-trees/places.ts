import { join } from 'node:path';

/** Something below a directory. `root` may be reached through links; no link in `path` is ever followed. */
export interface Place {
  root: string;
  /** Names joined by `/`. Empty for the root itself. */
  path: string;
}

const TEMPORARY_NAME = /^\.shardkeep-[0-9a-f]{16}\.tmp$/;

export function isTemporary(name: string): boolean {
  return TEMPORARY_NAME.test(name);
}

export function childPath(parent: string, name: string): string {
  return parent === '' || name === '' ? parent + name : `${parent}/${name}`;
}

export function parentPath(path: string): string {
  return path.slice(0, Math.max(0, path.lastIndexOf('/')));
}

export function lastName(path: string): string {
  return path.slice(path.lastIndexOf('/') + 1);
}

export function fullPath({ root, path }: Place): string {
  return join(root, path);
}
