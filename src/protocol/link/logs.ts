import { inspect, isDeepStrictEqual } from 'node:util';
import { ShardkeepError } from '../errors.js';
import type { LogIndex, LogRetention } from '../logs/log-api.js';
import type { LogPlace } from '../logs/operations.js';
import type { Durability } from '../open-options.js';
import type { NamedLink } from './handles.js';

/** How to open or create a log. */
export interface LogOptions {
  /** Soft cap of one numbered file, in bytes, below 4 GiB: one item may overshoot it. Remembered; may change. Default 128 MiB. */
  maxFileSize?: number;
  /** Files are named `<filePrefix><index padded to filePadding>.dat`. Fixed at creation. Default `data`. */
  filePrefix?: string;
  /** From 0 to 32 digits. Fixed at creation. Default 5. */
  filePadding?: number;
  /** Default: the store's. */
  durability?: Durability;
  /** Buffered appends are flushed once they hold this many bytes, and none may be larger. Default 16 MiB. */
  maxBufferBytes?: number;
  /** Buffered appends are flushed once there are this many. Default 1000. */
  maxBufferItems?: number;
  /** The longest that a buffered append waits for its flush. Default: the store's. */
  flushIntervalMs?: number;
  /** How long an append waits for buffer room before OVERLOADED. Default 30_000. */
  timeoutMs?: number;
  /** Drops whole files, oldest first, and never the current one. Remembered; may change. Default `{}`, which keeps all. */
  retention?: LogRetention;
}

/** `position` counts payload bytes in file `index`: two 6-byte appends are at 0 and 6. */
export interface LogLocation {
  /** The number in the file's name, from 0. */
  index: number;
  /** Of the first byte. Trimming the start of the file does not shift it. */
  position: number;
  /** In bytes. For a read it need not match an item. */
  size: number;
}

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

/** Whole items of one file in ascending order, and the place from which to go on. */
export interface LogPage {
  entries: { location: LogLocation; data: Buffer }[];
  next: LogPlace;
  isLast: boolean;
}

/** The positions that may be given out again: from a place on, in the files up to `lastIndex`. */
export interface Reused {
  from: LogPlace;
  lastIndex: number;
  /** The number of the cut that has freed them, in a shared store. */
  cut?: number | undefined;
}

/** Where a file has lost its end. A log's cuts are numbered from 1. */
export interface Cut extends LogPlace {
  number: number;
}

/** Hears what happens to a log, before the answer of the call that did it. */
export interface LogListener {
  /** While this is false, `write` events may be left out. */
  wantsWrites(): boolean;
  hear<Name extends keyof LogEvents>(name: Name, ...args: LogEvents[Name]): void;
  /** There may be new items. */
  changed(): void;
  pruned(reused: Reused | undefined): void;
}

/** A log, from its `start` to its `stop`. */
export interface LogLink extends NamedLink {
  readonly directory: string;
  readonly options: Readonly<Required<LogOptions>>;
  listen(listener: LogListener): void;
  /** Says whether a follower is waiting. Where others can append, that keeps the process alive. */
  expect?(isExpecting: boolean): void;
  append(item: Uint8Array): Promise<LogLocation>;
  /** All or none, and durable. It keeps the items. */
  appendAll(items: readonly Buffer[]): Promise<LogLocation[]>;
  read(location: LogLocation): Promise<Buffer | undefined>;
  /** With `back` it reads backwards, up to that many items. With 0 it only finds where they end. It works on a closed log too. */
  readPage(from: LogPlace, back: number | undefined): Promise<LogPage>;
  files(): Promise<LogIndex[]>;
  flush(): Promise<void>;
  /** Removes one end of a file, unless the bytes beside the cut differ from `expected`. Returns the bytes removed. */
  trim(side: 'start' | 'end', place: LogPlace, expected: Buffer): Promise<number>;
  dropFile(index: number): Promise<number>;
  close(): Promise<void>;
}

export function freezeOptions(options: Required<LogOptions>): LogLink['options'] {
  return Object.freeze({ ...options, retention: Object.freeze({ ...options.retention }) });
}

/** One caller must not weaken what another relies on. */
export function checkAgrees<Log extends LogLink>(log: Log, given: LogOptions): Log {
  for (const [option, value] of Object.entries(given)) {
    const inForce = log.options[option as keyof LogOptions];
    if (isDeepStrictEqual(value, inForce)) continue;
    const message = `The log ${JSON.stringify(log.name)} is open with ${option} ${describe(inForce)}, not ${describe(value)}. Close it first, or leave the option out.`;
    throw new ShardkeepError('INCOMPATIBLE', message);
  }
  return log;
}

function describe(option: unknown): string {
  return typeof option === 'string' ? option : inspect(option);
}

export function closedLog(name: string): ShardkeepError {
  const quoted = JSON.stringify(name);
  return new ShardkeepError('CLOSED', `The log ${quoted} is closed. store.log(${quoted}) starts it again.`);
}
