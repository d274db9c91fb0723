import type { OpenOptions } from '../../index.js';
import { invalid, pickOpenOptions } from '../location.js';

const MAX_TTL_MS = 1e14;

/** The adapter's own options, and those of `open`. */
export interface KeyvShardkeepOptions extends OpenOptions {
  /** The keyspace that holds the entries of all namespaces. Default `keyv`. */
  keyspace?: string;
  /** The rest before the upgrade of an older release's entries is tried again, if it has failed. Default 1000. */
  sweepIntervalMs?: number;
}

export interface Settings {
  keyspace: string;
  sweepIntervalMs: number;
  open: OpenOptions;
}

export function checkOptions(options: KeyvShardkeepOptions): Settings {
  if (typeof options !== 'object' || (options as unknown) === null)
    throw invalid('options', 'an object', options);
  const { keyspace = 'keyv', sweepIntervalMs = 1000, ...rest } = options;
  if (!Number.isSafeInteger(sweepIntervalMs) || sweepIntervalMs < 0) {
    throw invalid('sweepIntervalMs', 'a whole number of at least 0', sweepIntervalMs);
  }
  const open = pickOpenOptions(rest);
  const unknown = Object.entries<unknown>(rest).find(
    ([name, value]) => value !== undefined && !Object.hasOwn(open, name),
  );
  if (unknown !== undefined) {
    throw invalid('A field of options', 'keyspace, sweepIntervalMs or an option of open', unknown[0]);
  }
  return { keyspace, sweepIntervalMs, open };
}

/** As in Keyv, 0 means for ever, and an entry with a negative `ttl` has expired already. */
export function ttlOf(ttl: number | null | undefined): number {
  if (ttl === undefined || ttl === null || ttl === 0 || ttl === Infinity) return Infinity;
  if (Number.isFinite(ttl)) return withinLimit(ttl);
  throw invalid('ttl', 'a number of milliseconds', ttl);
}

/** A time to live that is longer than a keyspace takes is as good as for ever. */
export function withinLimit(ttlMs: number): number {
  return ttlMs > MAX_TTL_MS ? Infinity : ttlMs;
}
