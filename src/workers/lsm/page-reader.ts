import { Malformed } from '../../protocol/byte-reader.js';
import { Entry, KIND_BITS, KIND_MASK, LAST_KIND } from './entry.js';
import { compare, copy } from './keys.js';
import { u32At } from './page-frame.js';

interface Earlier {
  at: number;
  shared: number;
  restAt: number;
}

/** Moves about in the body of a data page. No length is trusted. Each move says whether it has found an entry. */
export class PageReader {
  readonly entry = new Entry();
  #bytes: Buffer = this.entry.bytes;
  #start = 0;
  /** Where the entries end, and the offsets of the whole keys begin. */
  #end = 0;
  #restarts = 0;
  /** Where the current entry starts, and where reading goes on. */
  #current = 0;
  #offset = 0;
  // The entry that has been read last: how much of its key it shares, where the rest lies, and its payload's word.
  #shared = 0;
  #restAt = 0;
  #restBytes = 0;
  #word = 0;
  /** For `previous`: where the entries before the current one start, back to a whole key, with their keys' parts. */
  readonly #earlier: Earlier[] = [];
  #earlierCount = 0;

  /** It then stands before the first entry. */
  open(bytes: Buffer, start: number, end: number): this {
    const restarts = end - start < 4 ? 0 : u32At(bytes, end - 4);
    if (restarts === 0 || 4 * (restarts + 1) >= end - start) throw new Malformed('a page has no entries');
    this.#bytes = bytes;
    this.#start = start;
    this.#end = end - 4 * (restarts + 1);
    this.#restarts = restarts;
    this.#moveToRestart(0);
    return this;
  }

  next(): boolean {
    this.#earlierCount = 0;
    if (!this.#read()) return false;
    this.#takeEntry();
    return true;
  }

  previous(): boolean {
    if (this.#earlierCount === 0 && !this.#listEarlier()) return false;
    this.#offset = this.#current = this.#earlier[--this.#earlierCount].at;
    this.#readLengths();
    this.#gatherShared();
    this.#takeEntry();
    return true;
  }

  /** Moves to the first entry whose key is not less than this one, or past the last. */
  seek(key: Buffer, length: number): boolean {
    this.#moveToRestart(this.#lastRestartUpTo(key, length));
    const bytes = this.#bytes;
    // No key is put together on the way. `matched` is how much the last one has in common with the one sought.
    for (let matched = 0; this.#read();) {
      const shared = this.#shared;
      if (shared > matched) continue;
      const keyAt = this.#restAt - shared;
      const keyBytes = shared + this.#restBytes;
      const limit = Math.min(keyBytes, length);
      matched = shared;
      while (matched < limit && bytes[keyAt + matched] === key[matched]) matched++;
      if (matched < limit ? bytes[keyAt + matched] < key[matched] : keyBytes < length) continue;
      this.entry.key.set(key, 0, shared);
      this.#takeEntry();
      return true;
    }
    return false;
  }

  /** Steps over an entry, and notes where its parts are. */
  #read(): boolean {
    this.#current = this.#offset;
    if (this.#offset >= this.#end) return false;
    const lastKeyBytes = this.#shared + this.#restBytes;
    this.#readLengths();
    if (this.#shared > lastKeyBytes) throw new Malformed('a page has an impossible entry');
    return true;
  }

  #readLengths(): void {
    const bytes = this.#bytes;
    const at = this.#offset;
    // Nearly every entry has two lengths of one byte, and a word of one or two. The page goes on for at least eight.
    const hasLongWord = bytes[at + 2] >= 0x80;
    if ((bytes[at] | bytes[at + 1] | (hasLongWord ? bytes[at + 3] : 0)) < 0x80) {
      this.#shared = bytes[at];
      this.#restBytes = bytes[at + 1];
      this.#word = hasLongWord ? (bytes[at + 2] & 0x7f) | (bytes[at + 3] << 7) : bytes[at + 2];
      this.#restAt = at + (hasLongWord ? 4 : 3);
    } else {
      this.#readLongLengths();
    }
    const end = this.#restAt + this.#restBytes + (this.#word >>> KIND_BITS);
    if (end > this.#end || (this.#word & KIND_MASK) > LAST_KIND)
      throw new Malformed('a page has an impossible entry');
    this.#offset = end;
  }

  #readLongLengths(): void {
    this.#shared = this.#varint();
    this.#restBytes = this.#varint();
    this.#word = this.#varint();
    this.#restAt = this.#offset;
  }

  /** The entry's key must already start with the shared bytes. */
  #takeEntry(): void {
    const keyEnd = this.#restAt + this.#restBytes;
    this.entry.key.set(this.#bytes, this.#restAt, keyEnd, this.#shared);
    this.entry.setPayload(this.#word & KIND_MASK, this.#bytes, keyEnd, this.#offset);
  }

  /** False if the current entry is the first. */
  #listEarlier(): boolean {
    const following = this.#current;
    let restart = this.#restarts - 1;
    while (restart >= 0 && this.#start + this.#restartAt(restart) >= following) restart--;
    if (restart < 0) return false;
    this.#moveToRestart(restart);
    while (this.#offset < following && this.#read()) {
      const earlier = (this.#earlier[this.#earlierCount++] ??= { at: 0, shared: 0, restAt: 0 });
      earlier.at = this.#current;
      earlier.shared = this.#shared;
      earlier.restAt = this.#restAt;
    }
    return true;
  }

  /** Starts the entry's key with its shared bytes. Each comes from the nearest earlier entry that does not share it. */
  #gatherShared(): void {
    const { key } = this.entry;
    key.resize(this.#shared, 0);
    for (let missing = this.#shared, index = this.#earlierCount - 1; missing > 0; index--) {
      const { shared, restAt } = this.#earlier[index];
      if (shared >= missing) continue;
      copy(this.#bytes, restAt, restAt + missing - shared, key.bytes, shared);
      missing = shared;
    }
  }

  #lastRestartUpTo(key: Buffer, length: number): number {
    let low = 0;
    let high = this.#restarts - 1;
    while (low < high) {
      const middle = (low + high + 1) >>> 1;
      this.#moveToRestart(middle);
      this.#readLengths();
      if (compare(this.#bytes, this.#restAt, this.#restBytes, key, 0, length) <= 0) low = middle;
      else high = middle - 1;
    }
    return low;
  }

  #restartAt(restart: number): number {
    return u32At(this.#bytes, this.#end + 4 * restart);
  }

  #moveToRestart(restart: number): void {
    this.#offset = this.#current = this.#start + this.#restartAt(restart);
    this.#shared = this.#restBytes = this.#earlierCount = 0;
    if (this.#offset >= this.#end) throw new Malformed('a page has an entry past its end');
  }

  #varint(): number {
    let value = 0;
    for (let shift = 0; shift < 35 && this.#offset < this.#end; shift += 7) {
      const byte = this.#bytes[this.#offset++];
      value |= (byte & 0x7f) << shift;
      if (byte < 0x80) return value >>> 0;
    }
    throw new Malformed('a page has an impossible length');
  }
}
