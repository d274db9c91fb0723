import test from 'ava';
import { inspect } from 'node:util';
import { I_KNOW_WHAT_I_AM_DOING } from 'shardkeep';
import { z } from 'zod';
import { Random } from '../support/random.ts';
import { quickOrAll } from '../support/run-size.ts';
import { sharedStore } from '../support/shared-store.ts';

const { store, collectionOf } = await sharedStore(test);
const UPSERT = { upsert: true };
const times = (count, make) => Array.from({ length: count }, (_, at) => make(at));
const outcomeOf = (call) => call.catch(({ code }) => code);

const KINDS = {
  'no index': {},
  'a unique index': { indexes: [{ fields: ['key'], unique: true }, 'state'] },
  'a schema': { schema: z.looseObject({ key: z.number() }) },
};

for (const [kind, options] of Object.entries(KINDS)) {
  test(`racing upserts make one record for each filter, with ${kind}`, async (t) => {
    const items = await collectionOf([], options);
    const upsert = (handle, at) => handle.update({ key: at % 3 }, { $inc: { n: 1 } }, UPSERT);
    await Promise.all(
      times(90, (at) =>
        at % 10 === 0 ? store.transaction((tx) => upsert(tx.use(items), at)) : upsert(items, at),
      ),
    );
    t.deepEqual(
      await items.search({}, { sort: { key: 1 } }).toArray(),
      times(3, (key) => ({ key, n: 30 })),
    );
  });

  test(`racing calls of updateOne claim each job once, in order, with ${kind}`, async (t) => {
    const jobs = await collectionOf(
      times(150, (key) => ({ key, state: 'new' })),
      options,
    );
    const claim = (worker) =>
      jobs.updateOne({ state: 'new' }, { $set: { state: 'taken', worker } }, { sort: { key: -1 } });
    const claimed = await Promise.all(times(160, claim));
    const expected = times(160, (worker) =>
      worker < 150 ? { key: 149 - worker, state: 'taken', worker } : undefined,
    );
    t.deepEqual(
      claimed.map((entry) => entry?.[1]),
      expected,
    );
    t.is(await jobs.count({ state: 'taken' }), 150);
  });
}

test('racing calls sell no more than there is', async (t) => {
  const stock = await collectionOf([{ sku: 'a', left: 100 }]);
  const sold = await Promise.all(
    times(256, () => stock.update({ sku: 'a', left: { $gt: 0 } }, { $inc: { left: -1 } })),
  );
  t.deepEqual([sold, await stock.get('1')], [times(256, (at) => Number(at < 100)), { sku: 'a', left: 0 }]);
});

function randomCall(random) {
  const small = () => random.below(4);
  const filter = random.pick([
    {},
    { a: small() },
    { u: small() },
    { a: { $gte: small() } },
    { n: { $lt: 3 } },
    { a: small(), u: small() },
  ]);
  const change = random.pick([
    { $inc: { n: 1 } },
    { $set: { a: small() } },
    { $set: { u: small() } },
    { $inc: { u: 1 } },
    { $unset: { u: 1 } },
    { $set: { n: random.pick([0, 0, 'text']) } },
  ]);
  const [upsert, sort] = [random.chance(0.3), random.pick([{}, { n: 1 }, { a: -1 }])];
  const item = { a: small(), u: random.below(9) };
  const calls = [
    ...times(5, () => ['update', filter, change, { upsert }]),
    ...times(6, () => ['updateOne', filter, change, { upsert, sort }]),
    ['insert', item],
    ['remove', { a: small(), n: { $gt: 1 } }],
    ['update', { u: small() }, (each) => void (each.a = item.a)],
  ];
  const [name, ...args] = random.pick(calls);
  // A refused insert uses up an id.
  const withoutIds = (result) =>
    name === 'insert' ? 'inserted' : name === 'updateOne' ? result?.[1] : result;
  return Object.assign((handle) => outcomeOf(handle[name](...args).then(withoutIds)), {
    shown: [name, ...args],
  });
}

for (const [seed, options] of [
  {},
  { indexes: ['a', { fields: ['u'], unique: true }] },
  { duplicates: 'reject' },
  { duplicates: 'ignore' },
].entries()) {
  test(`calls that are made at once do as they would one by one, with ${JSON.stringify(options)}`, async (t) => {
    const random = new Random(seed);
    for (let round = 0; round < quickOrAll(4, 60); round++) {
      // With many, an update finds more than a chain takes.
      const start = times(random.pick([3, 3, 70]), (at) => ({ a: at % 4, u: 2 * at }));
      const [slow, fast, staged] = await Promise.all(times(3, () => collectionOf(start, options)));
      const calls = times(40, () => randomCall(random));
      const expected = [];
      for (const call of calls) expected.push(await call(slow));
      const shown = inspect({ round, calls: calls.map((call) => call.shown) }, { depth: null });
      const runOn = (handle) => Promise.all(calls.map((call) => call(handle)));
      t.deepEqual(await runOn(fast), expected, shown);
      t.deepEqual(await store.transaction((tx) => runOn(tx.use(staged))), expected, shown);
      for (const items of [fast, staged])
        t.deepEqual(await items.search().toArray(), await slow.search().toArray(), shown);
    }
    t.deepEqual((await store.verify()).problems, []);
  });
}

test('a call with too many index entries, or an aborted one, fails alone', async (t) => {
  const items = await collectionOf([{ n: 0 }], { indexes: [{ fields: ['a', 'b'] }] });
  const [list, controller] = [times(101, (at) => at), new AbortController()];
  const gate = {};
  const held = await store.collection(items.name, {
    schema: z.any().refine(() => new Promise((open) => (gate.resolve = open))),
  });
  const calls = [
    held.set('1', { n: 0 }),
    items.update({}, { $inc: { n: 1 } }),
    items.update({}, { $set: { a: list, b: list } }),
    items.update({}, { $inc: { n: 10 } }, { signal: controller.signal }),
    items.update({}, { $inc: { n: 100 } }),
  ].map(outcomeOf);
  controller.abort();
  t.is(await calls[3], 'ABORTED');
  gate.resolve(true);
  t.deepEqual(
    [await Promise.all(calls), await items.get('1')],
    [[undefined, 1, 'TOO_LARGE', 'ABORTED', 1], { n: 101 }],
  );
});

test('a transaction runs again only if an operator has touched what it read', async (t) => {
  const items = await collectionOf([{ kind: 'a' }, { kind: 'b' }]);
  const runsBeside = async (change) => {
    let runs = 0;
    await store.transaction(async (tx) => {
      await tx.use(items).count({ kind: 'a' });
      if (runs++ === 0) await Promise.all(times(3, () => items.update({ kind: 'b' }, change)));
      await tx.use(items).insert({});
    });
    return runs;
  };
  t.deepEqual([await runsBeside({ $inc: { n: 1 } }), await runsBeside({ $set: { kind: 'a' } })], [1, 2]);
});

test('updates that were called before a drop are made, and later ones are refused', async (t) => {
  const items = await collectionOf([{ n: 0 }]);
  const increase = () => outcomeOf(items.update({}, { $inc: { n: 1 } }));
  const calls = [increase(), increase(), items.drop(I_KNOW_WHAT_I_AM_DOING), increase()];
  t.deepEqual(await Promise.all(calls), [1, 1, undefined, 'NOT_FOUND']);
});
