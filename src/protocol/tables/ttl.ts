// How long a key is to live, on its way to a shard. Only the shard reads the clock, and makes a deadline of it.
import { Malformed, type ByteReader } from '../byte-reader.js';
import type { ByteWriter } from '../byte-writer.js';

/** In whole milliseconds, from 1 on. `undefined` for a key that is permanent. */
export type Ttl = number | undefined;

/** About 3,000 years, which leaves a deadline within its six bytes. */
export const MAX_TTL_MS = 1e14;

export function writeTtl(writer: ByteWriter, ttlMs: Ttl): void {
  writer.varint(ttlMs ?? 0);
}

export function readTtl(reader: ByteReader): Ttl {
  const ttlMs = reader.varint();
  if (ttlMs > MAX_TTL_MS) throw new Malformed('a key has an impossible time to live');
  return ttlMs === 0 ? undefined : ttlMs;
}

/** A time in milliseconds since 1970, or a number of them. `Infinity` stands for never. */
export function writeTime(writer: ByteWriter, time: number): void {
  writer.varint(time === Infinity ? 0 : time + 1);
}

export function readTime(reader: ByteReader): number {
  const code = reader.varint();
  return code === 0 ? Infinity : code - 1;
}
