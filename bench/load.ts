import { monitorEventLoopDelay } from 'node:perf_hooks';
import { setImmediate as nextTurn } from 'node:timers/promises';

export interface Load {
  perSecond: number;
  p50Ms: number;
  p99Ms: number;
  loopDelayP99Ms: number;
  /** The share of the time in which the main thread's event loop was not idle. */
  mainBusy: number;
}

export const WARM_UP_MS = 3000;
/** The first part of the warm-up, which is timed too. */
const COLD_MS = 1500;
/** Latencies are kept for one call in this many, so that timing them costs little. */
const SAMPLE_EVERY = 8;

/** Runs `call` in a closed loop from `callers` callers: first to warm up, then for `seconds`. */
export async function measureLoad(
  callers: number,
  seconds: number,
  call: (caller: number) => unknown,
): Promise<Load & { coldPerSecond: number }> {
  const cold = await measureWhile(callers, until(COLD_MS), call);
  await drive(callers, until(WARM_UP_MS - COLD_MS), call);
  return { ...(await measureWhile(callers, until(seconds * 1000), call)), coldPerSecond: cold.perSecond };
}

export function until(ms: number): (now: number) => boolean {
  const deadline = performance.now() + ms;
  return (now) => now < deadline;
}

export async function measureWhile(
  callers: number,
  going: (now: number) => boolean,
  call: (caller: number) => unknown,
): Promise<Load> {
  const delay = monitorEventLoopDelay({ resolution: 1 });
  delay.enable();
  const utilization = performance.eventLoopUtilization();
  const startedAt = performance.now();
  const { calls, latencies } = await drive(callers, going, call);
  const elapsedMs = performance.now() - startedAt;
  const mainBusy = performance.eventLoopUtilization(utilization).utilization;
  delay.disable();

  const sorted = Float64Array.from(latencies).sort();
  return {
    perSecond: (calls / elapsedMs) * 1000,
    p50Ms: sorted[Math.floor(sorted.length * 0.5)],
    p99Ms: sorted[Math.floor(sorted.length * 0.99)],
    loopDelayP99Ms: delay.percentile(99) / 1e6,
    mainBusy,
  };
}

async function drive(callers: number, going: (now: number) => boolean, call: (caller: number) => unknown) {
  const latencies: number[] = [];
  let calls = 0;
  let now = performance.now();
  let turnedAt = now;
  const loop = async (caller: number): Promise<void> => {
    while (going(now)) {
      const isSampled = ++calls % SAMPLE_EVERY === 0 || calls < 1024;
      const startedAt = isSampled ? performance.now() : 0;
      const pending = call(caller);
      if (pending !== undefined) await pending;
      // A store that answers on the calling thread has one caller at a time, whatever the program does.
      else if (caller > 0) return;
      if (!isSampled) continue;
      now = performance.now();
      latencies.push(now - startedAt);
      // Such a store would also never let the event loop turn.
      if (pending === undefined && now - turnedAt > 1) {
        await nextTurn();
        turnedAt = performance.now();
      }
    }
  };
  await Promise.all(Array.from({ length: callers }, (_, caller) => loop(caller)));
  return { calls, latencies };
}

/** Calls `task` for each number below `count`, `callers` at a time. */
export async function forEachNumber(
  count: number,
  callers: number,
  task: (number: number) => unknown,
): Promise<void> {
  let next = 0;
  const loop = async (): Promise<void> => {
    while (next < count) await task(next++);
  };
  await Promise.all(Array.from({ length: callers }, loop));
}
