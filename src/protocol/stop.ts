/** As much of an `AbortSignal` as the store's own work needs. */
export interface Stop {
  readonly aborted: boolean;
  /** Set once it has aborted. */
  readonly reason: Error;
  throwIfAborted(): void;
  addEventListener(type: 'abort', listener: () => void): void;
  removeEventListener(type: 'abort', listener: () => void): void;
}

/** Every call of several steps has one. An `AbortController` costs as much as the rest of a small transaction. */
export class Stopper implements Stop {
  aborted = false;
  reason!: Error;
  readonly #listeners: (() => void)[] = [];

  abort(reason: Error): void {
    if (this.aborted) return;
    this.aborted = true;
    this.reason = reason;
    for (const listener of this.#listeners.splice(0)) listener();
  }

  throwIfAborted(): void {
    if (this.aborted) throw this.reason;
  }

  addEventListener(_type: 'abort', listener: () => void): void {
    this.#listeners.push(listener);
  }

  removeEventListener(_type: 'abort', listener: () => void): void {
    const index = this.#listeners.lastIndexOf(listener);
    if (index < 0) return;
    this.#listeners[index] = this.#listeners[this.#listeners.length - 1];
    this.#listeners.pop();
  }
}

/** Stops when one of the two does. A listener hears each of them. */
export function either(first: Stop, second: Stop): Stop {
  return {
    get aborted() {
      return first.aborted || second.aborted;
    },
    get reason() {
      return first.aborted ? first.reason : second.reason;
    },
    throwIfAborted() {
      if (this.aborted) throw this.reason;
    },
    addEventListener(type, listener) {
      for (const stop of [first, second]) stop.addEventListener(type, listener);
    },
    removeEventListener(type, listener) {
      for (const stop of [first, second]) stop.removeEventListener(type, listener);
    },
  };
}
