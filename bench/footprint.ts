import { readdirSync, statSync } from 'node:fs';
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
