import { once } from 'node:events';
import fs from 'node:fs';
import { createRequire } from 'node:module';
import net from 'node:net';
import { messageOf, ShardkeepError, systemCode } from '../../protocol/errors.js';
import type { DiskLock } from './disk.js';

interface LockAddon {
  tryLock(fd: number): boolean;
}

/** The length of `sun_path`. Node versions pad shorter abstract names differently, and would not collide. */
const SOCKET_NAME_LENGTH = 108;
const isLinux = process.platform === 'linux';

/**
 * Two locks, both ended by the kernel when their owner dies. The file lock reaches across network
 * namespaces. The abstract socket serves alone on a Linux where the addon has no binary, as on musl.
 */
export async function tryKernelLock(path: string): Promise<DiskLock | undefined> {
  const fd = fs.openSync(path, fs.constants.O_RDWR | fs.constants.O_CREAT);
  let socket: net.Server | undefined;
  const release = async (): Promise<void> => {
    if (socket !== undefined) await once(socket.close(), 'close');
    fs.closeSync(fd);
  };

  let held = false;
  try {
    const addon = loadAddon();
    if (addon !== undefined && !tryFileLock(addon, fd)) return undefined;
    const file = fs.fstatSync(fd, { bigint: true });
    try {
      if (isLinux) socket = await listen(`\0shardkeep-${file.dev}-${file.ino}-`);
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

function tryFileLock(addon: LockAddon, fd: number): boolean {
  try {
    return addon.tryLock(fd);
  } catch (error) {
    // This is how Windows says that the lock is held.
    if (systemCode(error) === 'EBUSY') return false;
    throw error;
  }
}

async function listen(name: string): Promise<net.Server> {
  const server = net.createServer((connection) => connection.destroy());
  // Without `exclusive`, the workers of a cluster would share one socket and all get the lock.
  server.listen({ path: name.padEnd(SOCKET_NAME_LENGTH, '_'), exclusive: true });
  await once(server, 'listening');
  return server;
}
