// Before libuv 1.49, Node counts the host's cores in a container whose CPU time is limited.
import fs from 'node:fs';
import { dirname, join } from 'node:path';

function read(path: string): string {
  try {
    return fs.readFileSync(path, 'latin1');
  } catch {
    return '';
  }
}

/** No limit is written as `max` in version 2, and as -1 in version 1. */
function quotaAt(folder: string): number {
  const text =
    read(join(folder, 'cpu.max')) ||
    `${read(join(folder, 'cpu.cfs_quota_us'))} ${read(join(folder, 'cpu.cfs_period_us'))}`;
  const [quota, period] = text.trim().split(/\s+/).map(Number);
  return quota > 0 && period > 0 ? quota / period : Infinity;
}

/**
 * How many cores' worth of time the process may use: the least that its cgroup or an ancestor allows.
 * A container may see only its own cgroup, at the top, under a name that leads nowhere.
 */
export function cpuQuota(root = '/'): number {
  let cores = Infinity;
  for (const [, controllers, path] of read(join(root, 'proc/self/cgroup')).matchAll(
    /^\d+:([^:\n]*):(\/.*)$/gm,
  )) {
    if (controllers !== '' && !controllers.split(',').includes('cpu')) continue;
    const top = join(root, 'sys/fs/cgroup', controllers === '' ? '' : 'cpu');
    for (let group = join(path); ; group = dirname(group)) {
      cores = Math.min(cores, quotaAt(join(top, group)));
      if (group === dirname(group)) break;
    }
  }
  return cores;
}
