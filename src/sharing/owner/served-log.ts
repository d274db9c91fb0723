import { setImmediate } from 'node:timers';
import type { LogEndpoint } from '../../coordinator/logs/endpoint.js';
import type { LogEvents, LogListener, LogLocation, Reused } from '../../protocol/link/logs.js';
import type { LogPlace } from '../../protocol/logs/operations.js';
import type { LogApi } from '../wire/apis.js';
import type { Announce } from '../wire/events.js';
import { Held } from './handles.js';

/** A log as one client has it open. It passes on what happens there. */
export class ServedLog extends Held implements LogApi, LogListener {
  readonly endpoint: LogEndpoint;
  readonly #handle: number;
  readonly #announce: Announce;
  #hasChanged = false;

  constructor(endpoint: LogEndpoint, handle: number, announce: Announce) {
    super();
    this.endpoint = endpoint;
    this.#handle = handle;
    this.#announce = announce;
    endpoint.listen(this);
  }

  append(item: Uint8Array): Promise<LogLocation> {
    return this.#writable.append(item);
  }

  appendAll(items: readonly Buffer[]): Promise<LogLocation[]> {
    return this.#writable.appendAll(items);
  }

  read(location: LogLocation): Promise<Buffer | undefined> {
    return this.#usable.read(location);
  }

  async readPage(from: LogPlace, back: number | undefined): ReturnType<LogApi['readPage']> {
    const page = await this.endpoint.readPage(from, back);
    // By then the appends that the page has seen have been noted.
    await new Promise(setImmediate);
    return { ...page, unflushed: this.endpoint.log.unflushed.start };
  }

  files(): ReturnType<LogApi['files']> {
    return this.#usable.files();
  }

  flush(): Promise<void> {
    return this.#usable.flush();
  }

  trim(side: 'start' | 'end', place: LogPlace, expected: Buffer): Promise<number> {
    return this.#writable.trim(side, place, expected);
  }

  dropFile(index: number): Promise<number> {
    return this.#writable.dropFile(index);
  }

  drop(): Promise<void> {
    return this.endpoint.drop();
  }

  leave(): void {
    this.endpoint.log.listeners.remove(this);
  }

  release(): undefined {
    this.leave();
  }

  wantsWrites(): boolean {
    return true;
  }

  hear<Name extends keyof LogEvents>(name: Name, ...[event]: LogEvents[Name]): void {
    if (name === 'write') this.#announce('logWrite', this.#handle, event as LogEvents['write'][0]);
    if (name === 'indexDrop')
      this.#announce('logIndexDrop', this.#handle, event as LogEvents['indexDrop'][0]);
    if (name === 'failure') this.#announce('logFailure', this.#handle, event as LogEvents['failure'][0]);
    // A log also stops when the owner leaves, and then goes on under the next.
    if (name === 'stop' && this.endpoint.log.named.dropped) this.#announce('logDropped', this.#handle);
  }

  /** The appends of one commit are told as one. */
  changed(): void {
    if (this.#hasChanged) return;
    this.#hasChanged = true;
    this.#announce('logChanged', this.#handle);
    queueMicrotask(() => (this.#hasChanged = false));
  }

  pruned(reused: Reused | undefined): void {
    this.#announce('logPruned', this.#handle, reused);
  }

  get #usable(): LogEndpoint {
    this.endpoint.checkUsable();
    return this.endpoint;
  }

  get #writable(): LogEndpoint {
    this.endpoint.checkWritable();
    return this.endpoint;
  }
}
