export type Mode = 'shared' | 'exclusive';

/** Lets shared tasks run together and exclusive ones alone, all starting in call order. */
export class Access {
  #waiting: { mode: Mode; start: () => void }[] = [];
  #next = 0;
  #running = 0;
  #mode: Mode = 'shared';

  /** Whether a shared task would start at once. */
  get isOpen(): boolean {
    return this.#next === this.#waiting.length && (this.#running === 0 || this.#mode === 'shared');
  }

  /** With nothing in its way, the task starts during the call. */
  run<Value>(mode: Mode, task: () => Promise<Value>): Promise<Value> {
    return new Promise((resolve, reject) => {
      const start = (): void => void this.#runNow(task).then(resolve, reject);
      this.#waiting.push({ mode, start });
      this.#startWaiting();
    });
  }

  async #runNow<Value>(task: () => Promise<Value>): Promise<Value> {
    try {
      return await task();
    } finally {
      this.#running--;
      queueMicrotask(() => this.#startWaiting());
    }
  }

  #startWaiting(): void {
    while (this.#next < this.#waiting.length) {
      const { mode, start } = this.#waiting[this.#next];
      if (this.#running > 0 && (mode === 'exclusive' || this.#mode === 'exclusive')) return;
      // Dropping the started ones in bulk keeps a long queue from being shifted for each.
      if (++this.#next * 2 >= this.#waiting.length) {
        this.#waiting = this.#waiting.slice(this.#next);
        this.#next = 0;
      }
      this.#running++;
      this.#mode = mode;
      start();
    }
  }
}
