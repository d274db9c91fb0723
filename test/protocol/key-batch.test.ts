import test from 'ava';
import { ChangeReader, KeyBatchPacker, keysOfBatch } from '../../src/protocol/tables/batch.ts';
import { hashKey, hashKeyAt } from '../../src/protocol/tables/keys.ts';
import { collect, KIB, MIB, openStore, reopen } from '../support/stores.ts';

function pack(shards, changes) {
  const packer = new KeyBatchPacker(shards);
  for (const [key, value] of changes) packer.add(key, value);
  return packer.finish();
}

function unpack({ lists }) {
  const changes = [];
  for (const list of lists.map((each) => Buffer.from(each))) {
    for (const change = new ChangeReader(list); change.next();) {
      const value = change.isPut ? list.subarray(change.valueStart, change.valueEnd) : undefined;
      changes.push([list.toString('latin1', change.keyStart, change.keyEnd), value]);
    }
  }
  return changes;
}

const SIZES = [undefined, 0, 1, 127, 9 * KIB, 700 * KIB, 700 * KIB, MIB + 1, 5];
const CHANGES = ['', 'a', '\xff\0', 'k'.repeat(300)].flatMap((key) =>
  SIZES.map((size, index) => [key, size === undefined ? undefined : Buffer.alloc(size, index)]),
);

test('a batch is plain data, and gives each shard its own changes in order', (t) => {
  const batch = structuredClone(pack(3, CHANGES));
  for (const stripe of batch) {
    const expected = CHANGES.filter(([key]) => hashKey(key) % 3 === stripe.shard);
    const valueBytes = expected.reduce((total, [, value]) => total + (value?.length ?? 0), 0);
    t.deepEqual(unpack(stripe), expected);
    t.like(stripe, { count: expected.length, valueBytes, hasPuts: true });
    t.true(stripe.lists.every(({ byteLength }) => byteLength < 2 * MIB));
  }
  t.deepEqual(keysOfBatch(batch).sort(), CHANGES.map(([key]) => key).sort());
  t.like(pack(1, [['a']]), [{ hasPuts: false }]);
  t.deepEqual(pack(2, []), []);
});

test('a packer that is abandoned or interrupted leaves nothing in another', (t) => {
  pack(1, [['earlier']]);
  const outer = new KeyBatchPacker(1);
  outer.add('outer', undefined);
  t.deepEqual(keysOfBatch(pack(1, [['inner']])), ['inner']);
  t.deepEqual(keysOfBatch(outer.finish()), ['outer']);
  new KeyBatchPacker(1).add('abandoned', undefined);
  t.deepEqual(keysOfBatch(pack(1, [['next']])), ['next']);
});

test('a key has one hash as text and as bytes, so a batch and a lone write claim the same', (t) => {
  for (const [key] of CHANGES)
    t.is(hashKeyAt(Buffer.from(`--${key}-`, 'latin1'), 2, 2 + key.length), hashKey(key));
});

test('a batch of several lists applies in order, between the writes around it', async (t) => {
  const store = await openStore(t, { shards: 2 });
  const keyspace = await store.keyspace('k', { values: 'bytes' });
  const operations = CHANGES.map(([key, value]) =>
    value === undefined ? { type: 'delete', key } : { type: 'put', key, value },
  );
  const large = Buffer.alloc(2 * MIB, 7);
  await Promise.all([
    keyspace.put('a', Buffer.of(1)),
    keyspace.batch([...operations, { type: 'put', key: 'large', value: large }, { type: 'delete', key: '' }]),
    keyspace.delete('\xff\0'),
  ]);
  const reopened = await (await reopen(t, store)).keyspace('k');
  t.deepEqual(await collect(reopened.entries()), [
    ['a', Buffer.alloc(5, 8)],
    ['k'.repeat(300), Buffer.alloc(5, 8)],
    ['large', large],
  ]);
  t.is(await reopened.count(), 3);
});
