import type { LogEvents, LogListener, Reused } from '../../protocol/link/logs.js';

/** Tells every facade that has a log open. */
export class Listeners implements LogListener {
  #all: readonly LogListener[] = [];

  add(listener: LogListener): void {
    this.#all = [...this.#all, listener];
  }

  remove(listener: LogListener): void {
    this.#all = this.#all.filter((other) => other !== listener);
  }

  wantsWrites(): boolean {
    return this.#all.some((listener) => listener.wantsWrites());
  }

  hear<Name extends keyof LogEvents>(name: Name, ...args: LogEvents[Name]): void {
    for (const listener of this.#all) listener.hear(name, ...args);
  }

  changed(): void {
    for (const listener of this.#all) listener.changed();
  }

  pruned(reused: Reused | undefined): void {
    for (const listener of this.#all) listener.pruned(reused);
  }
}
