// Linux's count of the time that each thread has run.
import { existsSync, readdirSync, readFileSync } from 'node:fs';

export const HAS_THREAD_TIMES = existsSync('/proc/thread-self/schedstat');

/** Oldest first. */
export function threadIds(): number[] {
  return readdirSync('/proc/self/task').map(Number);
}

export function threadMs(id?: number): number {
  const thread = id === undefined ? '/proc/thread-self' : `/proc/self/task/${id}`;
  return Number(readFileSync(`${thread}/schedstat`, 'utf8').split(' ')[0]) / 1e6;
}
