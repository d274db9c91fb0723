import { existsSync, lstatSync, readlinkSync, realpathSync } from 'node:fs';
import { basename, dirname, isAbsolute, join, resolve, sep } from 'node:path';
import type { Store } from '../index.js';
import { hasCode, systemFailure } from './failures.js';

/**
 * The owner of a shared store opens files in its own process, where /dev/stdin, /dev/fd/3 and /proc/self are its own.
 * This gives a path that means the same there, or `undefined` for what has none, such as a pipe or a deleted file.
 */
export function pathForOwner({ options }: Store, path: string): string | undefined {
  if (!options.shared) return path;
  try {
    const real = withoutLinks(resolve(path));
    // On macOS these are not links.
    return real?.startsWith('/dev/fd/') === true ? undefined : real;
  } catch (cause) {
    throw systemFailure(`reach ${path}`, cause);
  }
}

/** The end of the path need not exist yet. */
function withoutLinks(path: string): string | undefined {
  try {
    return realpathSync.native(path);
  } catch (error) {
    if (!hasCode(error, 'ENOENT')) throw error;
  }
  if (existsSync(path)) return undefined;
  const parent = withoutLinks(dirname(path));
  if (parent === undefined) return undefined;
  if (lstatSync(path, { throwIfNoEntry: false })?.isSymbolicLink() !== true)
    return join(parent, basename(path));
  const link = readlinkSync(path);
  // `join` would cancel a `..` against a folder that may be a link itself.
  return withoutLinks(isAbsolute(link) ? link : parent + sep + link);
}
