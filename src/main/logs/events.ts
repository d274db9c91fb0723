import { setImmediate } from 'node:timers';
import type { ShardkeepError } from '../../protocol/errors.js';
import { emit, hasListeners, type Emitter } from '../emitter.js';
import type { LogLocation } from './location.js';

/** The events of a log, with their arguments. Timestamps are milliseconds since 1970. */
export interface LogEvents {
  /** These bytes are now durable. One event may cover several items of a file. */
  write: [
    event: LogLocation & {
      /** In milliseconds since 1970. */
      timestamp: number;
    },
  ];
  /** A file has gone, with the `size` bytes that it still held. */
  indexDrop: [
    event: {
      /** It is never used again. */
      index: number;
      /** In bytes of payload, without what was trimmed earlier. */
      size: number;
      /** In milliseconds since 1970. */
      timestamp: number;
    },
  ];
  /** Comes just after `store.log` resolves, so a listener that is added at once hears it. */
  start: [
    event: {
      /** In milliseconds since 1970. */
      timestamp: number;
    },
  ];
  /** The log has been closed or dropped, or its store has closed. */
  stop: [
    event: {
      /** In milliseconds since 1970. */
      timestamp: number;
    },
  ];
  /** The log's shard has failed, or a flush that nobody waits for. */
  failure: [error: ShardkeepError];
}

/** Tells a log's listeners what happens, in order. */
export class Announcer {
  /** The bytes that have been appended since the log opened. */
  appendedBytes = 0;
  readonly #emitter: Emitter<LogEvents>;
  /** What has been appended and is not known to be durable. Neighbours are merged. */
  readonly #unflushed: LogLocation[] = [];
  #announcedBytes = 0;
  #started = false;

  constructor(emitter: Emitter<LogEvents>) {
    this.#emitter = emitter;
    // By then the caller has had the log for long enough to add a listener.
    setImmediate(() => this.#start());
  }

  emit<Name extends keyof LogEvents>(name: Name, ...args: LogEvents[Name]): void {
    this.#start();
    emit(this.#emitter, name, ...args);
  }

  /** An append that is durable makes all before it so. */
  appended({ index, position, size }: LogLocation, isDurable: boolean): void {
    this.appendedBytes += size;
    const last = this.#unflushed.at(-1);
    if (last === undefined && isDurable && !hasListeners(this.#emitter, 'write')) {
      this.#announcedBytes = this.appendedBytes;
      return;
    }
    if (!isDurable && last?.index === index && last.position + last.size === position) last.size += size;
    else this.#unflushed.push({ index, position, size });
    if (isDurable) this.flushed(this.appendedBytes);
  }

  /** Everything is durable that had been appended when `appendedBytes` had this value. */
  flushed(appendedBytes: number): void {
    while (this.#announcedBytes < appendedBytes) {
      const { index, position, size: all } = this.#unflushed[0];
      const size = Math.min(all, appendedBytes - this.#announcedBytes);
      if (size === all) this.#unflushed.shift();
      else this.#unflushed[0] = { index, position: position + size, size: all - size };
      this.#announcedBytes += size;
      this.emit('write', { index, position, size, timestamp: Date.now() });
    }
  }

  /** What was not durable may be gone, so no `write` event can be sent for it. Returns where it starts. */
  forgetUnflushed(): LogLocation | undefined {
    this.#announcedBytes = this.appendedBytes;
    return this.#unflushed.splice(0).at(0);
  }

  #start(): void {
    if (this.#started) return;
    this.#started = true;
    emit(this.#emitter, 'start', { timestamp: Date.now() });
  }
}
