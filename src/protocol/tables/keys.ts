/**
 * A key as a string with one character for each byte. Such strings compare bytewise, and take
 * far less memory than buffers.
 */
export type RawKey = string;

/** From `from` up to, but not including, `to`. An absent `to` means no end. */
export interface RawRange {
  from: RawKey;
  to: RawKey | undefined;
}

export const EVERYTHING: RawRange = { from: '', to: undefined };

// eslint-disable-next-line no-control-regex
const ASCII = /^[\x00-\x7f]*$/;

export function rawFromText(text: string): RawKey {
  return ASCII.test(text) ? text : Buffer.from(text).toString('latin1');
}

export function textFromRaw(key: RawKey): string {
  return ASCII.test(key) ? key : Buffer.from(key, 'latin1').toString();
}

export function rawFromBytes(bytes: Uint8Array): RawKey {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString('latin1');
}

/** The first key after `key`. */
export function successor(key: RawKey): RawKey {
  return `${key}\0`;
}

export function withPrefix(prefix: RawKey): RawRange {
  let end = prefix.length;
  while (end > 0 && prefix[end - 1] === '\xff') end--;
  const to =
    end === 0 ? undefined : prefix.slice(0, end - 1) + String.fromCharCode(prefix.charCodeAt(end - 1) + 1);
  return { from: prefix, to };
}

export function intersect(a: RawRange, b: RawRange): RawRange {
  const to = a.to === undefined || (b.to !== undefined && b.to < a.to) ? b.to : a.to;
  return { from: a.from > b.from ? a.from : b.from, to };
}

const FNV_BASIS = 0x811c9dc5 | 0;
const FNV_PRIME = 0x01000193;

/** FNV-1a, mixed so that its low bits can choose a shard. It is part of the on-disk format. */
export function hashKey(key: RawKey): number {
  let hash = FNV_BASIS;
  for (let index = 0; index < key.length; index++) hash = Math.imul(hash ^ key.charCodeAt(index), FNV_PRIME);
  return mix(hash);
}

/** `home` is the shard of a keyspace that has only one. */
export function shardOfKey(key: RawKey, shards: number, home: number | undefined): number {
  return home ?? hashKey(key) % shards;
}

/** As `hashKey`, for a key that is a part of `bytes`. */
export function hashKeyAt(bytes: Uint8Array, start: number, end: number): number {
  let hash = FNV_BASIS;
  for (let index = start; index < end; index++) hash = Math.imul(hash ^ bytes[index], FNV_PRIME);
  return mix(hash);
}

function mix(hash: number): number {
  const mixed = Math.imul(hash ^ (hash >>> 16), 0x85ebca6b);
  return (mixed ^ (mixed >>> 13)) >>> 1;
}
