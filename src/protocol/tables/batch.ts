import { ByteReader, Malformed } from '../byte-reader.js';
import { ByteWriter } from '../byte-writer.js';
import { ShardkeepError } from '../errors.js';
import { allocateTransferable, type Payload } from '../frame.js';
import { MAX_CALL_BYTES, MIB } from '../limits.js';
import { shardOfKey, type RawKey } from './keys.js';
import { writeKey } from './operations.js';
import { readTtl, writeTtl, type Ttl } from './ttl.js';

/** A list ends once it is this long. A longer value has a list to itself, which is transferred. */
const LIST_BYTES = MIB;
/** Follows a key that is deleted. One that is put is followed by its value's length plus 2, and the value. */
const NO_VALUE = 0;
/** This and a time to live may come before that length. */
const HAS_TTL = 1;
const LENGTH_BIAS = 2;

/** One shard's share of a batch. */
export interface Stripe {
  shard: number;
  /** The keys are there because it is their keyspace's only shard, and not by their hashes. */
  isHome: boolean;
  count: number;
  valueBytes: number;
  hasPuts: boolean;
  /** The changes, in order, as a `ChangeReader` reads them. */
  lists: Payload[];
}

/** Puts and deletes in one table, ready to be sent. It shares no memory with the caller. */
export type KeyBatch = Stripe[];

/** The last packer's writers. One that starts in the middle of another, from a getter, makes its own. */
let spareWriters: ByteWriter[] = [];

/** Sorts changes by the shards of their keys. */
export class KeyBatchPacker {
  readonly #stripes: Stripe[] = [];
  readonly #writers = spareWriters;
  readonly #home: number | undefined;
  #valueBytes = 0;

  constructor(shards: number, home?: number) {
    this.#home = home;
    spareWriters = [];
    for (let shard = 0; shard < shards; shard++) {
      this.#stripes.push({
        shard,
        isHome: shard === home,
        count: 0,
        valueBytes: 0,
        hasPuts: false,
        lists: [],
      });
      this.#writers[shard] ??= new ByteWriter();
    }
  }

  /** Without a value, the key is deleted. Returns its shard. */
  add(key: RawKey, value: Uint8Array | undefined, ttlMs?: Ttl): number {
    const stripe = this.#stripes[shardOfKey(key, this.#stripes.length, this.#home)];
    const list = this.#writers[stripe.shard];
    const valueBytes = value?.length ?? 0;
    this.#valueBytes += valueBytes;
    if (this.#valueBytes > MAX_CALL_BYTES)
      throw new ShardkeepError('TOO_LARGE', 'One atomic change may have at most 1 GiB of values. Split it.');
    if (list.length >= LIST_BYTES || valueBytes > LIST_BYTES) this.#endList(stripe);
    stripe.count++;
    writeChangeHead(list, key, value, ttlMs);
    if (value === undefined) return stripe.shard;
    stripe.hasPuts = true;
    stripe.valueBytes += valueBytes;
    if (valueBytes > LIST_BYTES) stripe.lists.push(joined(list.take(), value));
    else list.raw(value);
    return stripe.shard;
  }

  finish(): KeyBatch {
    for (const stripe of this.#stripes) this.#endList(stripe);
    spareWriters = this.#writers;
    return this.#stripes.filter(({ count }) => count > 0);
  }

  #endList({ shard, lists }: Stripe): void {
    const list = this.#writers[shard];
    if (list.length > 0) lists.push(list.take());
  }
}

/** The value itself comes next. */
export function writeChangeHead(
  list: ByteWriter,
  key: RawKey,
  value: Uint8Array | undefined,
  ttlMs: Ttl,
): void {
  writeKey(list, key);
  if (ttlMs !== undefined) {
    list.varint(HAS_TTL);
    writeTtl(list, ttlMs);
  }
  list.varint(value === undefined ? NO_VALUE : value.length + LENGTH_BIAS);
}

function joined(head: Uint8Array, value: Uint8Array): ArrayBuffer {
  const list = allocateTransferable(head.length + value.length);
  list.set(head);
  list.set(value, head.length);
  return list.buffer;
}

/** Steps through a list, and says where in `buffer` the current change lies. */
export class ChangeReader extends ByteReader {
  keyStart = 0;
  keyEnd = 0;
  isPut = false;
  valueStart = 0;
  valueEnd = 0;
  ttlMs: Ttl;

  next(): boolean {
    if (this.done) return false;
    const keyBytes = this.varint();
    this.keyStart = this.skip(keyBytes);
    this.keyEnd = this.keyStart + keyBytes;
    let code = this.varint();
    this.ttlMs = undefined;
    if (code === HAS_TTL) {
      this.ttlMs = readTtl(this);
      code = this.varint();
      if (code < LENGTH_BIAS) throw new Malformed('a time to live is not followed by a value');
    }
    this.isPut = code !== NO_VALUE;
    const valueBytes = this.isPut ? code - LENGTH_BIAS : 0;
    this.valueStart = this.skip(valueBytes);
    this.valueEnd = this.valueStart + valueBytes;
    return true;
  }
}

/** For a batch that has not been sent yet. */
export function keysOfBatch(batch: KeyBatch): RawKey[] {
  const keys: RawKey[] = [];
  for (const list of batch.flatMap(({ lists }) => lists)) {
    const bytes = ArrayBuffer.isView(list)
      ? Buffer.from(list.buffer, list.byteOffset, list.length)
      : Buffer.from(list);
    for (const change = new ChangeReader(bytes); change.next();)
      keys.push(bytes.toString('latin1', change.keyStart, change.keyEnd));
  }
  return keys;
}
