import fs from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { systemCode } from '../../protocol/errors.js';
import type { Disk, DiskFile } from './disk.js';
import { tryKernelLock, trySharedLock } from './kernel-lock.js';

const fdatasync = promisify(fs.fdatasync);
const ftruncate = promisify(fs.ftruncate);
const isWindows = process.platform === 'win32';

const BUSY_CODES = new Set(['EPERM', 'EACCES', 'EBUSY']);
const BUSY_ATTEMPTS = 10;
const KEPT_DIRECTORY_CODES = new Set(['ENOENT', 'ENOTEMPTY', 'EEXIST']);

class NodeFile implements DiskFile {
  readonly #fd: number;

  constructor(path: string, flags: 'r' | 'r+' | 'w+') {
    this.#fd = fs.openSync(path, flags);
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
    else await fdatasync(this.#fd);
  }

  close(): void {
    fs.closeSync(this.#fd);
  }
}

/** On Windows a virus scanner or an indexer can hold a file for a moment. */
async function retryWhileBusy(change: () => Promise<void>): Promise<void> {
  for (let attempt = 1; ; attempt++) {
    try {
      await change();
      return;
    } catch (error) {
      if (!isWindows || attempt === BUSY_ATTEMPTS || !BUSY_CODES.has(systemCode(error) ?? '')) throw error;
      await sleep(attempt * 20);
    }
  }
}

export const nodeDisk: Disk = {
  open: (path, access) => new NodeFile(path, access === 'read' ? 'r' : 'r+'),
  create: (path) => new NodeFile(path, 'w+'),
  list: (directory) => fs.readdirSync(directory),
  makeDirectory: (path) => void fs.mkdirSync(path, { recursive: true }),
  rename: (from, to) => retryWhileBusy(() => fs.promises.rename(from, to)),
  remove: (path) => retryWhileBusy(() => fs.promises.rm(path, { force: true })),
  removeAll: (path) => retryWhileBusy(() => fs.promises.rm(path, { force: true, recursive: true })),
  lock: (path, mode) => (mode === 'shared' ? trySharedLock(path) : tryKernelLock(path)),

  async removeDirectory(path) {
    try {
      await fs.promises.rmdir(path);
    } catch (error) {
      if (!KEPT_DIRECTORY_CODES.has(systemCode(error) ?? '')) throw error;
    }
  },

  async syncDirectory(path) {
    // Windows cannot sync a directory; NTFS journals names by itself.
    if (isWindows) return;
    const directory = await fs.promises.open(path, 'r');
    try {
      await directory.sync();
    } finally {
      await directory.close();
    }
  },
};
