// Locks a directory with a socket in it, which needs no addon and is seen from every container.
import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { join } from 'node:path';
import { ignore, isOutOfDescriptors, messageOf } from '../../protocol/errors.js';
import { isLockSocket, lockSocketName } from './disk.js';
import { identify, reach } from './held-directories.js';
import { canLockFiles } from './lock-addon.js';
import { NOTHING_HELD, type LockPart } from './lock-part.js';
import { handOver, ifSettable } from './new-entries.js';
import { listen, MAX_SOCKET_PATH_BYTES, probe } from './sockets.js';

/**
 * A writer listens under a name of its own, and only then looks for others, so of two at least one sees the other.
 * No name is ever taken over, so removing the socket of an owner that has died is no race. A reader only looks.
 */
export async function lockWithSocket(directory: string, isShared: boolean): Promise<LockPart | undefined> {
  const name = lockSocketName(randomBytes(8).toString('hex'));
  const path = join(directory, name);
  if (process.platform === 'win32') return NOTHING_HELD;
  if (reach(path, (found) => Buffer.byteLength(found)) > MAX_SOCKET_PATH_BYTES) {
    if (!isShared) warnOfGap(`${path} is too long for a socket.`);
    return NOTHING_HELD;
  }
  if ((await lookForOthers(directory, name)).hasOwner) return undefined;
  if (isShared) return NOTHING_HELD;

  const release = await announce(path);
  if (release === undefined) return { ...NOTHING_HELD, isInForce: () => false };
  const isInForce = (): boolean => identify(path) !== undefined;
  let isHeld = false;
  try {
    const { hasOwner, dead } = await lookForOthers(directory, name);
    // Until it listens, a socket looks dead, and another writer may have removed this one.
    isHeld = !hasOwner && isInForce();
    if (!isHeld) return undefined;
    for (const stale of dead) await reach(stale, (found) => fs.promises.unlink(found)).catch(ignore);
    return { isInForce, followsCrash: dead.length > 0, release };
  } finally {
    if (!isHeld) await release();
  }
}

let hasWarned = false;

function warnOfGap(cause: string): void {
  if (!hasWarned && !canLockFiles())
    process.emitWarning(`The store is not locked against other containers: ${cause}`);
  hasWarned = true;
}

/** `undefined` on a disk that is full or has no sockets, where a store must still open. */
async function announce(path: string): Promise<(() => Promise<void>) | undefined> {
  let release: (() => Promise<void>) | undefined;
  try {
    release = await reach(path, listen);
    // Connecting takes the right to write, and an opener may be any user.
    ifSettable(() => reach(path, (found) => fs.chmodSync(found, 0o777)));
    handOver(path);
    return release;
  } catch (error) {
    await release?.();
    if (isOutOfDescriptors(error)) throw error;
    warnOfGap(messageOf(error));
    return undefined;
  }
}

/** A socket that is not yet open to all belongs to a writer that has still to look, and will see this one. */
async function lookForOthers(directory: string, own: string): Promise<{ hasOwner: boolean; dead: string[] }> {
  const names = reach(directory, (found) => fs.readdirSync(found));
  const dead: string[] = [];
  for (const name of names.filter((name) => isLockSocket(name) && name !== own)) {
    const state = await reach(join(directory, name), probe);
    if (state === 'live') return { hasOwner: true, dead };
    if (state === 'dead') dead.push(join(directory, name));
  }
  return { hasOwner: false, dead };
}
