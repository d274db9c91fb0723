import { allocateJoined, allocateResult, MIN_SHARED_BYTES } from '../../protocol/allocate-result.js';
import { Malformed } from '../../protocol/byte-reader.js';
import { copyBytes } from '../../protocol/copy-bytes.js';
import { readValue, type FrameReader, type FrameWriter } from '../../protocol/frame.js';
import { KIB } from '../../protocol/limits.js';
import type { LogLocation, LogPage } from '../../protocol/link/logs.js';
import { LogQuery, type LogPlace } from '../../protocol/logs/operations.js';
import { readAhead } from '../engine/read-ahead.js';
import type { OpenLog } from './open-log.js';

const MAX_JOINED_BYTES = 16 * KIB;

export function readBytes(log: OpenLog, location: LogLocation): Promise<Buffer | undefined> {
  const write = (frame: FrameWriter): void => {
    writePlace(frame, log, location);
    frame.u32(location.size);
  };
  return log.shard.query(LogQuery.Read, write, readValue);
}

export function readPage(log: OpenLog, from: LogPlace, back: number | undefined): Promise<LogPage> {
  const read = (reply: FrameReader): LogPage => {
    const next = { index: reply.u32(), position: reply.u32() };
    const isLast = reply.u8() === 1;
    const [bytes, start] = [reply.payload(), reply.u32()];
    const locations: LogLocation[] = [];
    for (let count = reply.u32(), end = start; count > 0; count--) {
      const location = { index: next.index, position: reply.u32(), size: reply.u32() };
      if (location.position < end || (end = endOf(location)) > start + bytes.length)
        throw new Malformed('an item lies outside its page');
      locations.push(location);
    }
    return { entries: entriesOf(locations, bytes, start), next, isLast };
  };
  const write = (frame: FrameWriter): void => {
    writePlace(frame, log, from);
    if (back !== undefined) frame.u32(back);
  };
  const page = log.shard.query(back === undefined ? LogQuery.Page : LogQuery.PageBefore, write, read);
  return readAhead([log.shard], page);
}

/** Neighbours are copied together, and no more of them than one that is kept may pin. */
function entriesOf(locations: readonly LogLocation[], bytes: Buffer, start: number): LogPage['entries'] {
  if (locations.length === 1 && locations[0].size === bytes.buffer.byteLength)
    return [{ location: locations[0], data: bytes }];
  const entries: LogPage['entries'] = [];
  for (let first = 0, last = 0; first < locations.length; first = ++last) {
    const from = locations[first].position;
    while (last + 1 < locations.length && endOf(locations[last + 1]) - from <= MAX_JOINED_BYTES) last++;
    const length = endOf(locations[last]) - from;
    const joined =
      first === last && length >= MIN_SHARED_BYTES ? allocateResult(length) : allocateJoined(length);
    copyBytes(bytes.subarray(from - start, from - start + length), joined, 0);
    const { buffer, byteOffset } = joined;
    for (let index = first; index <= last; index++) {
      const location = locations[index];
      entries.push({
        location,
        data: Buffer.from(buffer, byteOffset + location.position - from, location.size),
      });
    }
  }
  return entries;
}

function endOf({ position, size }: LogLocation): number {
  return position + size;
}

function writePlace(frame: FrameWriter, { id }: OpenLog, { index, position }: LogPlace): void {
  frame.u32(id);
  frame.u32(index);
  frame.u32(position);
}
