import { aborted, ignore } from '../../protocol/errors.js';
import { invalid } from '../../protocol/invalid.js';
import type { LogLink, LogLocation, LogPage, Reused } from '../../protocol/link/logs.js';
import { LOG_END, LOG_START, MAX_LOG_NUMBER, type LogPlace } from '../../protocol/logs/operations.js';
import { checkChoice, checkFields, checkSignal, readNow, type Abortable } from '../input.js';
import { forOneLoop, type Progress } from '../spent-sources.js';
import { checkLocation } from './location.js';
import type { Pruning, Tail } from './tail.js';

/** Where a replay starts, and whether it ends. */
export interface EntriesOptions extends Abortable {
  /** The last location that has been dealt with. It need not exist any more. `'end'` skips all that is there at the call. Default: skip nothing. */
  after?: LogLocation | 'end';
  /** Newest first. With `after` it goes on with the items that are older than that. Default false. */
  reverse?: boolean;
  /** Waits for more at the end, until the log or the store is closed. Default false. */
  follow?: boolean;
}

/** An item and its location. */
export interface LogEntry {
  /** Pass it as `after` to resume behind this item. */
  location: LogLocation;
  /** The whole item, checked against its checksum. */
  data: Buffer;
}

/** Most readers want only the last few items, so the pages of a backward read start small. */
const FIRST_ITEMS_BACK = 16;
const MAX_ITEMS_BACK = 1024;

/** Where a replay goes on once it has passed an item. */
function placeBehind({ index, position, size }: LogLocation, reverse: boolean): LogPlace {
  return { index, position: reverse ? position : Math.min(position + size, MAX_LOG_NUMBER) };
}

function isBefore(a: LogPlace, b: LogPlace): boolean {
  return a.index < b.index || (a.index === b.index && a.position < b.position);
}

/** Items that are only in doubt may still be there. Going back repeats them, but in reverse it would pass over them. */
function goesBack(place: LogPlace, { from, lastIndex }: Reused, reverse: boolean): boolean {
  return place.index <= lastIndex && isBefore(from, place) && !(reverse && lastIndex === Infinity);
}

interface Request extends Abortable {
  /** For `'end'` it has been asked for, with the log's last pruning at that moment. */
  start: LogPlace | { end: Promise<LogPage>; pruning: Pruning };
  follow: boolean;
  reverse: boolean;
}

function toRequest(log: LogLink, tail: Tail, options: EntriesOptions): Request {
  const {
    after,
    follow = false,
    reverse = false,
    signal,
  } = checkFields('options', options, ['after', 'follow', 'reverse', 'signal']);
  checkChoice('follow', follow, [true, false]);
  checkChoice('reverse', reverse, [true, false]);
  checkSignal(signal);
  if (reverse && follow)
    throw invalid('follow', 'false with reverse, since new items come at the end', follow);
  if (reverse && after === 'end')
    throw invalid('after', 'a location with reverse, or left out to start at the end', after);
  if (typeof after === 'string') checkChoice('after, unless it is a location,', after, ['end']);

  const request = { follow, reverse, signal };
  if (after === undefined) return { ...request, start: reverse ? LOG_END : LOG_START };
  if (after !== 'end') return { ...request, start: placeBehind(checkLocation('after', after), reverse) };
  log.checkUsable();
  const end = log.readPage(LOG_END, 0);
  end.catch(ignore);
  return { ...request, start: { end, pruning: tail.lastPruning } };
}

/** It keeps no state on the shard, so an abandoned replay pins no space. */
export function replay(log: LogLink, tail: Tail, options: EntriesOptions): AsyncGenerator<LogEntry> {
  const request = readNow(() => toRequest(log, tail, options));
  return forOneLoop((progress) => entriesOf(log, tail, request, progress));
}

async function* entriesOf(
  log: LogLink,
  tail: Tail,
  request: () => Request,
  progress: Progress,
): AsyncGenerator<LogEntry> {
  const { start, follow, reverse, signal } = request();
  log.checkUsable();
  let pruning = 'end' in start ? start.pruning : tail.lastPruning;
  let place = 'end' in start ? (await start.end).next : start;
  let back = FIRST_ITEMS_BACK;

  const checkAborted = (): void => {
    if (signal?.aborted === true) throw aborted('The replay was aborted', signal.reason);
  };
  const ask = (from: LogPlace): { changes: number; page: Promise<LogPage> } => {
    // A follower gets all that was appended before its log was closed.
    const page = new Promise<LogPage>((resolve) => {
      if (!follow) log.checkUsable();
      resolve(log.readPage(from, reverse ? back : undefined));
    });
    page.catch(ignore);
    return { changes: tail.changes, page };
  };
  let ahead: ReturnType<typeof ask> | undefined;

  try {
    for (;;) {
      checkAborted();
      for (; pruning.next !== undefined; pruning = pruning.next) {
        const { reused } = pruning.next;
        if (reused !== undefined && goesBack(place, reused, reverse)) place = reused.from;
        ahead = undefined;
      }
      const { changes, page } = ahead ?? ask(place);
      const { entries, next, isLast } = await page;
      // The shard reads the next page while the caller works through this one.
      ahead = isLast || (reverse && back < MAX_ITEMS_BACK) ? undefined : ask(next);
      back = Math.min(MAX_ITEMS_BACK, 4 * back);
      const isOutdated = (): boolean => pruning !== tail.lastPruning;
      for (const entry of reverse ? entries.reverse() : entries) {
        if (isOutdated()) break;
        checkAborted();
        place = placeBehind(entry.location, reverse);
        progress.hasGiven = true;
        yield entry;
      }
      if (isOutdated()) continue;
      place = next;
      if (!isLast) continue;
      if (!follow) return;
      while (tail.changes === changes) {
        checkAborted();
        if (tail.hasStopped) return;
        await tail.wait(signal);
      }
    }
  } finally {
    progress.hasEnded = true;
  }
}
