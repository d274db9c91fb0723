import type { LogPlace } from './operations.js';

/** The bytes that a file of a log holds: positions `start` to `end`, exclusive. */
export interface LogIndex {
  /** The number in the file's name, which the pruning calls take. */
  index: number;
  /** 0, unless `ltrim` has removed what came before. */
  start: number;
  /** One past the last byte. In the current file, the position of the next append. */
  end: number;
}

/** When a log's oldest files are dropped. Either limit is enough. */
export interface LogRetention {
  /** Files are dropped while the log holds more bytes of payload than this. Default: no limit. */
  maxBytes?: number;
  /** A file is dropped once its newest item is older than this. Default: no limit. */
  maxAgeMs?: number;
}

/** What a log's retention asks for at one moment, and what would change that. */
export interface RetentionPlan {
  /** The files to drop, oldest first. More may be due once they have gone. */
  due: LogIndex[];
  /** The index that takes appends. */
  current: number;
  /** How many more bytes fit, and how long it takes, before the next file is due. Either may be infinite. */
  roomBytes: number;
  waitMs: number;
}

/** The folder of a log's files, inside its shard's. */
export function logFolder(log: number): string {
  return `log-${log}`;
}

export interface LogApi {
  /** In ascending order. With `index`, that file alone, if it exists. */
  logFiles(log: number, index?: number): LogIndex[];
  /** Copies a file from a position on, durably. Nothing may change the log until the copy has replaced the file. */
  copyLogEnd(log: number, from: LogPlace): Promise<void>;
  planRetention(log: number, retention: LogRetention): RetentionPlan;
  /** The payload that all logs hold. */
  logBytes(): number;
}
