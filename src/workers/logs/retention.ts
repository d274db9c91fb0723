import type { LogIndex, LogRetention, RetentionPlan } from '../../protocol/logs/log-api.js';
import type { LogFile } from './log-file.js';

/** One commit drops at most this many files, so that it fits into the WAL space that a full disk has left. */
const MAX_DUE_FILES = 256;

type DatedFile = Pick<LogFile, 'index' | 'start' | 'end' | 'appendedAt'>;

/** `files` are in ascending order. Only the oldest go, so a log never gets a gap. */
export function planRetention(
  files: readonly DatedFile[],
  current: number,
  { maxBytes = Infinity, maxAgeMs = Infinity }: LogRetention,
  now: number,
): RetentionPlan {
  const due: LogIndex[] = [];
  let roomBytes = files.reduce((room, { start, end }) => room - (end - start), maxBytes);
  for (const { index, start, end, appendedAt } of files) {
    if (index >= current || due.length === MAX_DUE_FILES) break;
    // Both times are rounded down, so one more millisecond must pass.
    const waitMs = appendedAt + maxAgeMs + 1 - now;
    if (roomBytes >= 0 && waitMs > 0) return { due, current, roomBytes, waitMs };
    due.push({ index, start, end });
    roomBytes += end - start;
  }
  return { due, current, roomBytes: Infinity, waitMs: Infinity };
}
