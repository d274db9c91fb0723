// Files outside the store, which the caller names: dumps. They are no part of a store's crash safety.
import fs from 'node:fs/promises';
import { dirname } from 'node:path';
import { ShardkeepError, systemCode } from '../../protocol/errors.js';
import { nodeDisk } from './node-disk.js';

export interface FilePart {
  bytes: Buffer;
  size: number;
  /** Changes when the file does. */
  identity: string;
}

export async function readPart(path: string, position: number, maxBytes: number): Promise<FilePart> {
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

export async function appendToFile(path: string, bytes: Uint8Array, isNew: boolean): Promise<void> {
  try {
    await fs.appendFile(path, bytes, { flag: isNew ? 'wx' : 'a' });
  } catch (cause) {
    if (systemCode(cause) !== 'ENOENT') throw cause;
    throw new ShardkeepError('NOT_FOUND', `There is no directory ${dirname(path)}.`, { cause });
  }
}

export async function replaceFile({ file, target }: { file: string; target: string }): Promise<void> {
  const replaced = await fs.stat(target).catch(() => undefined);
  if (replaced?.isFile() === false)
    throw new ShardkeepError('NOT_A_FILE', `${target} is not a regular file. Pass a file or a stream.`);
  const handle = await fs.open(file, 'r+');
  try {
    if (replaced !== undefined) await handle.chmod(replaced.mode);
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
