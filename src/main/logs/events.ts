import { setImmediate } from 'node:timers';
import type { LogEvents, LogLink, LogListener, Reused } from '../../protocol/link/logs.js';
import { emit, hasListeners, type Emitter } from '../emitter.js';
import { Tail } from './tail.js';

/** Passes on what happens to a log, to its listeners and to those who read towards its end. */
export class Announcer implements LogListener {
  readonly tail: Tail;
  readonly #emitter: Emitter<LogEvents>;
  #started = false;

  constructor(emitter: Emitter<LogEvents>, log: LogLink) {
    this.tail = new Tail((isWaiting) => log.expect?.(isWaiting));
    this.#emitter = emitter;
    // By then the caller has had the log for long enough to add a listener.
    setImmediate(() => this.#start());
  }

  wantsWrites(): boolean {
    return hasListeners(this.#emitter, 'write');
  }

  hear<Name extends keyof LogEvents>(name: Name, ...args: LogEvents[Name]): void {
    if (name === 'stop') this.tail.stop();
    this.#start();
    emit(this.#emitter, name, ...args);
  }

  changed(): void {
    this.tail.changed();
  }

  pruned(reused: Reused | undefined): void {
    this.tail.pruned(reused);
  }

  #start(): void {
    if (this.#started) return;
    this.#started = true;
    emit(this.#emitter, 'start', { timestamp: Date.now() });
  }
}
