import test from 'ava';
import { Random } from '../support/random.ts';
import { sharedStore } from '../support/shared-store.ts';

const { store, collectionOf } = await sharedStore(test);
const ALL = { sum: 'n', average: 'n', min: 'n', max: 'n' };

async function summaryOf(values, options = ALL) {
  const items = await collectionOf(values.map((n) => ({ n })));
  return items.summarize({}, options);
}

test('a summary agrees with plain code, over few groups and over many', async (t) => {
  const random = new Random(1);
  const all = Array.from({ length: 12_000 }, (_, id) => ({
    id,
    few: random.below(5),
    n: random.below(400) / 4 - 20,
  }));
  const items = await collectionOf(all, { indexes: ['few'] });
  for (const [by, condition, accepts] of [
    ['few', {}, () => true],
    ['id', {}, () => true],
    ['n', { few: { $in: [1, 3] } }, ({ few }) => few % 2 === 1],
    ['few', ({ n }) => n > 3, ({ n }) => n > 3],
  ]) {
    const groups = new Map();
    for (const item of all.filter(accepts))
      if (groups.get(item[by])?.push(item.n) === undefined) groups.set(item[by], [item.n]);
    const expected = [...groups]
      .sort(([a], [b]) => a - b)
      .map(([key, values]) => {
        const [sum, count] = [values.reduce((a, b) => a + b), values.length];
        return { key, count, sum, average: sum / count, min: Math.min(...values), max: Math.max(...values) };
      });
    t.is(JSON.stringify(await items.summarize(condition, { by, ...ALL })), JSON.stringify(expected));
  }
});

test('without by there is one row, even if nothing matches', async (t) => {
  t.deepEqual(await summaryOf([]), [{ key: null, count: 0, sum: 0 }]);
  t.deepEqual(await summaryOf([], { by: 'n' }), []);
  t.deepEqual(await summaryOf([1, 2], {}), [{ key: null, count: 2 }]);
});

test('groups are in sort order, with missing as null and 1n as 1', async (t) => {
  const rows = await summaryOf(
    [true, 'a', 1n, undefined, [2, 1], new Date(3), 1, null, { a: 1, b: 2 }, { b: 2, a: 1 }, 1],
    { by: 'n' },
  );
  const expected = [
    [null, 2],
    [1n, 3],
    ['a', 1],
    [{ a: 1, b: 2 }, 2],
    [[2, 1], 1],
    [true, 1],
    [new Date(3), 1],
  ];
  t.deepEqual(
    rows.map(({ key, count }) => [key, count]),
    expected,
  );
});

test('sums pass over what is no number, and the least and greatest over null', async (t) => {
  t.deepEqual(await summaryOf([4, 'n/a', null, undefined, [1, 7], new Date(1)]), [
    { key: null, count: 6, sum: 12, average: 4, min: 1, max: new Date(1) },
  ]);
  t.deepEqual(await summaryOf([null, undefined]), [{ key: null, count: 2, sum: 0 }]);
});

test('a number in text is refused, since the total would lack it', async (t) => {
  for (const text of ['9', '12,50', '$5', '-1.5 €']) {
    const items = await collectionOf([{ n: 4 }, { n: text }]);
    for (const [condition, options] of [
      [{}, { sum: 'n' }],
      [() => true, { average: 'n' }],
    ])
      await t.throwsAsync(items.summarize(condition, options), {
        code: 'INVALID_ARGUMENT',
        message: /record 2 has the text/,
      });
    t.like(await items.summarize({ n: { $not: { $type: 'string' } } }, { sum: 'n' }), [{ sum: 4 }]);
  }
});

test('options in place of the condition are refused', async (t) => {
  const items = await collectionOf([{ by: 'ann' }]);
  await t.throwsAsync(items.summarize({ by: 'ann' }), { message: /condition before its options/ });
  t.deepEqual(await items.summarize({ by: 'ann' }, {}), [{ key: null, count: 1 }]);
});

test('integers add up exactly, and fractions without piling up errors', async (t) => {
  const [safe, large] = [Number.MAX_SAFE_INTEGER, 2n ** 70n];
  for (const [values, sum] of [
    [[large, 1, safe, safe, safe], large + 1n + 3n * BigInt(safe)],
    [[safe, safe, 2, 3, -safe, -safe], 5],
    [[1n, 0.5], 1.5],
    [Array(1000).fill(0.1), 100],
    [[1e100, 0.5, 0.25, 0.25, -1e100], 1],
    [[Infinity, 0.5, 1.5], Infinity],
    [[Infinity, -Infinity], NaN],
  ])
    t.is((await summaryOf(values))[0].sum, sum);
});

test('a path goes into the elements of an array', async (t) => {
  const items = await collectionOf([
    {
      lines: [
        { sku: 'a', n: 1 },
        { sku: 'b', n: 2 },
      ],
    },
    { lines: [{ sku: 'a', n: 4 }] },
  ]);
  t.deepEqual(await items.summarize({}, { by: 'lines.sku', sum: 'lines.n' }), [
    { key: ['a'], count: 1, sum: 4 },
    { key: ['a', 'b'], count: 1, sum: 3 },
  ]);
  t.deepEqual(await items.summarize({}, { by: 'lines.0.sku', max: 'lines.n' }), [
    { key: 'a', count: 2, max: 4 },
  ]);
});

test('the records that a shard leaves to another thread count once', async (t) => {
  const large = 'x'.repeat(3 * 2 ** 20);
  const items = await collectionOf(
    [0, 1, 2, 3, 4, 5].map((n) => ({ n, odd: n % 2, text: n % 3 === 0 ? large : '' })),
  );
  const many = { $or: Array.from({ length: 10_001 }, (_, at) => ({ odd: at + 1 })) };
  for (const filter of [{ odd: 1 }, many])
    t.deepEqual(await items.summarize(filter, { sum: 'n' }), [{ key: null, count: 3, sum: 9 }]);
});

test('a snapshot sums up its moment, and a transaction its own writes and no phantom', async (t) => {
  const items = await collectionOf([{ n: 1 }, { n: 2 }, { n: 4 }]);
  const sumIn = async (reads) => (await reads.summarize({}, { sum: 'n' }))[0].sum;
  const snapshot = store.snapshot();
  const sums = [];
  await store.transaction(async (tx) => {
    await tx.use(items).insert({ n: 8 });
    await tx.use(items).delete('1');
    if (sums.push(await sumIn(tx.use(items))) === 1) await items.insert({ n: 16 });
  });
  t.deepEqual([sums, await sumIn(snapshot.use(items))], [[14, 30], 7]);
  await snapshot.close();
});

test('bad options are refused', async (t) => {
  const items = await collectionOf([]);
  for (const options of [
    { avg: 'n' },
    { by: ['a', 'b'] },
    { sum: '' },
    { sum: '$n' },
    { min: null },
    null,
    'n',
  ])
    await t.throwsAsync(items.summarize({}, options), { code: 'INVALID_ARGUMENT' });
  await t.throwsAsync(items.summarize({}, { signal: AbortSignal.abort() }), { code: 'ABORTED' });
});
