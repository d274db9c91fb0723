import { ByteReader, Malformed } from '../../protocol/byte-reader.js';
import { Copier } from './copier.js';
import { Key } from './keys.js';

/** What an entry's payload is. These numbers are part of the on-disk format. */
export const Kind = {
  /** Nothing. It hides the key in all older runs. */
  Tombstone: 0,
  Value: 1,
  /** A number from 2 on. */
  Mark: 2,
  /** The id of the block that holds a large value. */
  Block: 3,
  /** Several of the others, newest first, each after its sequence number. A flush writes them for open snapshots. */
  History: 4,
  /** These two have the payload of a `Value` or a `Block`, and then a deadline. */
  ExpiringValue: 5,
  ExpiringBlock: 6,
} as const;

export const LAST_KIND = Kind.ExpiringBlock;

export function isBlock(kind: number): boolean {
  return kind === Kind.Block || kind === Kind.ExpiringBlock;
}

export function hasDeadline(kind: number): boolean {
  return kind >= Kind.ExpiringValue;
}

/** Whether a write can give a key this kind. */
export function isVersion(kind: number): boolean {
  return kind !== Kind.History && kind <= LAST_KIND;
}

export const KIND_BITS = 3;
export const KIND_MASK = (1 << KIND_BITS) - 1;

/** The length of a payload and its kind, in one number. */
export function payloadWord(kind: number, length: number): number {
  return length * (KIND_MASK + 1) + kind;
}

/** The sequence number at which a reader sees every write. A write buffer has at most 2 ** 30 words. */
export const LATEST = 0x7fffffff;

/** What an entry takes in a file besides its key and its payload, roughly. */
const OVERHEAD_BYTES = 6;

export function weightOf(keyBytes: number, payloadBytes: number): number {
  return keyBytes + payloadBytes + OVERHEAD_BYTES;
}

/** A key and its payload, which is a part of `bytes`. Whoever gave it out changes it for the next. */
export class Entry {
  readonly key = new Key();
  kind: number = Kind.Tombstone;
  bytes: Buffer = this.key.bytes;
  start = 0;
  end = 0;
  readonly #copier = new Copier();

  get payload(): Buffer {
    return this.bytes.subarray(this.start, this.end);
  }

  get weight(): number {
    return weightOf(this.key.length, this.end - this.start);
  }

  setPayload(kind: number, bytes: Buffer, start = 0, end = bytes.length): this {
    this.kind = kind;
    this.bytes = bytes;
    this.start = start;
    this.end = end;
    return this;
  }

  copyPayload(target: Buffer, offset: number): void {
    this.#copier.copy(this.bytes, this.start, this.end, target, offset);
  }

  /** Narrows a history to what a reader at `sequence` sees. False if the key was written only later. */
  resolve(sequence: number): boolean {
    if (this.kind !== Kind.History) return true;
    for (const history = new ByteReader(this.payload); !history.done;) {
      const written = history.varint();
      const word = history.varint();
      const kind = word & KIND_MASK;
      const payload = history.raw(word >>> KIND_BITS);
      if (!isVersion(kind)) throw new Malformed('an entry has an impossible history');
      if (written >= sequence) continue;
      this.setPayload(kind, payload);
      return true;
    }
    return false;
  }
}

/** Gives entries in key order, or against it, tombstones included. */
export interface Cursor {
  next(): Entry | undefined;
}
