import type { LogPlace } from '../../protocol/logs/operations.js';

/** A link in the chain of a log's prunings. Only readers hold the earlier links, so an abandoned one pins nothing for long. */
export interface Pruning {
  /** The positions that may be given out again: from a place on, in the files up to `lastIndex`. */
  reused?: { from: LogPlace; lastIndex: number };
  next?: Pruning;
}

/** How a log's end has moved, for those who read towards it. */
export class Tail {
  /** Counts the appends and the prunings. */
  changes = 0;
  lastPruning: Pruning = {};
  readonly #waiting = new Set<() => void>();
  readonly #doubts: Pruning['reused'][] = [];

  /** These positions may turn out to be gone when the shard is reloaded. Readers then go back, and may see items twice. */
  doubt(reused: Pruning['reused']): void {
    this.#doubts.push(reused);
  }

  /** An append with an unknown outcome may have turned out to be there, too. */
  readonly onReload = (): void => {
    for (const reused of this.#doubts.splice(0)) this.pruned(reused);
    this.changed();
  };

  pruned(reused?: Pruning['reused']): void {
    this.lastPruning = this.lastPruning.next = { reused };
    this.changed();
  }

  changed(): void {
    this.changes++;
    this.wake();
  }

  wake(): void {
    if (this.#waiting.size > 0) for (const wake of this.#waiting) wake();
  }

  /** Resolves at the next change or `wake`, or when `signal` aborts. */
  wait(signal: AbortSignal | undefined): Promise<void> {
    return new Promise((resolve) => {
      const wake = (): void => {
        this.#waiting.delete(wake);
        signal?.removeEventListener('abort', wake);
        resolve();
      };
      this.#waiting.add(wake);
      signal?.addEventListener('abort', wake);
    });
  }
}
