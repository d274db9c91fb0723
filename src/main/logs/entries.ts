import { aborted, ignore } from '../../protocol/errors.js';
import type { LogLink, LogLocation, LogPage } from '../../protocol/link/logs.js';
import { MAX_LOG_NUMBER, type LogPlace } from '../../protocol/logs/operations.js';
import { checkChoice, checkFields, checkSignal, readNow, type Abortable } from '../input.js';
import { forOneLoop, type Progress } from '../spent-sources.js';
import { checkLocation } from './location.js';
import type { Tail } from './tail.js';

/** Where a replay starts, and whether it ends. */
export interface EntriesOptions extends Abortable {
  /** The last location that has been dealt with. It need not exist any more. Default: start at the first item. */
  after?: LogLocation;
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

function endOf({ index, position, size }: LogLocation): LogPlace {
  return { index, position: Math.min(position + size, MAX_LOG_NUMBER) };
}

function isBefore(a: LogPlace, b: LogPlace): boolean {
  return a.index < b.index || (a.index === b.index && a.position < b.position);
}

interface Request extends Abortable {
  start: LogPlace;
  follow: boolean;
}

function checkOptions(options: EntriesOptions): Request {
  const { after, follow = false, signal } = checkFields('options', options, ['after', 'follow', 'signal']);
  checkChoice('follow', follow, [true, false]);
  checkSignal(signal);
  const start = after === undefined ? { index: 0, position: 0 } : endOf(checkLocation('after', after));
  return { start, follow, signal };
}

/** It keeps no state on the shard, so an abandoned replay pins no space. */
export function replay(log: LogLink, tail: Tail, options: EntriesOptions): AsyncGenerator<LogEntry> {
  const request = readNow(() => checkOptions(options));
  return forOneLoop((progress) => entriesOf(log, tail, request, progress));
}

async function* entriesOf(
  log: LogLink,
  tail: Tail,
  request: () => Request,
  progress: Progress,
): AsyncGenerator<LogEntry> {
  const { start, follow, signal } = request();
  let place = start;
  log.checkUsable();

  const checkAborted = (): void => {
    if (signal?.aborted === true) throw aborted('The replay was aborted', signal.reason);
  };
  const ask = (from: LogPlace): { changes: number; page: Promise<LogPage> } => {
    // A follower gets all that was appended before its log was closed.
    const page = new Promise<LogPage>((resolve) => {
      if (!follow) log.checkUsable();
      resolve(log.readPage(from));
    });
    page.catch(ignore);
    return { changes: tail.changes, page };
  };
  let pruning = tail.lastPruning;
  let ahead: ReturnType<typeof ask> | undefined;

  try {
    for (;;) {
      checkAborted();
      for (; pruning.next !== undefined; pruning = pruning.next) {
        const { reused } = pruning.next;
        if (reused !== undefined && place.index <= reused.lastIndex && isBefore(reused.from, place))
          place = reused.from;
        ahead = undefined;
      }
      const { changes, page } = ahead ?? ask(place);
      const { entries, next, isLast } = await page;
      // The shard reads the next page while the caller works through this one.
      ahead = isLast ? undefined : ask(next);
      const isOutdated = (): boolean => pruning !== tail.lastPruning;
      for (const entry of entries) {
        if (isOutdated()) break;
        checkAborted();
        place = endOf(entry.location);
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
