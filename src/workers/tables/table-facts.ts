import { Malformed, type ByteReader } from '../../protocol/byte-reader.js';
import type { ByteWriter } from '../../protocol/byte-writer.js';
import { isBlock, weightOf } from '../lsm/entry.js';
import { compare, Key } from '../lsm/keys.js';
import { BLOCK_ID_BYTES } from './payloads.js';

/** Enough for the number of a record, which is all that the highest key is asked for. */
const HIGHEST_KEY_BYTES = 16;

const IS_IN_DOUBT = 1;
const HAS_DEADLINE = 2;

/** The entries of a table or a range that are not tombstones, with those that have expired and await their sweep. */
export class Tally {
  count = 0;
  weight = 0;
  /** How many have their value in a block. */
  blocks = 0;

  /** `sign` is 1 for an entry that comes, and -1 for one that goes. */
  note(sign: number, kind: number, keyBytes: number, payloadBytes: number): void {
    this.count += sign;
    // The write that replaces a block does not say whether that had a deadline.
    this.weight += sign * weightOf(keyBytes, isBlock(kind) ? BLOCK_ID_BYTES : payloadBytes);
    if (isBlock(kind)) this.blocks += sign;
  }

  subtract(other: Tally): void {
    this.count -= other.count;
    this.weight -= other.weight;
    this.blocks -= other.blocks;
  }

  write(writer: ByteWriter): void {
    for (const number of [this.count, this.weight, this.blocks]) writer.varint(Math.max(0, number));
  }

  read(reader: ByteReader): this {
    [this.count, this.weight, this.blocks] = [reader.varint(), reader.varint(), reader.varint()];
    return this;
  }
}

/** What a shard knows of its part of a table without reading it. Every write looks its key up, to keep this exact. */
export class TableFacts extends Tally {
  /** A write could not look its key up, because a page is damaged. */
  isInDoubt = false;
  /** Snapshots up to this serial number have their own copy of the count. */
  copiedUpTo = 0;
  /** Without the table's number. */
  readonly highestKey = new Key();
  /** No key expires before this. The one that did may be gone, so only a walk over the table can make it later. */
  earliestDeadline = Infinity;
  /** The same for the keys that have been put since such a walk began. */
  earliestNewDeadline = Infinity;

  noteDeadline(deadline: number): void {
    this.earliestDeadline = Math.min(this.earliestDeadline, deadline);
    this.earliestNewDeadline = Math.min(this.earliestNewDeadline, deadline);
  }

  noteKey(key: Key): void {
    const { highestKey } = this;
    const start = key.prefixBytes;
    const length = Math.min(key.length - start, HIGHEST_KEY_BYTES);
    if (compare(key.bytes, start, length, highestKey.bytes, 0, highestKey.length) > 0)
      highestKey.set(key.bytes, start, start + length);
  }

  override write(writer: ByteWriter): void {
    super.write(writer);
    const hasDeadline = this.earliestDeadline !== Infinity;
    writer.u8((this.isInDoubt ? IS_IN_DOUBT : 0) | (hasDeadline ? HAS_DEADLINE : 0));
    if (hasDeadline) writer.varint(this.earliestDeadline);
    writer.bytes(this.highestKey.toBuffer());
  }

  override read(reader: ByteReader): this {
    super.read(reader);
    const flags = reader.u8();
    if (flags > (IS_IN_DOUBT | HAS_DEADLINE)) throw new Malformed('a table has unknown flags');
    this.isInDoubt = (flags & IS_IN_DOUBT) !== 0;
    if ((flags & HAS_DEADLINE) !== 0) this.earliestDeadline = reader.varint();
    const key = reader.bytes();
    this.highestKey.set(key, 0, key.length);
    return this;
  }
}
