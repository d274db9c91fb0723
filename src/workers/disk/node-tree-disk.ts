import fs from 'node:fs';
import { promisify } from 'node:util';
import { systemCode } from '../../protocol/errors.js';
import { TICKS_PER_MS, type Kind, type Status } from '../../protocol/file-trees/steps.js';
import { freeingLater } from './freeing-later.js';
import { nodeDisk } from './node-disk.js';
import type { TreeDisk, TreeFile } from './tree-disk.js';

const { O_RDONLY, O_WRONLY, O_CREAT, O_EXCL, O_NOFOLLOW, O_NONBLOCK } = fs.constants;
const FLAGS = {
  // Without O_NONBLOCK, a pipe in place of a file would hold up the thread for ever.
  read: O_RDONLY | O_NOFOLLOW | O_NONBLOCK,
  update: O_WRONLY | O_NOFOLLOW,
  create: O_WRONLY | O_CREAT | O_EXCL,
  createPrivate: O_WRONLY | O_CREAT | O_EXCL,
};
/** The process may not set an attribute, or the file system has none such. */
const UNSETTABLE_CODES = new Set(['EPERM', 'EINVAL', 'ENOTSUP', 'ENOSYS']);
const fsync = promisify(fs.fsync);
const ftruncate = promisify(fs.ftruncate);

function kindOf(stats: fs.Stats): Kind {
  if (stats.isFile()) return 'file';
  if (stats.isDirectory()) return 'directory';
  return stats.isSymbolicLink() ? 'link' : 'other';
}

function toStatus(stats: fs.Stats): Status {
  return {
    kind: kindOf(stats),
    size: stats.size,
    modified: Math.floor(stats.mtimeMs * TICKS_PER_MS),
    mode: stats.mode & 0o7777,
    uid: stats.uid,
    gid: stats.gid,
    device: stats.dev,
    inode: stats.ino,
    createdMs: stats.birthtimeMs,
    accessedMs: stats.atimeMs,
  };
}

/** The middle of the tick, so that no rounding leads to another. */
function toSeconds(ticks: number): number {
  return (ticks + 0.5) / TICKS_PER_MS / 1000;
}

function ifSettable(set: () => void): void {
  try {
    set();
  } catch (error) {
    if (!UNSETTABLE_CODES.has(systemCode(error) ?? '')) throw error;
  }
}

function toFile(fd: number): TreeFile {
  return {
    size: () => fs.fstatSync(fd).size,
    status: () => toStatus(fs.fstatSync(fd)),
    read: (target, offset, length, position) => fs.readSync(fd, target, offset, length, position),
    write: (source, offset, length, position) => fs.writeSync(fd, source, offset, length, position),
    truncate: (size) => ftruncate(fd, size),
    sync: () => fsync(fd),
    close: () => fs.closeSync(fd),
    setAttributes({ mode, modified, uid, gid }) {
      // A change of owner clears the set-id bits, so it comes first.
      if (uid !== undefined && gid !== undefined) ifSettable(() => fs.fchownSync(fd, uid, gid));
      ifSettable(() => fs.fchmodSync(fd, mode));
      ifSettable(() => fs.futimesSync(fd, new Date(), toSeconds(modified)));
    },
  };
}

export const nodeTreeDisk: TreeDisk = {
  list: (directory) => fs.readdirSync(directory),
  realPath: (path) => fs.realpathSync.native(path),
  readLink: (path) => fs.readlinkSync(path, 'buffer'),
  open: (path, purpose) => toFile(fs.openSync(path, FLAGS[purpose], purpose === 'create' ? 0o666 : 0o600)),
  makeDirectory: (path, mode) => fs.mkdirSync(path, mode),
  setMode: (path, mode) => ifSettable(() => fs.chmodSync(path, mode)),
  syncDirectory: (path) => nodeDisk.syncDirectory(path),

  status(path) {
    try {
      const stats = fs.lstatSync(path, { throwIfNoEntry: false });
      return stats && toStatus(stats);
    } catch (error) {
      if (systemCode(error) === 'ENOTDIR') return undefined;
      throw error;
    }
  },

  makeLink(path, target, modified) {
    fs.symlinkSync(target, path);
    ifSettable(() => fs.lutimesSync(path, new Date(), toSeconds(modified)));
  },

  async rename(from, to) {
    // In the thread pool it would queue behind syncs, long after the check that the target is free.
    if (process.platform === 'win32') return nodeDisk.rename(from, to);
    freeingLater(to, () => fs.renameSync(from, to));
  },

  async remove(path, recursive = false) {
    if (!fs.lstatSync(path).isDirectory()) fs.unlinkSync(path);
    else if (recursive) await fs.promises.rm(path, { recursive });
    else fs.rmdirSync(path);
  },
};
