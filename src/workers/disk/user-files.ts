// Files outside the store, which the caller names: dumps. They are no part of a store's crash safety.
import { fchownSync, type Stats } from 'node:fs';
import fs from 'node:fs/promises';
import { basename, dirname, isAbsolute, join, sep } from 'node:path';
import { ShardkeepError, systemCode, toShardkeepError } from '../../protocol/errors.js';
import type { FilePart, JobInput, Replacement } from '../../protocol/jobs.js';
import { ifSettable } from './new-entries.js';
import { nodeDisk } from './node-disk.js';

export async function readPart({ path, position, maxBytes }: JobInput<'readPart'>): Promise<FilePart> {
  const stats = await fs.stat(path).catch((cause: unknown) => {
    throw systemCode(cause) === 'ENOENT'
      ? new ShardkeepError('NOT_FOUND', `There is no file ${path}.`, { cause })
      : cause;
  });
  if (!stats.isFile())
    throw new ShardkeepError('NOT_A_FILE', `${path} is not a regular file. Pass a file or a stream.`);
  const file = await fs.open(path, 'r');
  try {
    const { buffer, bytesRead } = await file.read(Buffer.allocUnsafe(maxBytes), 0, maxBytes, position);
    const { ino, size, mtimeMs } = await file.stat();
    return { bytes: buffer.subarray(0, bytesRead), size, identity: `${ino} ${size} ${mtimeMs}` };
  } finally {
    await file.close();
  }
}

/** `undefined` if there is nothing at the end of the path. */
async function statTarget(path: string): Promise<Stats | undefined> {
  const stats = await fs.stat(path).catch((cause: unknown) => {
    if (systemCode(cause) === 'ENOENT') return undefined;
    throw cause;
  });
  if (stats === undefined || stats.isFile()) return stats;
  throw new ShardkeepError('NOT_A_FILE', `${path} is not a regular file. Pass a file or a stream.`);
}

/** The file that a write to `path` would reach, which need not exist yet. A loop of links fails in `stat`. */
async function followLinks(path: string): Promise<string> {
  if ((await statTarget(path)) !== undefined) return fs.realpath(path);
  const directory = await fs.realpath(dirname(path)).catch((cause: unknown) => {
    throw systemCode(cause) === 'ENOENT'
      ? new ShardkeepError('NOT_FOUND', `There is no directory ${dirname(path)}.`, { cause })
      : cause;
  });
  const link = await fs.readlink(path).catch(() => undefined);
  if (link === undefined) return join(directory, basename(path));
  // `join` would cancel a `..` against a folder that may be a link itself.
  return followLinks(isAbsolute(link) ? link : directory + sep + link);
}

export async function beginFile({ path, name }: { path: string; name: string }): Promise<Replacement> {
  const target = await followLinks(path);
  const file = join(dirname(target), name);
  // Until it has the permissions of the file that it replaces, it is nobody else's to read.
  await fs.writeFile(file, '', {
    flag: 'wx',
    mode: (await statTarget(target)) === undefined ? 0o666 : 0o600,
  });
  return { file, target };
}

/** It does not create the file, so a dump whose start has been deleted fails. */
export function appendToFile(path: string, bytes: Uint8Array): Promise<void> {
  return fs.appendFile(path, bytes, { flag: fs.constants.O_WRONLY | fs.constants.O_APPEND });
}

export async function appendScratch({ file, bytes, isFirst }: JobInput<'appendScratch'>): Promise<void> {
  try {
    await (isFirst ? fs.writeFile(file, bytes, { flag: 'wx', mode: 0o600 }) : appendToFile(file, bytes));
  } catch (error) {
    throw toShardkeepError(
      error,
      `The load needs a temporary file in ${dirname(file)}, which TMPDIR chooses`,
    );
  }
}

export async function replaceFile({ file, target }: Replacement): Promise<void> {
  const replaced = await statTarget(target);
  const handle = await fs.open(file, 'r+');
  try {
    if (replaced !== undefined) {
      // Only root may give a file away, but a member of the group may keep that.
      ifSettable(() => fchownSync(handle.fd, -1, replaced.gid));
      await handle.chmod(replaced.mode);
      ifSettable(() => fchownSync(handle.fd, replaced.uid, -1));
    }
    await handle.sync();
  } finally {
    await handle.close();
  }
  await nodeDisk.rename(file, target);
  await nodeDisk.syncDirectory(dirname(target));
}

export function removeFile({ file }: { file: string }): Promise<void> {
  return nodeDisk.remove(file);
}
