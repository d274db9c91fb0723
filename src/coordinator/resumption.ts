import { clearTimeout, setTimeout } from 'node:timers';
import type { Engine } from './engine/engine.js';
import type { Catalog } from './tables/catalog.js';
import type { Description } from './tables/description.js';

/** It waits a little, for a program that is about to change a setting. */
const RESUME_AFTER_MS = 500;
export const RETRY_MS = 1000;
/** A timer misses the time that the machine sleeps, and changes to its clock. So none is set for longer. */
export const MAX_WAIT_MS = 60_000;

/** Does work for some names whether or not anyone opens them. */
export interface Resumable {
  /** Starts the work for a name, if it has any. It is safe to repeat. */
  resume(name: string, description: Description): Promise<void>;
}

/** Shows every name to each of them, soon after the store has opened. The wait keeps no process alive. */
export function resumeSoon(engine: Engine, catalog: Catalog, resumables: readonly Resumable[]): void {
  const { calls, options } = engine;
  if (options.readOnly) return;
  let timer: NodeJS.Timeout | undefined;
  const resumeAll = async (): Promise<void> => {
    const names = [...(await catalog.describeAll())];
    // One that fails must not keep the others from starting.
    const outcomes = await Promise.allSettled(
      names.flatMap(([name, description]) => resumables.map((each) => each.resume(name, description))),
    );
    if (outcomes.some(({ status }) => status === 'rejected')) resumeAfter(RETRY_MS);
  };
  const resumeAfter = (delayMs: number): void => {
    if (calls.closed) return;
    timer = setTimeout(() => void calls.track(resumeAll).catch(() => resumeAfter(RETRY_MS)), delayMs).unref();
  };
  engine.closeListeners.add(() => clearTimeout(timer));
  resumeAfter(RESUME_AFTER_MS);
}
