import type { Log, LogLocation } from '../index.js';

type Source = Pick<Log, 'indexes' | 'entries'>;

const FIRST_WINDOW_BYTES = 1024;
const MAX_WINDOW_BYTES = 4 * 2 ** 20;

/**
 * The `after` that makes a replay yield the last `count` items, or `undefined` if that is all of them.
 * A log reads only forwards, so this steps back from its end through windows that grow.
 */
export async function beforeLastItems(
  log: Source,
  count: number,
  signal: AbortSignal,
): Promise<LogLocation | undefined> {
  let remaining = count;
  let windowBytes = FIRST_WINDOW_BYTES;
  for (const { index, start, end } of (await log.indexes()).toReversed()) {
    if (remaining === 0) return { index, position: end, size: 0 };
    for (let to = end; to > start;) {
      const from = Math.max(start, to - windowBytes);
      const positions = await itemsStartingIn(log, { index, position: from, size: to - from }, signal);
      if (positions.length >= remaining)
        return { index, position: positions[positions.length - remaining], size: 0 };
      remaining -= positions.length;
      // Inside one large item a window finds nothing, and must go on growing to get out of it.
      if (positions.length === 0 || windowBytes < MAX_WINDOW_BYTES) windowBytes *= 2;
      to = from;
    }
  }
  return undefined;
}

async function itemsStartingIn(log: Source, window: LogLocation, signal: AbortSignal): Promise<number[]> {
  const end = window.position + window.size;
  const positions: number[] = [];
  for await (const { location } of log.entries({ after: { ...window, size: 0 }, signal })) {
    if (location.index !== window.index || location.position >= end) break;
    positions.push(location.position);
    if (location.position + location.size >= end) break;
  }
  return positions;
}
