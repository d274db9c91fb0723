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

/** The folder of a log's files, inside its shard's. */
export function logFolder(log: number): string {
  return `log-${log}`;
}

export interface LogApi {
  /** In ascending order. With `index`, that file alone, if it exists. */
  logFiles(log: number, index?: number): LogIndex[];
  /** Copies a file from a position on, durably. Nothing may change the log until the copy has replaced the file. */
  copyLogEnd(log: number, from: LogPlace): Promise<void>;
  /** The payload that all logs hold. */
  logBytes(): number;
}
