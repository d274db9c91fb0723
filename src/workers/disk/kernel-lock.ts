import { once } from 'node:events';
import fs from 'node:fs';
import { createRequire } from 'node:module';
import net from 'node:net';
import { messageOf, ShardkeepError, systemCode } from '../../protocol/errors.js';
import type { DiskLock } from './disk.js';

interface LockAddon {
  tryLock(fd: number, options: { shared: boolean }): boolean;
}

/** The length of `sun_path`. Node versions pad shorter abstract names differently, and would not collide. */
const SOCKET_NAME_LENGTH = 108;
const UNWRITABLE_CODES = new Set(['EROFS', 'EACCES', 'EPERM', 'ENOSPC']);
const isLinux = process.platform === 'linux';

/**
 * Two locks, both ended by the kernel when their owner dies. The file lock reaches across network
 * namespaces. The abstract socket serves alone on a Linux where the addon has no binary, as on musl.
 */
export async function tryKernelLock(path: string): Promise<DiskLock | undefined> {
  return lockFile(path, fs.openSync(path, fs.constants.O_RDWR | fs.constants.O_CREAT), false);
}

/** A socket has one owner, so where the addon does not load, this lock is exclusive too. */
export async function trySharedLock(path: string): Promise<DiskLock | undefined> {
  let fd: number;
  try {
    fd = fs.openSync(path, fs.constants.O_RDONLY | (fs.existsSync(path) ? 0 : fs.constants.O_CREAT));
  } catch (error) {
    // A read-only copy that lacks its lock file has no writer to keep out.
    if (fs.existsSync(path) || !UNWRITABLE_CODES.has(systemCode(error) ?? '')) throw error;
    return { release: () => Promise.resolve() };
  }
  return lockFile(path, fd, true);
}

async function lockFile(path: string, fd: number, shared: boolean): Promise<DiskLock | undefined> {
  let socket: net.Server | undefined;
  const release = async (): Promise<void> => {
    if (socket !== undefined) await once(socket.close(), 'close');
    fs.closeSync(fd);
  };

  let held = false;
  try {
    const addon = loadAddon();
    if (addon !== undefined && !tryFileLock(addon, fd, shared)) return undefined;
    const file = fs.fstatSync(fd, { bigint: true });
    try {
      const name = `\0shardkeep-${file.dev}-${file.ino}-`.padEnd(SOCKET_NAME_LENGTH, '_');
      if (isLinux && !(shared && addon !== undefined)) socket = await listen(name);
      else if (isLinux && (await isListening(name))) return undefined;
    } catch (error) {
      if (systemCode(error) === 'EADDRINUSE') return undefined;
      // A sandbox may forbid sockets, and then the file lock is enough.
      if (addon === undefined) throw error;
    }
    // `destroy` may have unlinked the file since it was opened, and a lock on that inode excludes nobody.
    held = fs.statSync(path, { bigint: true, throwIfNoEntry: false })?.ino === file.ino;
    return held ? { release } : undefined;
  } finally {
    if (!held) await release();
  }
}

function loadAddon(): LockAddon | undefined {
  try {
    return createRequire(import.meta.url)('fs-native-extensions') as LockAddon;
  } catch (cause) {
    if (isLinux) return undefined;
    const message = `Cannot lock the store, because fs-native-extensions does not load: ${messageOf(cause)}`;
    throw new ShardkeepError('IO', message, { cause });
  }
}

function tryFileLock(addon: LockAddon, fd: number, shared: boolean): boolean {
  try {
    return addon.tryLock(fd, { shared });
  } catch (error) {
    // This is how Windows says that the lock is held.
    if (systemCode(error) === 'EBUSY') return false;
    throw error;
  }
}

async function listen(name: string): Promise<net.Server> {
  const server = net.createServer((connection) => connection.destroy());
  // Without `exclusive`, the workers of a cluster would share one socket and all get the lock.
  server.listen({ path: name, exclusive: true });
  await once(server, 'listening');
  return server;
}

/** Whether an owner without the addon holds the store. Any failure means that none does. */
async function isListening(name: string): Promise<boolean> {
  const socket = net.connect({ path: name });
  try {
    await once(socket, 'connect');
    return true;
  } finally {
    socket.destroy();
  }
}
