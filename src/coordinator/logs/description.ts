import { MIB } from '../../protocol/limits.js';
import type { LogOptions } from '../../protocol/link/logs.js';
import type { OpenOptions } from '../../protocol/open-options.js';
import type { Description } from '../tables/description.js';

type StoredLogOptions = Required<Pick<LogOptions, 'maxFileSize' | 'filePrefix' | 'filePadding'>> &
  Pick<LogOptions, 'retention'>;

/** The number of its one table, which notes its last end cuts, is the log's id. */
export type LogDescription = Description & StoredLogOptions & { kind: 'log'; shard: number };

const MIN_FITTED_FILE_BYTES = 64 * 1024;

/** For a caller who names no `maxFileSize`. The current file is never dropped, so one larger than `maxBytes` would defeat that. */
export function fileSizeFor(stored: number, { retention }: LogOptions): number {
  const maxBytes = retention?.maxBytes ?? Infinity;
  if (stored <= maxBytes) return stored;
  return Math.min(stored, Math.max(MIN_FITTED_FILE_BYTES, Math.ceil(maxBytes / 8)));
}

export function defaultLogOptions({
  durability,
  flushIntervalMs,
}: Required<OpenOptions>): Required<LogOptions> {
  return {
    maxFileSize: 128 * MIB,
    filePrefix: 'data',
    filePadding: 5,
    durability,
    maxBufferBytes: 16 * MIB,
    maxBufferItems: 1000,
    flushIntervalMs,
    timeoutMs: 30_000,
    retention: {},
  };
}
