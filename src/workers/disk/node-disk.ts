import fs from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { isOutOfDescriptors, systemCode } from '../../protocol/errors.js';
import { lockDirectory } from './directory-lock.js';
import type { Disk, DiskFile } from './disk.js';
import { holdDirectory, identify, reach } from './held-directories.js';
import { makeDirectories, openOrCreate } from './new-entries.js';
import { syncOffThread } from './syncs.js';

const ftruncate = promisify(fs.ftruncate);
const isWindows = process.platform === 'win32';

const BUSY_CODES = new Set(['EPERM', 'EACCES', 'EBUSY']);
const ATTEMPTS = 10;
const KEPT_DIRECTORY_CODES = new Set(['ENOENT', 'ENOTEMPTY', 'EEXIST']);

class NodeFile implements DiskFile {
  readonly #fd: number;

  constructor(fd: number) {
    this.#fd = fd;
  }

  size(): number {
    return fs.fstatSync(this.#fd).size;
  }

  read(target: Uint8Array, offset: number, length: number, position: number): number {
    return fs.readSync(this.#fd, target, offset, length, position);
  }

  write(source: Uint8Array, offset: number, length: number, position: number): number {
    return fs.writeSync(this.#fd, source, offset, length, position);
  }

  truncate(size: number): Promise<void> {
    return ftruncate(this.#fd, size);
  }

  async sync(blocking = false): Promise<void> {
    if (blocking) fs.fdatasyncSync(this.#fd);
    else await syncOffThread(this.#fd);
  }

  close(): void {
    fs.closeSync(this.#fd);
  }
}

/** Tries for about a second. */
async function retryWhile<Value>(
  isPassing: (error: unknown) => boolean,
  call: () => Promise<Value>,
): Promise<Value> {
  for (let attempt = 1; ; attempt++) {
    try {
      return await call();
    } catch (error) {
      if (attempt === ATTEMPTS || !isPassing(error)) throw error;
      await sleep(attempt * 20);
    }
  }
}

/** On Windows a virus scanner or an indexer can hold a file for a moment. */
function isBusy(error: unknown): boolean {
  return isWindows && BUSY_CODES.has(systemCode(error) ?? '');
}

function change(path: string, call: (path: string) => Promise<void>): Promise<void> {
  return retryWhile(isBusy, () => reach(path, call));
}

export const nodeDisk: Disk = {
  open: (path, access) =>
    new NodeFile(reach(path, (found) => fs.openSync(found, access === 'read' ? 'r' : 'r+'))),
  create: (path) => new NodeFile(openOrCreate(path, fs.constants.O_RDWR | fs.constants.O_TRUNC)),
  list: (directory) => reach(directory, (found) => fs.readdirSync(found)),
  makeDirectory: makeDirectories,
  identify,
  hold: holdDirectory,
  rename: (from, to) => change(from, (source) => reach(to, (target) => fs.promises.rename(source, target))),
  remove: (path) => change(path, (found) => fs.promises.rm(found, { force: true })),
  removeAll: (path) => change(path, (found) => fs.promises.rm(found, { force: true, recursive: true })),
  lock: (path, mode) => lockDirectory(path, mode === 'shared'),

  async removeDirectory(path) {
    try {
      await reach(path, (found) => fs.promises.rmdir(found));
    } catch (error) {
      if (!KEPT_DIRECTORY_CODES.has(systemCode(error) ?? '')) throw error;
    }
  },

  async syncDirectory(path) {
    // Windows cannot sync a directory; NTFS journals names by itself.
    if (isWindows) return;
    // It follows a change that has been made, so a descriptor is worth waiting for.
    const directory = await retryWhile(isOutOfDescriptors, () =>
      reach(path, (found) => fs.promises.open(found, 'r')),
    );
    try {
      await directory.sync();
    } finally {
      await directory.close();
    }
  },
};
