// A command shares a store only if its program does. Alone it starts faster, and no other command comes to depend on it.
import { readdirSync } from 'node:fs';
import { resolve } from 'node:path';
import { ShardkeepError } from '../index.js';
import { hasCode } from './failures.js';

const OWNER_SOCKET = /^\.shardkeep-[0-9a-f]{16}\.link$/;
/** While it waits for the lock, a program that shares the store may take it, and would never let go. */
const LOOK_AGAIN_MS = 500;

/** Whether the store has an owner that shares it, or had one that was killed. */
export function isShared(path: string): boolean {
  try {
    return process.platform !== 'win32' && readdirSync(path).some((name) => OWNER_SOCKET.test(name));
  } catch {
    // Opening the store says what is wrong with the path.
    return false;
  }
}

/** Runs `alone`, which takes the store's lock. If a shared store's owner has that, it runs `joined` instead. */
export async function aloneOrJoined<Result>(
  path: string,
  lockTimeoutMs: number,
  alone: (lockTimeoutMs: number) => Promise<Result>,
  joined: () => Promise<Result>,
): Promise<Result> {
  const deadline = performance.now() + lockTimeoutMs;
  for (let waitMs = 0; ;) {
    try {
      return await alone(waitMs);
    } catch (error) {
      if (!hasCode(error, 'LOCKED')) throw error;
    }
    if (isShared(path)) return joined();
    waitMs = Math.min(LOOK_AGAIN_MS, Math.ceil(deadline - performance.now()));
    if (waitMs <= 0) throw notShared(path);
  }
}

function notShared(path: string): ShardkeepError {
  return new ShardkeepError(
    'LOCKED',
    `${resolve(path)} is open in a process that does not share it. Open it there with shared: true, close it, or pass --lock-timeout to wait.`,
  );
}
