// What the payloads of a table's entries mean.
import { hash } from 'node:crypto';
import { readBlockId, writeBlockId, type BlockId } from '../../protocol/blocks/block-key.js';
import { ByteReader, Malformed } from '../../protocol/byte-reader.js';
import { ByteWriter } from '../../protocol/byte-writer.js';
import { ABSENT } from '../../protocol/tables/operations.js';
import { hasDeadline, isBlock, Kind, type Entry } from '../lsm/entry.js';

export const BLOCK_ID_BYTES = 16;
/** Milliseconds since 1970, at the end of the payload. */
const DEADLINE_BYTES = 6;
/** The mark 1 is stored as an empty value. */
const EMPTY_VALUE = 1;
/** Versions of values start here, above every mark. */
const FIRST_VALUE_VERSION = 2 ** 52;

const scratch = new ByteWriter();

/** The payload is valid until the next one is made. */
export function setMark(entry: Entry, mark: number): Entry {
  scratch.reset();
  if (mark !== EMPTY_VALUE) scratch.varint(mark);
  return entry.setPayload(mark === EMPTY_VALUE ? Kind.Value : Kind.Mark, scratch.buffer, 0, scratch.length);
}

export function setBlock(entry: Entry, id: BlockId, deadline = Infinity): Entry {
  scratch.reset();
  writeBlockId(scratch, id);
  if (deadline !== Infinity) return endWithDeadline(entry, Kind.ExpiringBlock, deadline);
  return entry.setPayload(Kind.Block, scratch.buffer, 0, scratch.length);
}

/** Makes a value or a block one that expires. */
export function addDeadline(entry: Entry, deadline: number): Entry {
  scratch.reset();
  const offset = scratch.skip(entry.end - entry.start);
  entry.copyPayload(scratch.buffer, offset);
  return endWithDeadline(
    entry,
    entry.kind === Kind.Block ? Kind.ExpiringBlock : Kind.ExpiringValue,
    deadline,
  );
}

function endWithDeadline(entry: Entry, kind: number, deadline: number): Entry {
  const offset = scratch.skip(DEADLINE_BYTES);
  scratch.buffer.writeUIntLE(deadline, offset, DEADLINE_BYTES);
  return entry.setPayload(kind, scratch.buffer, 0, scratch.length);
}

/** Where the value or the block's id ends in the entry's bytes. */
export function valueEndOf({ kind, start, end }: Entry): number {
  if (!hasDeadline(kind)) return end;
  if (end - start < DEADLINE_BYTES) throw new Malformed('an entry lacks its deadline');
  return end - DEADLINE_BYTES;
}

/** The first time at which the key is absent. `Infinity` if it is permanent. */
export function deadlineOf(entry: Entry): number {
  return hasDeadline(entry.kind) ? entry.bytes.readUIntLE(valueEndOf(entry), DEADLINE_BYTES) : Infinity;
}

/** The time is asked for only if the entry has a deadline, so that other keys never cost a look at the clock. */
export function hasExpired(entry: Entry, moment: { readonly time: number }): boolean {
  return hasDeadline(entry.kind) && deadlineOf(entry) <= moment.time;
}

/** For a check of entries that may be damaged. */
export function namesBlock({ kind, start, end }: Entry): boolean {
  return isBlock(kind) && end - start === BLOCK_ID_BYTES + (hasDeadline(kind) ? DEADLINE_BYTES : 0);
}

export function blockOf(entry: Entry): BlockId {
  return readBlockId(new ByteReader(entry.payload));
}

/** 52 bits of the block's random tag. */
export function versionOfBlock({ tagHigh, tagLow }: BlockId): number {
  return FIRST_VALUE_VERSION + (tagHigh & 0xfffff) * 2 ** 32 + (tagLow >>> 0);
}

/**
 * A small value's version is 52 bits of its digest. That takes no space, and stays true when a reload has
 * lost commits, where a counter would give one number to two values.
 */
export function versionOf(entry: Entry | undefined, isExact = true): number {
  if (entry === undefined) return ABSENT;
  if (isBlock(entry.kind)) return versionOfBlock(blockOf(entry));
  if (entry.kind === Kind.Mark) return new ByteReader(entry.payload).varint();
  if (!isExact || entry.start === entry.end) return EMPTY_VALUE;
  return FIRST_VALUE_VERSION + Number.parseInt(hash('sha256', entry.payload).slice(0, 13), 16);
}
