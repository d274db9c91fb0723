import { setTimeout as sleep } from 'node:timers/promises';
import { ShardkeepError } from '../../protocol/errors.js';

const POLL_MS = 20;

/** How often an owner checks its directory, and renews its locks. */
export const WATCH_MS = 200;

/** A live owner puts back a deleted lock within two of its rounds. */
export const RENEWAL_MS = 3 * WATCH_MS;

/** Repeats `attempt` until it gives a lock, or the store's timeout has passed. */
export async function acquireLock<Lock>(
  attempt: (wasRefused: boolean) => Promise<Lock | undefined>,
  store: { path: string; lockTimeoutMs: number },
): Promise<Lock> {
  const deadline = performance.now() + store.lockTimeoutMs;
  for (let wasRefused = false; ; wasRefused = true) {
    const lock = await attempt(wasRefused);
    if (lock !== undefined) return lock;
    const remainingMs = deadline - performance.now();
    if (remainingMs <= 0) {
      throw new ShardkeepError(
        'LOCKED',
        `${store.path} is open in another process or thread. Close it there, pass lockTimeoutMs to wait, or pass shared: true both here and there.`,
      );
    }
    await sleep(Math.min(POLL_MS, remainingMs));
  }
}
