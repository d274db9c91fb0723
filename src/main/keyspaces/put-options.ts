import { invalid } from '../../protocol/invalid.js';
import { kindOf } from '../../protocol/records/kinds.js';
import { MAX_TTL_MS, type Ttl } from '../../protocol/tables/ttl.js';
import { refuseOptions } from '../input.js';

/** The options of a keyspace's `put`. */
export interface PutOptions {
  /** The key expires this many milliseconds after the write. Without it, or with `Infinity`, the key is permanent. */
  ttlMs?: number | undefined;
}

/** 0 is refused, since some stores take it for "at once" and others for "never". */
export function checkTtl(ttlMs: unknown): Ttl {
  if (ttlMs === undefined || ttlMs === Infinity) return undefined;
  if (typeof ttlMs === 'number' && ttlMs > 0 && ttlMs <= MAX_TTL_MS) return Math.ceil(ttlMs);
  throw invalid('ttlMs', `a number of milliseconds above 0 and up to ${MAX_TTL_MS}, or Infinity`, ttlMs);
}

export function ttlOf(options: PutOptions | undefined): Ttl {
  if (options === undefined) return undefined;
  // Other stores take a time to live or a deadline in this place, and ignoring one would make the key permanent.
  if (['number', 'bigint', 'string', 'date'].includes(kindOf(options) ?? ''))
    throw invalid('The options of put', 'an object, such as { ttlMs }', options);
  if (kindOf(options) === 'object')
    refuseOptions('put', { ...options, ttlMs: undefined }, 'no option but ttlMs');
  return checkTtl((options as PutOptions | null)?.ttlMs);
}
