import { closeSync, openSync, readdirSync, readSync, statSync } from 'node:fs';
import { join } from 'node:path';

/** The space that the files under `path` take on the disk. */
export function diskBytes(path: string, pattern = /./): number {
  return readdirSync(path, { recursive: true, encoding: 'utf8' })
    .filter((name) => pattern.test(name))
    .reduce((total, name) => total + statSync(join(path, name)).blocks * 512, 0);
}

/** Returns a function that tells how far the process's peak memory has risen above its memory now. */
export function watchPeakMemory(): () => number {
  const baseline = process.memoryUsage.rss();
  return () => process.resourceUsage().maxRSS * 1024 - baseline;
}

/** Reads a store's sorted files once, since a virtual machine may drop pages that have been idle for a minute. */
export function bringIntoPageCache(path: string): void {
  const part = Buffer.alloc(2 ** 20);
  for (const name of readdirSync(path, { recursive: true, encoding: 'utf8' })) {
    if (!name.includes('sorted-')) continue;
    try {
      const fd = openSync(join(path, name), 'r');
      while (readSync(fd, part) > 0);
      closeSync(fd);
    } catch (error) {
      // A merge may have replaced it.
      if (error.code !== 'ENOENT') throw error;
    }
  }
}
