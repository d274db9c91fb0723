// Like calls in a row go to the owner together, and each must behave as if it had gone alone.
import test from 'ava';
import { KeyedTable } from '../../../src/coordinator/tables/keyed-table.ts';
import { KIB, MIB } from '../../../src/protocol/limits.ts';
import { hashKey } from '../../../src/protocol/tables/keys.ts';
import { Service } from '../../../src/sharing/owner/service.ts';
import { Random } from '../../support/random.ts';
import { quickOrAll } from '../../support/run-size.ts';
import { patch } from './patches.ts';
import { withOneClient } from './recording.ts';
import { DEATHS } from './scenes.ts';
import { sweepShared } from './sweep.ts';

const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));
const codeOf = (call) => call.then(() => 'done').catch(({ code }) => code);

/** Gets form runs only once one has been answered. */
async function keyspaceWithRuns(store, options) {
  const keys = await store.keyspace('k', options);
  await keys.get('absent');
  return keys;
}

test.serial('the owner sees a thousand puts, gets or inserts as a few dozen calls', (t) =>
  withOneClient(async ({ main: { store } }) => {
    const [keys, items] = [await keyspaceWithRuns(store), await store.collection('c')];
    const { onCall } = Service.prototype;
    let calls = 0;
    function count(frame) {
      calls++;
      onCall.call(this, frame);
    }
    t.teardown(patch([Service.prototype, { onCall: count }]));
    await Promise.all(times(1000, (n) => keys.put(`${n}`, n)));
    t.deepEqual(await Promise.all(times(1001, (n) => keys.get(`${n}`))), [...times(1000, Number), undefined]);
    const ids = await Promise.all(times(1000, (n) => items.insert({ n })));
    t.true(calls < 60, `${calls} calls`);
    t.deepEqual(
      await Promise.all(ids.map((id) => items.get(id))),
      times(1000, (n) => ({ n })),
    );
    t.deepEqual(
      await items.search().toArray(),
      times(1000, (n) => ({ n })),
    );
  }),
);

test.serial('writes of all kinds and sizes apply in call order, over several ticks too', (t) =>
  withOneClient(async ({ main: { store }, machine }) => {
    const [random, model] = [new Random(1), new Map()];
    const keys = await store.keyspace('k', { values: 'utf8' });
    for (let round = 0; round < quickOrAll(5, 30); round++) {
      const calls = [];
      for (let step = 0; step < 400; step++) {
        const key = `key ${random.below(20)}`;
        const value = `${round} ${step}`.padEnd(random.chance(0.02) ? 20_000 : 0);
        if (random.chance(0.02)) await machine.clock.sleep(random.below(3) / 10);
        if (random.chance(0.04)) {
          const existed = model.delete(key);
          calls.push(keys.delete(key).then((result) => t.is(result, existed)));
        } else {
          model.set(key, value);
          calls.push(random.chance(0.02) ? keys.batch([{ type: 'put', key, value }]) : keys.put(key, value));
        }
      }
      await Promise.all(calls);
      const all = times(20, (n) => `key ${n}`);
      t.deepEqual(
        await Promise.all(all.map((key) => keys.get(key))),
        all.map((key) => model.get(key)),
      );
    }
  }),
);

test.serial('no insert fails for the one beside it', (t) =>
  withOneClient(async ({ main: { store } }) => {
    const unique = await store.collection('unique', { indexes: [{ fields: ['n'], unique: true }] });
    t.deepEqual(await Promise.all([0, 1, 2, 1, 3].map((n) => codeOf(unique.insert({ n })))), [
      'done',
      'done',
      'done',
      'DUPLICATE',
      'done',
    ]);

    // An index on two arrays has an entry for each pair.
    const pairs = await store.collection('pairs', { indexes: [{ fields: ['a', 'b'] }] });
    const items = times(8, (n) => ({ a: n === 3 ? times(120, Number) : n, b: times(120, Number) }));
    const codes = await Promise.all(items.map((item) => codeOf(pairs.insert(item))));
    t.deepEqual(codes, times(8, () => 'done').with(3, 'TOO_LARGE'));
    t.deepEqual(await pairs.search().toArray(), items.toSpliced(3, 1));
  }),
);

test.serial('the gets of a run that fails are made one by one', (t) =>
  withOneClient(async ({ main: { store } }) => {
    const keys = await keyspaceWithRuns(store);
    await Promise.all(times(10, (n) => keys.put(`${n}`, n)));
    let refused = 0;
    const getPacked = () => Promise.reject(new Error(`refusal ${++refused}`));
    t.teardown(patch([KeyedTable.prototype, { getPacked }]));
    t.deepEqual(await Promise.all(times(10, (n) => keys.get(`${n}`))), times(10, Number));
    t.is(refused, 1);
  }),
);

test.serial('gets share an answer only as far as the recent values leave it short', (t) =>
  withOneClient(async ({ main: { store } }) => {
    const keys = await store.keyspace('k', { values: 'bytes' });
    const values = {
      small: Buffer.alloc(10, 1),
      medium: Buffer.alloc(64 * KIB, 2),
      large: Buffer.alloc(200 * KIB, 3),
    };
    for (const [key, value] of Object.entries(values)) await keys.put(key, value);
    const { getPacked } = KeyedTable.prototype;
    let longest;
    function measure(stripes) {
      longest = Math.max(longest, stripes[0].count);
      return getPacked.call(this, stripes);
    }
    t.teardown(patch([KeyedTable.prototype, { getPacked: measure }]));
    const longestRun = async (key, count) => {
      longest = 0;
      const found = await Promise.all(times(count, () => keys.get(key)));
      t.true(found.every((value) => value.equals(values[key])));
      return longest;
    };
    t.is(await longestRun('large', 8), 0, 'before any value is known');
    t.is(await longestRun('large', 8), 0);
    await longestRun('small', 100);
    t.is(await longestRun('small', 200), 128);
    await longestRun('medium', 8);
    const medium = await longestRun('medium', 100);
    t.true(medium > 1 && medium * 64 * KIB <= 2 * MIB, `${medium} gets`);
  }),
);

test.serial("a shard that fails its gets of a run leaves the others' in their order", (t) =>
  withOneClient(async (world) => {
    const keys = await keyspaceWithRuns(world.main.store);
    const [bad, good] = [0, 1].map((shard) => times(10, String).find((key) => hashKey(key) % 2 === shard));
    await keys.put(good, 'old');
    const [failing] = (await world.machine.tenure.owner.link.keyspace('k', {})).engine.shards;
    // It fails only once the put has been applied.
    failing.query = () => world.machine.clock.sleep(50).then(() => Promise.reject(new Error('damaged')));
    const calls = [keys.get(good), codeOf(keys.get(bad)), keys.get(good), keys.put(good, 'new')];
    const [first, failure, second] = await Promise.all(calls);
    delete failing.query;
    t.deepEqual([first, second], ['old', 'old']);
    t.not(failure, 'done');
  }),
);

test.serial('a close finishes the run that is being filled', (t) =>
  withOneClient(async (world) => {
    const client = await world.join();
    const keys = await client.store.keyspace('k');
    await Promise.all([...times(200, (n) => keys.put(`${n}`, n)), world.machine.close(client)]);
    t.is(await (await world.main.store.keyspace('k')).count(), 200);
  }),
);

test.serial('a close waits for the gets of a run that fails', (t) =>
  withOneClient(async (world) => {
    const client = await world.join();
    const keys = await keyspaceWithRuns(client.store);
    const getPacked = () => world.machine.clock.sleep(50).then(() => Promise.reject(new Error('refused')));
    t.teardown(patch([KeyedTable.prototype, { getPacked }]));
    const gets = Promise.all(times(3, () => keys.get('key')));
    await world.machine.close(client);
    t.deepEqual(await gets, [undefined, undefined, undefined]);
  }),
);

test.serial('a put that has to wait for a transaction holds back the later puts of its run', (t) =>
  withOneClient(async (world) => {
    const [{ store }, { clock }] = [world.main, world.machine];
    const keys = await store.keyspace('k');
    const [data, flag] = [1, 0].map((shard) => times(10, String).find((key) => hashKey(key) % 2 === shard));
    const watch = (await world.machine.tenure.owner.link.keyspace('k', {})).watches.open();
    watch.reads.push({ isTouchedBy: (key) => key === data });
    let endCommit;
    watch.holdFor(new Promise((resolve) => (endCommit = resolve)));
    const puts = Promise.all(['first', data, flag].map((key) => keys.put(key, 1)));
    await clock.quiet();
    t.deepEqual(await keys.getMany(['first', data, flag]), [1, undefined, undefined]);
    endCommit();
    await puts;
  }),
);

const ENDS = {
  dies: [DEATHS['the owner'], ['done', 'OUTCOME_UNKNOWN']],
  closes: [(world, { owner }) => world.closeClient(owner), ['done']],
};

for (const [way, [upset, expected]] of Object.entries(ENDS)) {
  test.serial(`each write of a run happens once or not at all if the owner ${way} at any step`, async (t) => {
    const act = async (world, { caller: { store } }) => {
      const [keys, items] = [await store.keyspace('k'), await store.collection('c')];
      const outcomes = await Promise.all([
        ...times(8, (n) => codeOf(keys.put(`${n}`, n))),
        ...times(8, (n) => codeOf(items.insert(8 + n))),
      ]);
      const values = (await keys.getMany(times(8, String))).filter((n) => n !== undefined);
      const found = [...values, ...(await items.search().toArray())];
      t.deepEqual(
        found,
        [...new Set(found)].sort((a, b) => a - b),
      );
      t.deepEqual(
        times(16, Number).filter((n) => outcomes[n] === 'done' && !found.includes(n)),
        [],
      );
      return outcomes;
    };
    const outcomes = await sweepShared({ act, upset, stride: quickOrAll(7, 1) });
    t.deepEqual(new Set(outcomes.flat()), new Set(expected));
  });
}
