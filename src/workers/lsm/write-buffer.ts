import { ByteWriter } from '../../protocol/byte-writer.js';
import { ShardkeepError } from '../../protocol/errors.js';
import { Entry, Kind, KIND_BITS, KIND_MASK, payloadWord, type Cursor } from './entry.js';
import { KeyOrder, type Items } from './key-order.js';
import type { ItemKeys } from './key-sort.js';
import { compare, copy, type Key, type Range } from './keys.js';
import { ReadAhead } from './read-ahead.js';
import type { RecentKeys } from './recent-keys.js';
import type { Reading, Source } from './runs.js';

// Everything lies in one array, and is named by the number of its first word. Two words lead each record.
// A key's record: its newest version, and its length with a flag. A version's: the one before, and its length with its kind.
const HEADER_WORDS = 2;
const NONE = 0;
const FIRST_RECORD = 1;
/** The flag of a key that an older run may have. */
const HIDES_OLDER = 1;

/** What a key takes outside the array: its share of the hash table and of the order. */
const INDEX_BYTES = 36;
const FIRST_SLOTS = 256;

const found = new Entry();

/**
 * The latest writes, off the heap. A write only adds, so the length of the array is a sequence number:
 * a reader who ignores the versions from there on sees the buffer as it was.
 */
export class WriteBuffer implements Source, ItemKeys {
  keyCount = 0;
  #bytes: Buffer;
  #words: Uint32Array;
  #length = FIRST_RECORD;
  /** A hash and a key's record in each slot. */
  #slots = new Int32Array(2 * FIRST_SLOTS);
  readonly #order = new KeyOrder(this);
  readonly #recentKeys: RecentKeys | undefined;
  readonly #allocate: (minBytes: number) => Buffer;

  constructor(
    recentKeys?: RecentKeys,
    allocate = (minBytes: number): Buffer => Buffer.allocUnsafeSlow(2 * minBytes),
  ) {
    this.#recentKeys = recentKeys;
    this.#allocate = allocate;
    this.#bytes = Buffer.alloc(0);
    this.#words = new Uint32Array(0);
  }

  get sequence(): number {
    return this.#length;
  }

  get usedBytes(): number {
    return 4 * (this.#length - FIRST_RECORD) + INDEX_BYTES * this.keyCount;
  }

  /** Another buffer may have them, once nothing reads this one. */
  get bytes(): Buffer {
    return this.#bytes;
  }

  find(key: Key, hash: number, sequence: number): Entry | undefined {
    const record = this.#slots[this.#slotOf(key, hash) + 1];
    return record !== NONE && this.#readVersion(record, sequence, found) ? found : undefined;
  }

  mayHoldStem(): boolean {
    return this.keyCount > 0;
  }

  /** `hidesOlder` counts only for a key that is new here. */
  set(entry: Entry, hash: number, hidesOlder: boolean): void {
    const { key } = entry;
    const slot = this.#slotOf(key, hash);
    let record = this.#slots[slot + 1];
    if (record === NONE) {
      record = this.#append(NONE, 2 * key.length + (hidesOlder ? HIDES_OLDER : 0), key.length);
      copy(key.bytes, 0, key.length, this.#bytes, 4 * (record + HEADER_WORDS));
      this.#order.add(record);
      this.#recentKeys?.add(hash);
      this.#slots[slot] = hash;
      this.#slots[slot + 1] = record;
      if (4 * ++this.keyCount > this.#slots.length) this.#growSlots();
    }
    const start = this.#addVersion(record, entry.kind, entry.end - entry.start);
    entry.copyPayload(this.#bytes, start);
  }

  deleteRange({ from, to }: Range): void {
    const records = this.#order.from(from, false);
    for (let record = records.next(); record !== undefined; record = records.next()) {
      if (this.#compareKey(record, to, to.length) >= 0) return;
      if (this.#kindOf(this.#words[record]) !== Kind.Tombstone) this.#addVersion(record, Kind.Tombstone, 0);
    }
  }

  /** It is valid until the next write. */
  cursor(start: Buffer, { reverse, sequence, window: { entry } }: Reading): Cursor {
    // A checkpoint reads the buffer that was new at its start. That must not put all the later writes in order.
    if (sequence === FIRST_RECORD) return { next: () => undefined };
    const records = this.#order.from(start, reverse);
    const next = (): Entry | undefined => {
      for (let record = records.next(); record !== undefined; record = records.next())
        if (this.#readVersion(record, sequence, entry)) return this.#withKey(record, entry);
      return undefined;
    };
    return { next };
  }

  /** What a file must hold to take the place of the buffer, also for readers at these ascending sequence numbers. */
  contents(readers: readonly number[]): Cursor {
    return new Contents(this, new ReadAhead(this.#order.all(), this.#words), readers);
  }

  /** Puts a key's share of `contents` into `entry`. False if it has none. */
  readContent(record: number, readers: readonly number[], history: ByteWriter, entry: Entry): boolean {
    this.#readVersion(record, this.#length, entry);
    if (readers.length > 0 && readers[0] <= this.#words[record])
      entry.setPayload(Kind.History, this.#writeHistory(record, readers, history));
    this.#withKey(record, entry);
    return entry.kind !== Kind.Tombstone || (this.#words[record + 1] & HIDES_OLDER) !== 0;
  }

  bytesBefore(key: Buffer): number {
    const order = this.#order;
    order.seek(key, key.length);
    const keys = order.groups
      .slice(0, order.group)
      .reduce((total, { length }) => total + length, order.index);
    return keys === 0 ? 0 : Math.round((4 * this.#length * keys) / this.keyCount);
  }

  keyStart(record: number): number {
    return 4 * (record + HEADER_WORDS);
  }

  keyLength(record: number): number {
    return this.#words[record + 1] >>> 1;
  }

  /** The newest version, and each other that one of the readers sees. */
  #writeHistory(record: number, readers: readonly number[], history: ByteWriter): Buffer {
    const words = this.#words;
    history.reset();
    let reader = readers.length;
    for (let version = words[record]; version !== NONE && reader >= 0; version = words[version]) {
      if (reader < readers.length && readers[reader] <= version) continue;
      const start = 4 * (version + HEADER_WORDS);
      history.varint(version);
      history.varint(words[version + 1]);
      history.raw(this.#bytes.subarray(start, start + (words[version + 1] >>> KIND_BITS)));
      do reader--;
      while (reader >= 0 && readers[reader] > version);
    }
    return history.view();
  }

  #readVersion(record: number, sequence: number, entry: Entry): boolean {
    const words = this.#words;
    let version = words[record];
    while (version >= sequence) version = words[version];
    if (version === NONE) return false;
    const start = 4 * (version + HEADER_WORDS);
    entry.setPayload(this.#kindOf(version), this.#bytes, start, start + (words[version + 1] >>> KIND_BITS));
    return true;
  }

  #withKey(record: number, entry: Entry): Entry {
    const start = this.keyStart(record);
    entry.key.set(this.#bytes, start, start + this.keyLength(record));
    return entry;
  }

  #kindOf(version: number): number {
    return this.#words[version + 1] & KIND_MASK;
  }

  #compareKey(record: number, key: Buffer, length: number): number {
    return compare(this.#bytes, this.keyStart(record), this.keyLength(record), key, 0, length);
  }

  /** The key's slot, or the vacant one that it would take. */
  #slotOf(key: Key, hash: number): number {
    const slots = this.#slots;
    const mask = slots.length - 2;
    for (let slot = (hash << 1) & mask; ; slot = (slot + 2) & mask) {
      const record = slots[slot + 1];
      if (record === NONE || (slots[slot] === hash && this.#compareKey(record, key.bytes, key.length) === 0))
        return slot;
    }
  }

  #growSlots(): void {
    const old = this.#slots;
    const slots = new Int32Array(2 * this.#slots.length);
    const mask = slots.length - 2;
    for (let from = 0; from < old.length; from += 2) {
      if (old[from + 1] === NONE) continue;
      let slot = (old[from] << 1) & mask;
      while (slots[slot + 1] !== NONE) slot = (slot + 2) & mask;
      slots[slot] = old[from];
      slots[slot + 1] = old[from + 1];
    }
    this.#slots = slots;
  }

  /** Returns where its payload goes. */
  #addVersion(record: number, kind: number, bytes: number): number {
    const version = this.#append(this.#words[record], payloadWord(kind, bytes), bytes);
    this.#words[record] = version;
    return 4 * (version + HEADER_WORDS);
  }

  #append(link: number, word: number, bytes: number): number {
    const record = this.#length;
    const length = record + HEADER_WORDS + ((bytes + 3) >>> 2);
    if (length > this.#words.length) this.#grow(4 * length);
    this.#words[record] = link;
    this.#words[record + 1] = word;
    this.#length = length;
    return record;
  }

  #grow(minBytes: number): void {
    let bytes: Buffer;
    try {
      bytes = this.#allocate(minBytes);
    } catch (cause) {
      throw new ShardkeepError(
        'IO',
        `The shard has run out of memory: its write buffer needs ${minBytes} bytes.`,
        {
          cause,
        },
      );
    }
    this.#bytes.copy(bytes, 0, 0, Math.min(this.#bytes.length, 4 * this.#length));
    this.#bytes = bytes;
    this.#words = new Uint32Array(bytes.buffer, 0, bytes.length >>> 2);
  }
}

class Contents implements Cursor {
  readonly #buffer: WriteBuffer;
  readonly #records: Items;
  readonly #readers: readonly number[];
  readonly #history = new ByteWriter();
  readonly #entry = new Entry();

  constructor(buffer: WriteBuffer, records: Items, readers: readonly number[]) {
    this.#buffer = buffer;
    this.#records = records;
    this.#readers = readers;
  }

  next(): Entry | undefined {
    for (let record = this.#records.next(); record !== undefined; record = this.#records.next())
      if (this.#buffer.readContent(record, this.#readers, this.#history, this.#entry)) return this.#entry;
    return undefined;
  }
}
