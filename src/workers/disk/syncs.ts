// Node's thread pool belongs to the application, which may keep it full for long, as password hashing does.
// While syncs are under way the pool is probed, and for as long as it is found crowded they go to a helper.
import { randomFill } from 'node:crypto';
import fs from 'node:fs';
import { setImmediate, setTimeout } from 'node:timers';
import { promisify } from 'node:util';
import { SyncHelper } from './sync-helper.js';

const PROBE_EVERY_MS = 50;
/** A probe earns a strike for each such time that it waits. One with none wipes out those before it. */
const STRIKE_MS = 10;
/** Fewer also come from a busy processor. */
const CROWDED_STRIKES = 10;
/** The helper ends once the pool has not been found crowded for this long. */
const LINGER_MS = 60_000;

/** Filling it needs no file, and no permission. */
const PROBE_BYTE = new Uint8Array(1);

const syncInPool = promisify(fs.fdatasync);

let helper: SyncHelper | undefined;
let lingering: NodeJS.Timeout | undefined;
let isProbing = false;
let strikes = 0;

export function syncOffThread(fd: number): Promise<void> {
  if (!isProbing) setTimeout(probe, PROBE_EVERY_MS).unref();
  isProbing = true;
  return helper?.state === 'ready' ? helper.sync(fd) : syncInPool(fd);
}

function probe(): void {
  const strikesBefore = strikes;
  let isAnswered = false;
  const judge = (): void => {
    if (isAnswered) return;
    if (++strikes >= CROWDED_STRIKES) onCrowded();
    timer.refresh();
  };
  // If it is this thread that has been busy, the answer arrives between the timer and the immediate.
  const timer = setTimeout(() => setImmediate(judge), STRIKE_MS).unref();
  randomFill(PROBE_BYTE, () => {
    [isAnswered, isProbing] = [true, false];
    if (strikes === strikesBefore) strikes = 0;
  });
}

/** If no thread can be started, the syncs stay in the pool, and the next try comes after `LINGER_MS`. */
function onCrowded(): void {
  if (lingering !== undefined) {
    if (helper?.state === 'ready') lingering.refresh();
    return;
  }
  lingering = setTimeout(dismissHelper, LINGER_MS).unref();
  try {
    helper = new SyncHelper();
  } catch {
    helper = undefined;
  }
}

function dismissHelper(): void {
  helper?.end();
  helper = lingering = undefined;
}
