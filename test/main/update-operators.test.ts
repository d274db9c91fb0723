import test from 'ava';
import { inspect } from 'node:util';
import { update as updateByMingo } from 'mingo';
import { where } from 'shardkeep';
import { z } from 'zod';
import { Random } from '../support/random.ts';
import { quickOrAll } from '../support/run-size.ts';
import { sharedStore } from '../support/shared-store.ts';

const { collectionOf } = await sharedStore(test);
const INVALID = { code: 'INVALID_ARGUMENT' };
const UPSERT = { upsert: true };

/** Operators run on a shard, in a chain of calls, and beside a predicate. Each way must give the same. */
const WAYS = [
  (items, change) => items.updateOne({}, change),
  async (items, change) =>
    (await Promise.all([items.update({}, { $set: {} }), items.updateOne({}, change)]))[1],
  (items, change) => items.updateOne(() => true, change),
];

/** Items and updates on which mingo follows MongoDB. Where it does not, the table below has the cases. */
class Samples extends Random {
  number = () => this.between(-3, 6) / 2 + 0;
  scalar = () => this.pick([0, 1, 2, 'a', 'b', 'ab', true, new Date(3)]);
  list = (make) => Array.from({ length: this.below(4) }, make);
  line = () => ({ x: this.below(3), y: this.below(3) });
  value = () => this.pick([this.scalar, this.line, () => null, () => this.list(this.scalar)])();

  some(makers) {
    const fields = Object.entries(makers).filter(() => this.chance(0.75));
    return Object.fromEntries(fields.map(([field, make]) => [field, make()]));
  }

  item() {
    const part = {
      n: this.number,
      any: this.value,
      set: () => this.sample([0, 1, 2, 'a', 'b', 'ab'], this.below(5)),
      numbers: () => [this.number(), ...this.list(this.number)],
      lines: () => [this.line(), ...this.list(this.line)],
    };
    return { ...this.some(part), numbers: part.numbers(), lines: part.lines(), inner: this.some(part) };
  }

  step() {
    const inner = this.pick(['', 'inner.']);
    const number = this.pick([`${inner}n`, 'numbers.0', 'lines.0.x', 'fresh.deep.n']);
    const modifiers = (make, $sort) => ({
      $each: this.list(make),
      ...this.some({ $position: () => this.between(-2, 4), $slice: () => this.between(-3, 3), $sort }),
    });
    return this.pick([
      () => ['$set', this.pick([number, `${inner}any`]), this.value()],
      () => ['$unset', this.pick([number, `${inner}any`, `${inner}lines`]), ''],
      () => ['$inc', number, this.between(1, 5) * this.pick([1, -0.5])],
      () => [this.pick(['$min', '$max']), number, this.number()],
      () => ['$push', `${inner}set`, this.value()],
      () => ['$push', 'numbers', modifiers(this.number, () => this.pick([1, -1]))],
      () => ['$push', 'lines', modifiers(this.line, () => ({ x: this.pick([1, -1]) }))],
      () => ['$addToSet', `${inner}set`, this.scalar()],
      () => ['$addToSet', `${inner}set`, { $each: this.sample([0, 1, 'a', 'c', true], 3) }],
      () => [
        '$pull',
        `${inner}set`,
        this.pick([this.scalar(), { $in: this.list(this.scalar) }, { $regex: '^a+' }]),
      ],
      () => ['$pull', `${inner}numbers`, { [this.pick(['$gt', '$lte', '$ne'])]: this.number() }],
      () => ['$pull', `${inner}lines`, this.pick([this.line(), { x: { $gte: 1 } }])],
    ])();
  }
}

test('operators agree with mingo', async (t) => {
  const samples = new Samples(1);
  const items = await collectionOf([{}], { indexes: ['n', 'set'] });
  for (let round = 0; round < quickOrAll(300, 6000); round++) {
    const [item, change, used] = [samples.item(), {}, new Set()];
    const expected = structuredClone(item);
    for (const [operator, path, operand] of Array.from({ length: 3 }, () => samples.step())) {
      const field = path.replace(/(?<!^inner)\..*/, '');
      if (used.size === used.add(field).size) continue;
      (change[operator] ??= {})[path] = operand;
      updateByMingo(expected, { [operator]: { [path]: structuredClone(operand) } });
    }
    await items.set('1', item);
    t.deepEqual(
      await WAYS[round % 3](items, change),
      ['1', expected],
      inspect({ round, item, change }, { depth: null }),
    );
  }
});

const SAFE = Number.MAX_SAFE_INTEGER;

test('operators do as MongoDB does at the edges, and as BigInts need', async (t) => {
  const items = await collectionOf([{}]);
  for (const [item, change, expected] of [
    [{ a: [1] }, { $set: { 'a.3.b': 2 } }, { a: [1, null, null, { b: 2 }] }],
    [{}, { $set: { 'a.0': 1 } }, { a: { 0: 1 } }],
    [[1, 2], { $inc: { 1: 1 } }, [1, 3]],
    [
      { a: [1, 2], b: 5 },
      { $unset: { 'a.0': 1, 'a.7': 1, 'a.length': 1, 'b.c': 1 } },
      { a: [null, 2], b: 5 },
    ],
    [{ a: undefined }, { $inc: { a: 2 } }, { a: 2 }],
    [
      { a: 1, b: 1n, c: SAFE },
      { $inc: { a: 1n, b: 1, c: 2n, d: 1n } },
      { a: 2n, b: 2n, c: 2n ** 53n + 1n, d: 1n },
    ],
    [
      { a: 5, b: 5, c: null },
      { $min: { a: 6, c: 1 }, $max: { b: 6 } },
      { a: 5, b: 6, c: 1 },
    ],
    [
      { a: 2 ** 60, b: new Date(1) },
      { $max: { a: 2n ** 60n + 1n, b: new Date(2) } },
      { a: 2n ** 60n + 1n, b: new Date(2) },
    ],
    [
      { a: [1, 1, { x: 1, y: 2 }] },
      { $addToSet: { a: { $each: [1n, { y: 2, x: 1 }, [1], [1]] } } },
      { a: [1, 1, { x: 1, y: 2 }, [1]] },
    ],
    [{}, { $push: { a: { $each: [3, 1, 2], $sort: -1, $slice: 2 } } }, { a: [3, 2] }],
    [{ a: [1, [1], [1, 2], 1n] }, { $pull: { a: 1, b: 1 } }, { a: [[1], [1, 2]] }],
    [{ a: [1, [1], [1, 2]] }, { $pull: { a: [1] } }, { a: [1, [1, 2]] }],
    [{ a: ['ab', 'b', 'aab'] }, { $pull: { a: /^(a+)+b/ } }, { a: ['b'] }],
    [{ a: 1 }, { $setOnInsert: { a: 2 } }, { a: 1 }],
    [{}, { $set: { a: new Map([[1, -0]]), b: { $ref: 1 } } }, { a: new Map([[1, -0]]), b: { $ref: 1 } }],
    [{ a: 1 }, { $set: { 'a[0]': 2 } }, { a: 1, 'a[0]': 2 }],
  ]) {
    for (const way of WAYS) {
      await items.set('1', item);
      t.deepEqual(
        [await way(items, change), await items.get('1')],
        [['1', expected], expected],
        inspect(change),
      );
    }
  }
});

test('an operator that does not fit an item names the field, and changes no item', async (t) => {
  const deep = Array.from({ length: 60 }).reduce((inner) => [inner], 1);
  for (const [item, change, message, code = 'INVALID_ARGUMENT'] of [
    [{ a: '1' }, { $inc: { a: 1 } }, /\$inc cannot change a: it holds a string/],
    [{ a: null }, { $inc: { a: 1 } }, /it holds null/],
    [{ a: 0.5 }, { $inc: { a: 1n } }, /only to an integer/],
    [{ a: SAFE }, { $inc: { a: 2 } }, /Pass a BigInt/],
    [{ a: null }, { $set: { 'a.b': 1 } }, /a is null, which has no fields/],
    [{ a: new Date() }, { $set: { 'a.b': 1 } }, /a is a date/],
    [{ a: [{}] }, { $set: { 'a.length': 0 } }, /must be a number/],
    [{ a: new Date(0) }, { $max: { a: 5 } }, /holds a date, which does not compare with a number/],
    [{ a: 5 }, { $min: { a: '4' } }, /does not compare with a string/],
    ...['$unset', '$pull'].map((name) => [{ a: [{ b: [1] }] }, { [name]: { 'a.b': 1 } }, /must be a number/]),
    ...['$set', '$unset'].map((name) => [{ a: [{ b: 1 }] }, { [name]: { 'a[0].b': 1 } }, /as in a\.0/]),
    [5, { $set: { a: 1 } }, /the item is a number/],
    ...['$push', '$addToSet', '$pull'].map((name) => [
      { a: new Set() },
      { [name]: { a: 1 } },
      /not an array/,
    ]),
    [{ a: [] }, { $set: { 'a.99999999999': 1 } }, /pad/, 'TOO_LARGE'],
    [{}, { $set: { [Array(60).fill('a').join('.')]: deep } }, /nesting deeper/],
  ]) {
    const items = await collectionOf([item, {}, {}]);
    for (const way of [...WAYS, () => items.update({}, change)])
      await t.throwsAsync(way(items, change), { code, message });
    t.deepEqual(await items.search().toArray(), [item, {}, {}]);
  }
});

test('updateOne is not refused for a match that it leaves alone', async (t) => {
  const items = await collectionOf([{ n: 1 }, { n: 'text' }, { n: 'text' }]);
  t.deepEqual(await items.updateOne({}, { $inc: { n: 1 } }), ['1', { n: 2 }]);
  t.is(await items.updateOne({ n: 0 }, { $inc: { n: 1 } }), undefined);
});

test('an item cannot grow past its limit', async (t) => {
  const half = Buffer.alloc(9 * 2 ** 20);
  const items = await collectionOf([{ half }]);
  await t.throwsAsync(items.update({}, { $set: { more: half } }), { code: 'TOO_LARGE', message: /16 MiB/ });
  t.is(await items.count({ more: { $exists: true } }), 0);
});

test('a malformed update is refused even if nothing matches', async (t) => {
  const items = await collectionOf([]);
  for (const change of [
    ...[{}, null, [], 'a', { a: 1 }, { $set: { a: 1 }, b: 2 }, { $mul: { a: 2 } }, { $set: 1 }, { $set: [] }],
    ...['', 'a..b', '$a', 'a.$', 'a.$[].b', `${'a.'.repeat(100)}a`].map((path) => ({ $set: { [path]: 1 } })),
    ...['1', NaN, Infinity, null, undefined].map((a) => ({ $inc: { a } })),
    ...[
      { $each: 1 },
      { $slice: 1 },
      { $each: [], $slice: 0.5 },
      { $each: [], $sort: 2 },
      { $each: [], x: 1 },
    ].map((a) => ({ $push: { a } })),
    { $addToSet: { a: { $each: [], $slice: 1 } } },
    { $pull: { a: { $where: '1' } } },
    { $set: { a: () => 1 } },
    { $unset: { a: false } },
    ...[undefined, null, NaN, new Date(NaN)].map((a) => ({ $min: { a } })),
    { $set: { a: { $inc: 1 } } },
    { $setOnInsert: { a: { $push: 1 } } },
    { $set: { a: 1 }, $inc: { a: 1 } },
    { $set: { a: 1, 'a-b': 1 }, $unset: { 'a.b': 1 } },
  ])
    await t.throwsAsync(items.update({}, change), INVALID, inspect(change));
  for (const options of [{ upsert: 1 }, { upsert: 'true' }, { multi: true }, { sort: { a: 1 } }, true])
    await t.throwsAsync(items.update({}, { $set: { a: 1 } }, options), INVALID);
  await t.throwsAsync(items.updateOne({}, { $set: { a: 1 } }, { sort: { a: 0 } }), INVALID);
});

test('__proto__ and constructor are only the names of fields', async (t) => {
  const change = {
    $set: { '__proto__.x': 1, 'constructor.prototype.y': 2 },
    $inc: { 'toString.z': 3 },
    $unset: { 'valueOf.name': 1 },
  };
  const expected = { ['__proto__']: { x: 1 }, constructor: { prototype: { y: 2 } }, toString: { z: 3 } };
  for (const way of WAYS)
    t.is(JSON.stringify((await way(await collectionOf([{}]), change))[1]), JSON.stringify(expected));
  const items = await collectionOf([]);
  await items.update({ '__proto__.x': 1 }, { $push: { '__proto__.list': 1 } }, UPSERT);
  t.is(JSON.stringify(await items.find({ '__proto__.x': 1 })), '{"__proto__":{"x":1,"list":[1]}}');
  t.deepEqual([{}.x, {}.y, {}.list, {}.toString.z], Array(4).fill(undefined));
});

test('operands and equalities are captured during the call', async (t) => {
  const [tags, owner] = [['a'], { id: 1 }];
  for (const condition of [{ owner }, where({ owner }).and(() => true)]) {
    [tags.length, owner.id] = [1, 1];
    const items = await collectionOf([]);
    const updating = items.updateOne(condition, { $set: { tags } }, UPSERT);
    [tags[1], owner.id] = ['b', 2];
    t.deepEqual(await updating, ['1', { owner: { id: 1 }, tags: ['a'] }]);
  }
});

test('a pattern of $pull that backtracks holds up no read, and ends at the signal', async (t) => {
  const items = await collectionOf([{ tags: [`${'a'.repeat(60)}!`] }]);
  const controller = new AbortController();
  const pulling = items.update({}, { $pull: { tags: /^(a+)+$/ } }, { signal: controller.signal });
  for (let read = 0; read < 20; read++) t.is(await items.count({ tags: { $size: 1 } }), 1);
  controller.abort();
  await t.throwsAsync(pulling, { code: 'ABORTED' });
});

test("an upsert inserts the filter's equalities with the change applied, and only once", async (t) => {
  for (const [condition, expected] of [
    [
      { a: 1, 'b.c': { $eq: 2 }, d: { $ne: 0 }, e: null, f: undefined },
      { a: 1, b: { c: 2 }, e: null },
    ],
    [
      { $and: [{ a: { $in: [1] } }, { $or: [{ b: 2n }] }], $nor: [{ c: 3 }] },
      { a: 1, b: 2n },
    ],
    [{ tags: { $all: ['a', 'b'] } }, { tags: ['a', 'b'] }],
    [where({ a: new Date(1) }).and((item) => item.n > 0), { a: new Date(1) }],
    [{}, {}],
  ]) {
    for (const change of [
      { $inc: { n: 1 }, $setOnInsert: { first: true } },
      (item) => ({ first: true, ...item, n: (item.n ?? 0) + 1 }),
    ]) {
      const items = await collectionOf([]);
      t.is(await items.update(condition, change, UPSERT), 1);
      t.deepEqual(await items.updateOne(condition, change, UPSERT), [
        '1',
        { ...expected, first: true, n: 2 },
      ]);
    }
  }
  const items = await collectionOf([]);
  t.deepEqual(await items.updateOne({ $eq: 5 }, (n) => n + 1, UPSERT), ['1', 6]);
  await t.throwsAsync(items.update({ a: 1, 'a.b': 2 }, { $set: { c: 1 } }, UPSERT), INVALID);
});

test('updateOne calls a function for the first match alone', async (t) => {
  const items = await collectionOf([{ n: 1 }, { n: 3 }, { n: 2 }, { n: 4 }]);
  const seen = [];
  const change = (item) => void seen.push(item.n++);
  t.deepEqual(await items.updateOne(({ n }) => n < 4, change, { sort: { n: -1 }, upsert: true }), [
    '2',
    { n: 4 },
  ]);
  t.deepEqual(await items.updateOne({}, change), ['1', { n: 2 }]);
  t.deepEqual(seen, [3, 1]);
});

test('a handle with a schema stores nothing that the schema would refuse', async (t) => {
  const schema = z.object({
    name: z.string(),
    stock: z.number().min(0).default(0),
    tags: z.array(z.string().toLowerCase()).max(2).default([]),
    cents: z
      .number()
      .transform((dollars) => 100 * dollars)
      .optional(),
  });
  const items = await collectionOf([], { schema });
  const stored = { name: 'a', stock: 1, tags: ['x'], cents: 500 };
  await items.update({ name: 'a' }, { $inc: { stock: 1 }, $set: { cents: 5 } }, UPSERT);
  t.deepEqual(await items.updateOne({ stock: 1 }, { $addToSet: { tags: 'X' } }, UPSERT), ['1', stored]);
  for (const [condition, change] of [
    [{}, { $inc: { stock: -2 } }],
    [{}, { $set: { name: 1 } }],
    [{}, { $unset: { name: 1 } }],
    [{}, { $push: { tags: { $each: ['y', 'z'] } } }],
    [{ stock: 9 }, { $set: { tags: [] } }],
    // These would be transformed a second time, or be stored twice, or not be found again.
    [{}, { $inc: { cents: 1 } }],
    [{}, { $max: { cents: 600 } }],
    [{}, { $addToSet: { tags: 'X' } }],
    [{ cents: 7 }, { $set: { name: 'b' } }],
    [{ unknown: 7 }, (item) => void (item.name = 'b')],
  ])
    await t.throwsAsync(items.update(condition, change, UPSERT), { code: 'INVALID_RECORD' }, inspect(change));
  t.deepEqual(await items.search().toArray(), [stored]);
});
