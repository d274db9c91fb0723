// Searches for one value of an indexed field, which take a shorter way than others.
import test from 'ava';
import { AS_CLIENT } from '../support/as-client.ts';
import { eventually } from '../support/openers.ts';
import { sharedStore } from '../support/shared-store.ts';
import { collect, KIB } from '../support/stores.ts';

const { store, collectionOf } = await sharedStore(test, { shards: 3 });
const INDEXED = { indexes: ['tag', 'inner.tag'] };
const numbersOf = (items) => items.map(({ n }) => n);
const upTo = (count) => [...Array(count).keys()];

test.serial('a look-up of many pages sees one moment, in order, and then lets go of it', async (t) => {
  const items = await collectionOf(
    upTo(9000).map((n) => ({ n, tag: n % 3 === 0 || n % 5 === 0 ? 'a' : 'b' })),
    INDEXED,
  );
  const found = [];
  for await (const item of items.search({ tag: 'a' })) {
    if (found.push(item) > 1) continue;
    t.is((await store.stats()).snapshots.open, 1);
    await items.remove({ n: { $gt: 8000 } });
    await items.insert({ n: -1, tag: 'a' });
  }
  t.deepEqual(
    numbersOf(found),
    upTo(9000).filter((n) => n % 3 === 0 || n % 5 === 0),
  );
  for await (const item of items.search({ tag: 'b' })) if (item.n === 1) break;
  // A client does not wait for the owner, which first finishes the page that it is reading ahead.
  if (AS_CLIENT) await eventually(async () => (await store.stats()).snapshots.open === 0);
  t.is((await store.stats()).snapshots.open, 0);
});

test.serial('a look-up of large records stops at its limit, and goes on after a token', async (t) => {
  const text = 'x'.repeat(50 * KIB);
  const items = await collectionOf(
    upTo(30).map((n) => ({ n, inner: { tag: 1 }, text })),
    INDEXED,
  );
  t.deepEqual(
    numbersOf(await collect(items.search({ 'inner.tag': 1 }, { skip: 3, limit: 20 }))),
    upTo(23).slice(3),
  );
  const { next } = await items.page({ 'inner.tag': 1n }, { limit: 11 });
  const { entries } = await items.page({ 'inner.tag': 1n }, { limit: 30, after: next });
  t.deepEqual(
    entries.map(([, { n }]) => n),
    upTo(30).slice(11),
  );
});

test.serial('a look-up finds what a scan does, for values that an index cuts, arrays and null', async (t) => {
  const long = (length, end) => 'x'.repeat(length) + end;
  const values = [
    null,
    1,
    2n ** 53n,
    2n ** 53n + 1n,
    '',
    'a',
    'a\0',
    ['a', 'a'],
    [],
    [['a']],
    [null],
    { a: 1 },
  ];
  for (let length = 246; length <= 256; length++) values.push(long(length, 'a'), long(length, 'b'));
  const all = [{}, { inner: [1] }, { inner: [{}] }, ...values.map((tag) => ({ tag, inner: [{ tag }] }))];
  const [indexed, plain] = [await collectionOf(all, INDEXED), await collectionOf(all)];
  for (const filter of values.flatMap((tag) => [{ tag }, { 'inner.tag': tag }])) {
    const expected = await plain.entries(filter).toArray();
    t.not(expected.length, 0);
    t.deepEqual(await indexed.entries(filter).toArray(), expected);
  }
});
