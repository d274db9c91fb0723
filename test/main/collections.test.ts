import { setImmediate as nextTurn } from 'node:timers/promises';
import test from 'ava';
import { I_KNOW_WHAT_I_AM_DOING as CONFIRM, where } from 'shardkeep';
import { z } from 'zod';
import { borrowStore } from '../support/borrowed-store.ts';
import { collect, MIB, reopen } from '../support/stores.ts';

const INVALID = { code: 'INVALID_ARGUMENT' };
const DUPLICATE = { code: 'DUPLICATE' };
const range = (count) => Array.from({ length: count }, (_, index) => index + 1);
const openCollection = async (t, options) => (await borrowStore(t, { shards: 3 })).collection('c', options);

test.serial('insertion order holds across shards and reopening, and ids are never reused', async (t) => {
  const store = await borrowStore(t, { shards: 3 });
  const before = await store.collection('c');
  const ids = (
    await Promise.all([
      before.insert(1),
      before.insertMany(range(1000).slice(1)),
      before.insert(1001),
      before.insert('last'),
    ])
  ).flat();
  await before.delete(ids.at(-1));
  const after = await (await reopen(t, store)).collection('c');
  t.false(ids.includes(await after.insert(1002)));
  t.deepEqual(await collect(after), range(1002));
  t.deepEqual(await after.entries({ $lte: 2 }).toArray(), [
    [ids[0], 1],
    [ids[1], 2],
  ]);
  t.deepEqual(
    [await after.get(ids[5]), await after.get(ids.at(-1)), await after.get('nope'), await after.count()],
    [6, undefined, undefined, 1002],
  );
});

test.serial('duplicates are allowed unless insertUnique is asked for', async (t) => {
  const items = await openCollection(t);
  await items.insertMany([{ a: 1, b: 2 }, 'between', { a: 1, b: 2 }]);
  await t.throwsAsync(items.insertUnique({ b: 2, a: 1 }), DUPLICATE);
  const outcomes = await Promise.allSettled([items.insertUnique(7), items.insertUnique(7)]);
  t.deepEqual(
    outcomes.map(({ reason }) => reason?.code),
    [undefined, 'DUPLICATE'],
  );
  await items.removeItem({ b: 2, a: 1 });
  t.deepEqual(await collect(items), ['between', { a: 1, b: 2 }, 7]);
  await t.throwsAsync(items.removeItem(8), { code: 'NOT_FOUND' });
});

test.serial(
  'a set ignores or rejects an equal item, whatever its key order, under concurrency too',
  async (t) => {
    const store = await borrowStore(t, { shards: 3 });
    const silent = await store.collection('silent', { duplicates: 'ignore' });
    const ids = await Promise.all(
      range(20).map((n) => silent.insert(n % 2 ? { a: 1, b: [2] } : { b: [2], a: 1 })),
    );
    t.deepEqual([new Set(ids).size, await silent.count()], [1, 1]);
    const many = await silent.insertMany([5, { a: 1, b: [2] }, ...range(600)]);
    t.deepEqual([many[1], many[6], await silent.count()], [ids[0], many[0], 601]);

    const strict = await store.collection('strict', { duplicates: 'reject' });
    await strict.insertMany(['a', 'b']);
    await t.throwsAsync(strict.insertMany(['c', 'a']), DUPLICATE);
    await t.throwsAsync(strict.insertMany(['c', 'c']), DUPLICATE);
    await t.throwsAsync(strict.replace('a', 'b'), DUPLICATE);
    await t.throwsAsync(strict.replace('x', 'y'), { code: 'NOT_FOUND' });
    await t.throwsAsync(
      strict.replace('a', () => {}),
      INVALID,
    );
    await strict.replace('a', 'z');
    t.deepEqual(
      [await collect(strict), await strict.contains('a'), await strict.contains('z')],
      [['z', 'b'], false, true],
    );
    await t.throwsAsync(store.collection('strict', { duplicates: 'allow' }), { code: 'INCOMPATIBLE' });
  },
);

test.serial('find and query select by a field; queries compose filters and predicates', async (t) => {
  const people = await openCollection(t);
  const [ann, bob, cy] = [
    { name: 'Ann', home: { x: 1, y: 2 }, age: 30 },
    { name: 'Bob', age: 17 },
    { name: 'Cy', age: 30 },
  ];
  await people.insertMany([ann, bob, cy]);
  t.deepEqual(await people.find(({ home }) => home, { y: 2, x: 1 }), ann);
  t.deepEqual(await people.find(({ home }) => home, undefined), bob);
  t.deepEqual(await people.query(({ age }) => age, 30), [ann, cy]);
  t.deepEqual([await people.find({ age: 17 }), await people.find(({ age }) => age > 99)], [bob, undefined]);
  const adult = where({ age: { $gte: 18 } });
  t.deepEqual(await people.search(adult.and(({ name }) => name.length === 2)).toArray(), [cy]);
  t.deepEqual(await people.search(adult.not().or(where(({ home }) => home !== undefined))).toArray(), [
    ann,
    bob,
  ]);
  t.is(await people.count(adult), 2);
});

test.serial('update changes matches in place, and remove returns what it removed', async (t) => {
  const store = await borrowStore(t);
  const numbers = await store.collection('numbers');
  await numbers.insertMany(range(9));
  t.is(
    await numbers.update(
      (n) => n % 2 === 0,
      (n) => n * 10,
    ),
    4,
  );
  t.deepEqual(await numbers.remove({ $lt: 6 }), [1, 3, 5]);
  t.deepEqual(await collect(numbers), [20, 40, 60, 7, 80, 9]);

  const users = await store.collection('users', { indexes: ['visits'] });
  const id = await users.insert({ visits: 0 });
  await Promise.all(range(30).map(() => users.update({}, (user) => user.visits++)));
  t.deepEqual(await users.find({ visits: 30 }), { visits: 30 });
  t.deepEqual(
    await Promise.all([
      users.set(id, { visits: 1 }),
      users.set(id, { visits: 2 }),
      users.delete(id),
      users.delete(id),
    ]),
    [undefined, undefined, true, false],
  );
  await t.throwsAsync(users.set(id, {}), { code: 'NOT_FOUND' });
});

test.serial('a call that fails half-way changes nothing', async (t) => {
  const numbers = await openCollection(t);
  await numbers.insertMany(range(3000));
  const error = new Error('enough');
  const failLate = (n) => {
    if (n === 2900) throw error;
    return -n;
  };
  await t.throwsAsync(numbers.update({}, failLate), { is: error });
  await t.throwsAsync(numbers.remove(failLate), { is: error });
  await t.throwsAsync(numbers.insertMany([...range(2000), () => {}]), INVALID);
  await t.throwsAsync(numbers.insert('x'.repeat(16 * MIB)), { code: 'TOO_LARGE' });
  for (const call of [
    () => numbers.remove(async () => false),
    () => numbers.update({}, async () => 0),
    () => numbers.remove(),
    () => numbers.insertMany('ab'),
    () => numbers.get(1),
  ]) {
    await t.throwsAsync(call, INVALID);
  }
  t.deepEqual(await collect(numbers), range(3000));
});

test.serial(
  'a large insertMany is invisible until it is complete, and lets the event loop turn',
  async (t) => {
    const numbers = await openCollection(t);
    let done = false;
    const inserting = numbers.insertMany(range(20_000)).finally(() => (done = true));
    let turns = 0;
    const turning = (async () => {
      for (; !done; turns++) await nextTurn();
    })();
    while (!done) {
      const seen = await Promise.all([numbers.count(), numbers.count({ $gt: 0 })]);
      t.true(seen.every((count) => count === 0 || count === 20_000));
    }
    await turning;
    t.true(turns > 20);
    t.is((await inserting).length, 20_000);
  },
);

test.serial('reads are answered while a large insertMany goes on, and see none of it', async (t) => {
  const numbers = await openCollection(t);
  let looks = 0;
  let given = 0;
  function* untilLookedAt() {
    while (given < 20_000 || (looks < 25 && given < 5_000_000)) yield ++given;
  }
  const inserting = numbers.insertMany(untilLookedAt());
  for (; looks < 25; looks++)
    t.deepEqual(await Promise.all([numbers.count(), numbers.count({ $gt: 0 })]), [0, 0]);
  t.is((await inserting).length, given);
  t.is(await numbers.count(), given);
});

test.serial('a unique index holds across shards under concurrency, and frees what is given up', async (t) => {
  const users = await openCollection(t, {
    indexes: [
      { fields: ['email'], unique: true },
      { fields: ['org', 'seat'], unique: true },
    ],
  });
  const outcomes = await Promise.allSettled(range(200).map((n) => users.insert({ email: `${n % 10}@`, n })));
  t.deepEqual(new Set(outcomes.map(({ reason }) => reason?.code)), new Set([undefined, 'DUPLICATE']));
  t.is(await users.count(), 10);

  await users.insertMany([
    {},
    { email: null },
    { org: 1 },
    { org: 1 },
    { org: 1, seat: 1 },
    { org: 2, seat: 1 },
    { email: ['x', 'x', 'y'] },
  ]);
  await t.throwsAsync(users.insert({ seat: 1, org: 1 }), { ...DUPLICATE, message: /same org and seat/ });
  await t.throwsAsync(users.insert({ email: 'y' }), DUPLICATE);
  await t.throwsAsync(
    users.update({ email: { $in: ['1@', '2@'] } }, (user) => ({ ...user, email: 'same' })),
    DUPLICATE,
  );
  t.is(
    await users.update({ email: { $in: ['1@', '2@'] } }, (user) => ({
      ...user,
      email: user.email === '1@' ? '2@' : '1@',
    })),
    2,
  );
  await users.remove({ email: '1@' });
  await users.insert({ email: '1@' });
});

test.serial(
  'a new index is built over existing items and remembered; one that they violate is not',
  async (t) => {
    let store = await borrowStore(t);
    await (await store.collection('c')).insertMany(range(3000).map((n) => ({ n, odd: n % 2 })));
    await t.throwsAsync(store.collection('c', { indexes: [{ fields: ['odd'], unique: true }] }), DUPLICATE);
    await store.collection('c', { indexes: [{ fields: ['n'], unique: true }] });
    store = await reopen(t, store);
    const items = await store.collection('c');
    await t.throwsAsync(items.insert({ n: 1500 }), DUPLICATE);
    await items.insert({ n: 0, odd: 0 });
    for (const indexes of ['n', [''], ['a..b'], [{ fields: [] }], [{ field: 'n' }], [7]])
      await t.throwsAsync(store.collection('c', { indexes }), INVALID);
  },
);

test.serial('a schema checks every way in, and what it outputs is stored', async (t) => {
  const schema = z.object({ name: z.string().trim(), age: z.number().refine(async (age) => age >= 0) });
  const users = await openCollection(t, { schema });
  const id = await users.insert({ name: ' Ann ', age: 3 });
  const bad = { name: 'Bob', age: -1 };
  const calls = [
    users.insert(bad),
    users.insertUnique(bad),
    users.insertMany([{ name: '', age: 1 }, bad]),
    users.set(id, bad),
    users.replace({ name: 'Ann', age: 3 }, bad),
    users.update({}, () => bad),
  ];
  await Promise.all(calls.map((call) => t.throwsAsync(call, { code: 'INVALID_RECORD', message: /age: / })));
  t.deepEqual(await collect(users), [{ name: 'Ann', age: 3 }]);
});

test.serial('close finishes the writes that were called, and drop removes everything', async (t) => {
  let store = await borrowStore(t, { durability: 'buffered' });
  const items = await store.collection('c', { indexes: [{ fields: ['n'], unique: true }] });
  const writes = Promise.all([
    items.insertMany(range(1000).map((n) => ({ n }))),
    items.remove({ n: 1 }),
    items.insert({ n: 1 }),
  ]);
  store = await reopen(t, store);
  await writes;
  const again = await store.collection('c');
  t.is(await again.count(), 1000);
  await Promise.all([again.insert({ n: 0 }), again.drop(CONFIRM)]);
  await t.throwsAsync(again.search().toArray(), { code: 'NOT_FOUND' });
  t.deepEqual(
    [await store.list(), (await store.stats()).shards.map(({ usedBytes }) => usedBytes).filter(Boolean)],
    [[], []],
  );
});

test.serial('a search can be aborted, and ends even while items are being added', async (t) => {
  const numbers = await openCollection(t);
  await numbers.insertMany(range(5000));
  let seen = 0;
  for await (const n of numbers) if (++seen % 100 === 0) await numbers.insert(n);
  t.is(seen, 5000);
  const controller = new AbortController();
  await t.throwsAsync(numbers.search(() => controller.abort(), { signal: controller.signal }).toArray(), {
    code: 'ABORTED',
  });
});

test.serial('a value that an earlier call gives up is free for a later one, awaited or not', async (t) => {
  const store = await borrowStore(t, { shards: 3 });
  for (const duplicates of ['ignore', 'reject']) {
    const items = await store.collection(duplicates, { duplicates });
    const [a, b, c] = await items.insertMany(['a', 'b', 'c']);
    await Promise.all([
      items.delete(a),
      items.insert('a'),
      items.set(b, 'x'),
      items.set(c, 'b'),
      items.insert('c'),
    ]);
    t.deepEqual(await collect(items), ['x', 'b', 'a', 'c']);
  }
});

test.serial('an insertMany that is larger than maxPendingBytes goes in a part at a time', async (t) => {
  const store = await borrowStore(t, { maxPendingBytes: 400_000 });
  const items = await store.collection('c', { indexes: [{ fields: ['n'], unique: true }] });
  const itemsFrom = (first, count, length) =>
    range(count).map((n) => ({ n: first + n, text: 'x'.repeat(length) }));
  await items.insertMany(itemsFrom(0, 1000, 1000));
  await items.insertMany(itemsFrom(1000, 8000, 100));
  t.is(await items.count(), 9000);
});
