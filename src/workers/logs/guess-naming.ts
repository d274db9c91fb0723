import { join } from 'node:path';
import { isDamage } from '../../protocol/errors.js';
import { logFolder } from '../../protocol/logs/log-api.js';
import { MAX_FILE_PADDING } from '../../protocol/logs/operations.js';
import { readFully, type Disk } from '../disk/disk.js';
import { decodeFileHeader, FILE_HEADER_BYTES } from '../disk/file-header.js';
import { listIfPresent } from '../disk/folders.js';
import type { ShardDirectory } from '../shard/shard-directory.js';
import { fileStem, type LogNaming } from './shard-log.js';

/** For a log whose creation is lost: works out how it names its files from the one with this index, if that is there. */
export function guessNaming(
  { disk, path }: ShardDirectory,
  log: number,
  index: number,
): LogNaming | undefined {
  const folder = join(path, logFolder(log));
  const pattern = new RegExp(`^(.*?)(0{0,${MAX_FILE_PADDING - String(index).length}}${index})\\.dat$`, 's');
  const names = listIfPresent(disk, folder);
  const namings = names.flatMap((name) => {
    const match = pattern.exec(name);
    // File 10 has a name that would do for file 0 too.
    if (match === null || (storedIndex(disk, join(folder, name)) ?? index) !== index) return [];
    // Each leading zero may belong to the prefix instead.
    const [, prefix, digits] = match;
    return Array.from({ length: digits.length - String(index).length + 1 }, (_, zeros) => ({
      filePrefix: prefix + '0'.repeat(zeros),
      filePadding: digits.length - zeros,
    }));
  });
  const explained = (naming: LogNaming): number => names.filter((name) => isNamedBy(naming, name)).length;
  return namings
    .sort((a, b) => explained(b) - explained(a) || a.filePrefix.length - b.filePrefix.length)
    .at(0);
}

function isNamedBy(naming: LogNaming, name: string): boolean {
  return name === `${fileStem(naming, parseInt(name.slice(naming.filePrefix.length), 10))}.dat`;
}

function storedIndex(disk: Disk, path: string): number | undefined {
  const [file, header] = [disk.open(path, 'read'), Buffer.alloc(FILE_HEADER_BYTES)];
  try {
    return decodeFileHeader(path, header.subarray(0, readFully(file, header, 0, header.length, 0))).number;
  } catch (error) {
    if (!isDamage(error)) throw error;
    return undefined;
  } finally {
    file.close();
  }
}
