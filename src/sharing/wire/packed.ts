// Batches cross a connection as a facade has packed them. A shard trusts that layout, so it is checked on arrival.
import { ByteReader, Malformed } from '../../protocol/byte-reader.js';
import { toPayload, type Payload } from '../../protocol/frame.js';
import type { RecordBatch } from '../../protocol/records/batch.js';
import { ChangeReader, type KeyBatch, type Stripe } from '../../protocol/tables/batch.js';
import { hashKeyAt } from '../../protocol/tables/keys.js';
import type { PackedKeys } from '../../protocol/tables/readings.js';
import { BYTES, FLAG, list, WHOLE, type Codec, type Serving } from './codecs.js';

const LISTS = list<Uint8Array>(BYTES);

function bytesOf(payload: Payload): Uint8Array {
  return ArrayBuffer.isView(payload) ? payload : new Uint8Array(payload);
}

/** What the lists hold is counted here, and not sent. Only the keyspace can tell whether a shard is its home. */
function readStripe(reader: ByteReader, shards: number): Stripe {
  const [shard, isHome] = [reader.varint(), FLAG.read(reader)];
  const stripe: Stripe = { shard, isHome, count: 0, valueBytes: 0, hasPuts: false, lists: [] };
  for (const changes of LISTS.read(reader) as Buffer[]) {
    for (const change = new ChangeReader(changes); change.next(); stripe.count++) {
      if (!isHome && hashKeyAt(changes, change.keyStart, change.keyEnd) % shards !== shard)
        throw new Malformed('a batch has a key on the wrong shard');
      stripe.valueBytes += change.valueEnd - change.valueStart;
      stripe.hasPuts ||= change.isPut;
    }
    stripe.lists.push(toPayload(changes));
  }
  if (stripe.count === 0) throw new Malformed('a batch has an empty stripe');
  return stripe;
}

export const KEY_BATCH: Codec<KeyBatch> = {
  write(writer, stripes) {
    WHOLE.write(writer, stripes.length);
    for (const { shard, isHome, lists } of stripes) {
      WHOLE.write(writer, shard);
      FLAG.write(writer, isHome);
      LISTS.write(writer, lists.map(bytesOf));
    }
  },
  read(reader, call) {
    const stripes: Stripe[] = [];
    for (let count = reader.varint(); count > 0; count--) {
      const stripe = readStripe(reader, (call as Serving).shards);
      if (stripe.shard <= (stripes.at(-1)?.shard ?? -1)) throw new Malformed('a batch is out of order');
      stripes.push(stripe);
    }
    return stripes;
  },
};

export const PACKED_KEYS: Codec<PackedKeys[]> = {
  write(writer, stripes) {
    WHOLE.write(writer, stripes.length);
    for (const { shard, keys } of stripes) {
      WHOLE.write(writer, shard);
      BYTES.write(writer, keys);
    }
  },
  read(reader, call) {
    const stripes: PackedKeys[] = [];
    const { shards } = call as Serving;
    for (let count = reader.varint(); count > 0; count--) {
      const stripe = { shard: reader.varint(), count: 0, keys: BYTES.read(reader) };
      for (const keys = new ByteReader(stripe.keys); !keys.done; stripe.count++) keys.skip(keys.varint());
      if (stripe.count === 0 || stripe.shard >= shards || stripe.shard <= (stripes.at(-1)?.shard ?? -1))
        throw new Malformed(`a get has ${stripe.count} keys for shard ${stripe.shard}`);
      stripes.push(stripe);
    }
    if (stripes.length === 0) throw new Malformed('a get has no keys');
    return stripes;
  },
};

function checkStripes({ count, stripes }: RecordBatch): void {
  let found = 0;
  for (let first = 0; first < stripes.length; first++) {
    const reader = new ByteReader(stripes[first] as Buffer);
    for (let place = first; place < count; place += stripes.length, found++) {
      const [listed, length] = [reader.varint(), reader.varint()];
      if (listed !== place || length === 0) throw new Malformed('a batch has a record out of place');
      reader.skip(length);
    }
    if (!reader.done || first >= count) throw new Malformed('a batch has more records than it says');
  }
  if (found !== count) throw new Malformed('a batch has fewer records than it says');
}

/** Unique values that were listed are left out, and so listed again. */
export const RECORD_BATCH: Codec<RecordBatch> = {
  write(writer, { count, stripes }) {
    writer.varint(count);
    LISTS.write(writer, stripes);
  },
  read(reader) {
    const batch = { count: reader.varint(), stripes: LISTS.read(reader) };
    checkStripes(batch);
    return batch;
  },
};
