import test from 'ava';
import { inspect } from 'node:util';
import { where } from 'shardkeep';
import { z } from 'zod';
import { PageTokens } from '../../src/main/collections/pages.ts';
import { EVERY_RECORD } from '../../src/protocol/records/filter.ts';
import { Random } from '../support/random.ts';
import { quickOrAll } from '../support/run-size.ts';
import { sharedStore } from '../support/shared-store.ts';

const { store, collectionOf } = await sharedStore(test);
const INVALID = { code: 'INVALID_ARGUMENT' };
const numbered = (count) => Array.from({ length: count }, (_, n) => ({ n, third: n % 3 }));

async function allPages(reads, condition, options) {
  const entries = [];
  let after;
  do {
    const page = await reads.page(condition, { ...options, after });
    if (page.next !== undefined && page.entries.length !== options.limit) throw new Error('a page is short');
    if (after !== undefined && page.entries.length === 0) throw new Error('the last page is empty');
    entries.push(...page.entries);
    after = page.next;
  } while (after !== undefined);
  return entries;
}

const LONG = 'x'.repeat(300);
const VALUES = [
  null,
  undefined,
  0,
  1,
  1n,
  2 ** 60,
  2n ** 60n + 1n,
  NaN,
  '',
  'a',
  'a\0',
  `${LONG}a`,
  `${LONG}b`,
  'y'.repeat(253),
  true,
  new Date(5),
  { z: [1] },
  [],
  [0, 'a'],
  [1, 2],
];
const INDEXES = [
  [],
  ['a'],
  ['a', 'b'],
  [{ fields: ['a', 'b'] }],
  [{ fields: ['c', 'a', 'b'] }],
  [{ fields: ['c', 'a'] }, 'c'],
];
const SORTS = [{}, { a: 1 }, { a: -1 }, { a: 1, b: 1 }, { a: -1, b: -1 }, { a: -1, b: 1 }, { b: 1, a: -1 }];

for (const [seed, indexes] of INDEXES.entries()) {
  test(`pages add up to the search, with the indexes ${JSON.stringify(indexes)}`, async (t) => {
    const random = new Random(seed);
    const value = () => random.pick(VALUES);
    const items = Array.from({ length: 120 }, () => ({ a: value(), b: value(), c: random.pick([1, LONG]) }));
    const collection = await collectionOf(items, { indexes });
    for (let round = 0; round < quickOrAll(25, 200); round++) {
      const condition = random.pick([
        {},
        { c: 1 },
        { c: LONG },
        { a: value() },
        { a: { $gte: 1 } },
        { c: 1, a: { $in: [value(), value(), value()] } },
        { a: { $gt: '', $lt: 'z' } },
        { a: /^(a|x)+/ },
        where({ c: 1 }).and((item) => item.b !== 0),
      ]);
      const [sort, limit] = [random.pick(SORTS), random.pick([2, 7, 30])];
      const expected = await collection.entries(condition, { sort }).toArray();
      t.deepEqual(
        await allPages(collection, condition, { sort, limit }),
        expected,
        inspect({ condition, sort }),
      );
    }
  });
}

test('a page goes on from where the last ended, whatever has been written since', async (t) => {
  const items = await collectionOf(numbered(6), { indexes: ['n'] });
  const options = { sort: { n: -1 }, limit: 2 };
  const { next } = await items.page({}, options);
  await items.remove({ n: { $gte: 4 } });
  await items.insertMany([{ n: 9 }, { n: 3.5 }]);
  const { entries } = await items.page({}, { ...options, after: next, limit: 3 });
  t.deepEqual(
    entries.map(([, { n }]) => n),
    [3.5, 3, 2],
  );
  t.deepEqual(await items.page({ n: 100 }, options), { entries: [] });
});

test('a damaged token, or one from another query, is refused', async (t) => {
  const [items, others] = [await collectionOf(numbered(9)), await collectionOf(numbered(9))];
  const [filter, options] = [
    { third: 1, n: { $gte: 0 } },
    { sort: { n: 1 }, limit: 1 },
  ];
  const { next } = await items.page(filter, options);
  t.regex(next, /^[\w-]+$/);
  const flipped = [...next].map(
    (letter, at) => next.slice(0, at) + (letter === 'A' ? 'B' : 'A') + next.slice(at + 1),
  );
  const cut = [...next].map((_, at) => next.slice(0, at));
  for (const after of [...flipped, ...cut, `${next}=`, ` ${next}`, next + next, null, 5, {}, [next]])
    await t.throwsAsync(items.page(filter, { ...options, after }), INVALID);
  const again = { ...options, after: next };
  await t.throwsAsync(items.page({ ...filter, third: 2 }, again), { message: /from another query/ });
  await t.throwsAsync(items.page(filter, { ...again, sort: { n: -1 } }), INVALID);
  await t.throwsAsync(
    items.page(
      where(filter).and(() => true),
      again,
    ),
    INVALID,
  );
  await t.throwsAsync(others.page(filter, again), INVALID);
  t.like(await items.page({ n: { $gte: 0 }, third: 1 }, { ...again, fields: ['n'] }), {
    entries: [['5', { n: 4 }]],
  });

  const byPredicate = await items.page((item) => item.n > 1, options);
  await t.throwsAsync(
    items.page((item) => item.n > 2, { ...options, after: byPredicate.next }),
    INVALID,
  );
});

test('a forged token with the right checksum is refused, or only moves the start', async (t) => {
  const items = await collectionOf(numbered(20), { indexes: ['n'] });
  const random = new Random(1);
  for (const isDescending of [false, true]) {
    const tokens = new PageTokens(items.name, EVERY_RECORD, [{ path: ['n'], isDescending }]);
    const options = { sort: { n: isDescending ? -1 : 1 }, limit: 30 };
    const all = await items.entries({}, options).toArray();
    const tag = (byte) => String.fromCharCode(isDescending ? 255 - byte : byte);
    for (const key of ['', tag(7).repeat(100_000), tag(5).repeat(9)])
      await t.throwsAsync(items.page({}, { ...options, after: tokens.write(key) }), INVALID);
    for (let round = 0; round < 20; round++) {
      const key =
        tag(3) +
        tag(random.pick([0xbf, 0xc0])) +
        random.bytes(7).toString('latin1') +
        (isDescending ? '\xff' : '') +
        random.pick(['\0', '\xfe']).repeat(6);
      const { entries } = await items.page({}, { ...options, after: tokens.write(key) });
      t.deepEqual(entries, all.slice(all.length - entries.length));
    }
  }
});

test('page needs a limit, and takes no skip', async (t) => {
  const items = await collectionOf([]);
  for (const options of [undefined, {}, { limit: 0 }, { limit: Infinity }, { limit: 1, skip: 1 }])
    await t.throwsAsync(items.page({}, options), INVALID);
  await t.throwsAsync(items.page({}, { limit: 1, signal: AbortSignal.abort() }), { code: 'ABORTED' });
});

test("a snapshot's pages are of its moment, and a transaction's have its own writes", async (t) => {
  const items = await collectionOf(numbered(9), { indexes: ['third'] });
  const options = { sort: { third: -1 }, limit: 2, fields: ['n'] };
  const before = await items.entries({}, { ...options, limit: Infinity }).toArray();
  const snapshot = store.snapshot();
  const inside = await store.transaction(async (tx) => {
    const view = tx.use(items);
    await view.insertMany([
      { n: 9, third: 2 },
      { n: 10, third: 0 },
    ]);
    await view.update({ n: 2 }, (item) => void (item.third = 1));
    await view.remove({ n: 4 });
    return allPages(view, {}, options);
  });
  t.deepEqual(
    inside.map(([, item]) => item),
    [5, 8, 9, 1, 2, 7, 0, 3, 6, 10].map((n) => ({ n })),
  );
  t.deepEqual(await allPages(items, {}, options), inside);
  t.deepEqual(await allPages(snapshot.use(items), {}, options), before);
  await snapshot.close();
});

test('a transaction depends on the page that it read, and not on those around it', async (t) => {
  const items = await collectionOf(numbered(9));
  const options = { sort: { n: 1 }, limit: 2 };
  const { next } = await items.page({}, options);
  const runsBeside = async (n) => {
    let runs = 0;
    await store.transaction(async (tx) => {
      await tx.use(items).page({}, { ...options, after: next });
      if (runs++ === 0) await items.insert({ n });
      await tx.use(items).insert({ n: 100 });
    });
    return runs;
  };
  t.deepEqual([await runsBeside(0.5), await runsBeside(7.5), await runsBeside(2.5)], [1, 1, 2]);
});

test('fields keeps those paths, each where it was', async (t) => {
  const item = {
    name: 'Ann',
    born: new Date(5),
    address: { city: 'Oslo', zip: 1 },
    lines: [{ sku: 'a', n: 1 }, 7, { n: 2 }],
    ['__proto__']: { x: 1, y: 2 },
  };
  const items = await collectionOf([item]);
  for (const [fields, expected] of [
    [['name', 'born', 'missing', 'toString'], { name: 'Ann', born: new Date(5) }],
    [['address.city', 'name.length'], { address: { city: 'Oslo' } }],
    [['address.city', 'address'], { address: item.address }],
    [['lines.sku'], { lines: [{ sku: 'a' }, {}] }],
    [['lines.1'], { lines: [7] }],
    [['lines.0.n', 'lines.sku'], { lines: [{ sku: 'a', n: 1 }, {}] }],
    [['__proto__.x'], { ['__proto__']: { x: 1 } }],
    [[], {}],
  ]) {
    for (const condition of [{ 'address.zip': 1 }, (each) => each.address.zip === 1])
      t.deepEqual(await items.search(condition, { fields, sort: { born: 1 } }).toArray(), [expected]);
  }
  t.deepEqual(await (await collectionOf([5])).search({}, { fields: ['a'] }).toArray(), [{}]);
  for (const fields of ['name', { name: 1 }, [''], ['$a'], [1], null, Array(1001).fill('a')])
    await t.throwsAsync(items.search({}, { fields }).toArray(), INVALID);
});

test('fields applies after the filter, where a shard leaves that to another thread', async (t) => {
  const large = 'x'.repeat(3 * 2 ** 20);
  const items = await collectionOf(
    [0, 1, 2, 3, 4, 5].map((n) => ({ n, odd: n % 2, text: n % 3 === 0 ? large : '' })),
  );
  const many = { $or: Array.from({ length: 10_001 }, (_, at) => ({ odd: at + 1 })) };
  for (const filter of [{ odd: 1 }, many])
    t.deepEqual(await items.search(filter, { fields: ['n'] }).toArray(), [{ n: 1 }, { n: 3 }, { n: 5 }]);
});

test('a schema refuses a part of an item as a whole one', async (t) => {
  const schema = z.object({ name: z.string(), born: z.string().transform((text) => new Date(text)) });
  const items = await collectionOf([{ name: 'Ann', born: '2000-01-01' }], { schema });
  const [[id, part]] = await items.entries({}, { fields: ['name'] }).toArray();
  await t.throwsAsync(items.set(id, part), { code: 'INVALID_RECORD' });
});
