import { setTimeout as sleep } from 'node:timers/promises';
import { ShardkeepError } from '../../protocol/errors.js';
import type { Disk, DiskLock } from './disk.js';

const POLL_MS = 20;

export async function acquireLock(
  disk: Disk,
  lockPath: string,
  store: { path: string; lockTimeoutMs: number },
): Promise<DiskLock> {
  const deadline = performance.now() + store.lockTimeoutMs;
  for (;;) {
    const lock = await disk.lock(lockPath);
    if (lock !== undefined) return lock;
    const remainingMs = deadline - performance.now();
    if (remainingMs <= 0) {
      throw new ShardkeepError(
        'LOCKED',
        `${store.path} is open in another process or thread. Close it there, or pass lockTimeoutMs to wait.`,
      );
    }
    await sleep(Math.min(POLL_MS, remainingMs));
  }
}
