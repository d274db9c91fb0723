import type { Reused } from '../../protocol/link/logs.js';

/** A link in the chain of a log's prunings. Only readers hold the earlier links, so an abandoned one pins nothing for long. */
export interface Pruning {
  reused?: Reused | undefined;
  next?: Pruning;
}

/** How a log's end has moved, for those who read towards it. */
export class Tail {
  /** Counts the appends and the prunings. */
  changes = 0;
  lastPruning: Pruning = {};
  hasStopped = false;
  readonly #waiting = new Set<() => void>();
  readonly #onWaiting: (isWaiting: boolean) => void;

  /** `onWaiting` hears when the first reader begins to wait, and when the last one stops. */
  constructor(onWaiting: (isWaiting: boolean) => void) {
    this.#onWaiting = onWaiting;
  }

  pruned(reused: Reused | undefined): void {
    this.lastPruning = this.lastPruning.next = { reused };
    this.changed();
  }

  changed(): void {
    this.changes++;
    this.#wake();
  }

  stop(): void {
    this.hasStopped = true;
    this.#wake();
  }

  #wake(): void {
    if (this.#waiting.size > 0) for (const wake of this.#waiting) wake();
  }

  /** Resolves at the next change or `stop`, or when `signal` aborts. */
  wait(signal: AbortSignal | undefined): Promise<void> {
    return new Promise((resolve) => {
      const wake = (): void => {
        this.#waiting.delete(wake);
        if (this.#waiting.size === 0) this.#onWaiting(false);
        signal?.removeEventListener('abort', wake);
        resolve();
      };
      if (this.#waiting.add(wake).size === 1) this.#onWaiting(true);
      signal?.addEventListener('abort', wake);
    });
  }
}
