// A shard's answer to a get: what it has found for each key, and then the large values.
import { allocateResult } from '../allocate-result.js';
import { ByteWriter } from '../byte-writer.js';
import { copyBytes } from '../copy-bytes.js';
import { readValue, type FrameReader } from '../frame.js';
import type { Reading } from '../link/keyspaces.js';
import { ABSENT, Found, IS_STALE } from './operations.js';

export const NO_BYTES = Buffer.alloc(0);

/** Keys of one shard, as `writeKey` writes them. */
export interface PackedKeys {
  shard: number;
  count: number;
  keys: Buffer;
}

const VERSION_BYTES = 8;

function readFound(flagged: number, reply: FrameReader): Reading {
  const found = flagged & ~IS_STALE;
  return {
    version: found === Found.Absent ? ABSENT : reply.u64(),
    value: found === Found.SmallValue ? reply.detachedPayload() : NO_BYTES,
    isStale: found !== flagged,
  };
}

export function readReading(reply: FrameReader): Reading {
  const found = reply.u8();
  const reading = readFound(found, reply);
  if ((found & ~IS_STALE) === Found.LargeValue) reading.value = readValue(reply) ?? NO_BYTES;
  return reading;
}

export function readReadings(reply: FrameReader, count: number): Reading[] {
  const readings: Reading[] = [];
  const large: Reading[] = [];
  for (let index = 0; index < count; index++) {
    const found = reply.u8();
    readings.push(readFound(found, reply));
    if ((found & ~IS_STALE) === Found.LargeValue) large.push(readings[index]);
  }
  for (const reading of large) reading.value = readValue(reply) ?? NO_BYTES;
  return readings;
}

/** Takes an answer out of its frame as it is, for `readReadings` on another thread. */
export function copyReadings(reply: FrameReader, count: number): Buffer {
  const start = reply.skip(0);
  let large = 0;
  for (let index = 0; index < count; index++) {
    const found = reply.u8() & ~IS_STALE;
    if (found !== Found.Absent) reply.skip(VERSION_BYTES);
    if (found === Found.SmallValue) reply.skip(reply.u32());
    if (found === Found.LargeValue) large++;
  }
  const head = reply.buffer.subarray(start, reply.skip(0));
  if (large === 0) {
    const copy = allocateResult(head.length);
    copyBytes(head, copy, 0);
    return copy;
  }
  const copy = new ByteWriter();
  copy.raw(head);
  for (; large > 0; large--) {
    const exists = reply.u8();
    copy.u8(exists);
    if (exists !== 0) copy.bytes(reply.payload());
  }
  return copy.view();
}
