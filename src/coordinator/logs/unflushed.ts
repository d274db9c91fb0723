import type { LogListener, LogLocation } from '../../protocol/link/logs.js';

/** What has been appended to a log and is not known to be durable. It sends the `write` events, in order. */
export class Unflushed {
  /** The bytes that have been appended since the log opened. */
  appendedBytes = 0;
  readonly #listener: LogListener;
  /** Neighbours are merged. */
  readonly #ranges: LogLocation[] = [];
  #announcedBytes = 0;

  constructor(listener: LogListener) {
    this.#listener = listener;
  }

  /** `undefined` if all is durable. */
  get start(): LogLocation | undefined {
    return this.#ranges.at(0);
  }

  /** An append that is durable makes all before it so. */
  appended({ index, position, size }: LogLocation, isDurable: boolean): void {
    this.appendedBytes += size;
    const last = this.#ranges.at(-1);
    if (last === undefined && isDurable && !this.#listener.wantsWrites()) {
      this.#announcedBytes = this.appendedBytes;
      return;
    }
    if (!isDurable && last?.index === index && last.position + last.size === position) last.size += size;
    else this.#ranges.push({ index, position, size });
    if (isDurable) this.flushed(this.appendedBytes);
  }

  /** Everything is durable that had been appended when `appendedBytes` had this value. */
  flushed(appendedBytes: number): void {
    while (this.#announcedBytes < appendedBytes) {
      const { index, position, size: all } = this.#ranges[0];
      const size = Math.min(all, appendedBytes - this.#announcedBytes);
      if (size === all) this.#ranges.shift();
      else this.#ranges[0] = { index, position: position + size, size: all - size };
      this.#announcedBytes += size;
      this.#listener.hear('write', { index, position, size, timestamp: Date.now() });
    }
  }

  /** What was not durable may be gone, so no `write` event can be sent for it. Returns where it starts. */
  forget(): LogLocation | undefined {
    this.#announcedBytes = this.appendedBytes;
    return this.#ranges.splice(0).at(0);
  }
}
