// Random writes, sweeps and crashes on a collection with an expiry, against a list from which records simply vanish.
import test from 'ava';
import { isDeepStrictEqual } from 'node:util';
import { quickOrAll } from '../support/run-size.ts';
import { collect } from '../support/stores.ts';
import { HOUR_MS, stopClock } from './clock.ts';
import { carryOn, stillWorld } from './scenes.ts';
import { checkTables } from './table-audit.ts';

const OPTIONS = {
  indexes: ['g', { fields: ['k'], unique: true }],
  expiry: { field: 'at', afterMs: HOUR_MS },
};
const DUPLICATE = 'DUPLICATE';

/** `run` makes a call, and `apply` does the same to the list. Both give its result. */
function pickWrite(random, clock) {
  const [k, other, g] = [random.below(6), random.below(6), random.below(2)];
  const at = random.chance(0.1) ? null : clock.inHours(random.between(-1, 2));
  const find = (list, key) => list.find((item) => item.k === key);
  const insert = (keys) => ({
    run: async (items) => (await items.insertMany(keys.map((k) => ({ k, g, n: 0, at })))).length,
    apply(list) {
      if (keys.some((key) => find(list, key))) return DUPLICATE;
      list.push(...keys.map((k) => ({ k, g, n: 0, at })));
      return keys.length;
    },
  });
  const rename = (change) => ({
    run: (items) => items.update({ k }, change),
    apply(list) {
      if (find(list, k) === undefined) return 0;
      if (other !== k && find(list, other)) return DUPLICATE;
      Object.assign(find(list, k), { k: other, at });
      return 1;
    },
  });
  const upsert = {
    run: (items) => items.update({ k }, { $inc: { n: 1 }, $set: { at, g } }, { upsert: true }),
    apply(list) {
      if (find(list, k) === undefined) list.push({ k, n: 0 });
      Object.assign(find(list, k), { at, g }).n++;
      return 1;
    },
  };
  const touchGroup = {
    run: (items) => items.update({ g }, { $inc: { n: 1 } }),
    apply: (list) => list.filter((item) => item.g === g).map((item) => item.n++).length,
  };
  const remove = {
    run: async (items) => (await items.remove({ k })).length,
    apply: (list) => (find(list, k) ? list.splice(list.indexOf(find(list, k)), 1).length : 0),
  };
  const renames = [rename({ $set: { k: other, at } }), rename((item) => ({ ...item, k: other, at }))];
  return random.pick([insert([k]), insert([k, (k + 1) % 6]), upsert, upsert, touchGroup, remove, ...renames]);
}

async function checkReads(t, items, list) {
  const [group, byKey] = [list.filter(({ g }) => g === 0), list.toSorted((a, b) => b.k - a.k)];
  t.deepEqual(await collect(items), list);
  t.deepEqual(await collect(items.search({ g: 0 })), group);
  t.deepEqual(await collect(items.search({}, { sort: { k: -1 }, limit: 2 })), byKey.slice(0, 2));
  t.deepEqual([await items.count(), await items.count({ g: 0 })], [list.length, group.length]);
}

for (let seed = 1; seed <= quickOrAll(3, 30); seed++) {
  test.serial(`records expire as in the model, through sweeps and crashes, with seed ${seed}`, async (t) => {
    const [clock, world] = [stopClock(t), await stillWorld({ shards: 1 + (seed % 3) }, {}, seed)];
    const { random } = world;
    const unexpired = (list) => list.filter(({ at }) => at === null || at.getTime() + HOUR_MS > clock.now);
    const outcomeOf = (call) =>
      call.catch((error) => (error.code === DUPLICATE ? DUPLICATE : Promise.reject(error)));
    let [items, list] = [await world.store.collection('items', OPTIONS), []];
    const applyAll = (writes) =>
      writes.map(({ apply }) => {
        const result = apply(list);
        list = unexpired(list);
        return result;
      });

    for (let round = 0; round < 60; round++) {
      if (random.chance(0.4)) clock.now += HOUR_MS;
      list = unexpired(list);
      const writes = Array.from({ length: random.between(1, 6) }, () => pickWrite(random, clock));
      const runAll = (view) => Promise.all(writes.map(({ run }) => outcomeOf(run(view))));
      const mayCrash = random.chance(0.15);
      if (mayCrash) world.process.crashAfter(random.below(20));
      // Opening starts a sweep, which the writes then meet.
      if (mayCrash || random.chance(0.2)) await world.survive(world.store.collection('items'));

      if (mayCrash) {
        const before = structuredClone(list);
        applyAll(writes.slice(0, 1));
        const result = await world.survive(outcomeOf(writes[0].run(items)));
        await world.losePower();
        items = await (await world.reopen()).collection('items');
        if (result === undefined && isDeepStrictEqual(await collect(items), before)) list = before;
      } else if (random.chance(0.3)) {
        const expected = applyAll(writes);
        await world.store.transaction(async (tx) => {
          t.deepEqual(await runAll(tx.use(items)), expected);
          await checkReads(t, tx.use(items), list);
        });
      } else {
        t.deepEqual(await runAll(items), applyAll(writes));
      }
      await checkReads(t, items, list);
      await carryOn(world);
    }
    await world.store.collection('items', { expiry: null });
    await checkReads(t, items, list);
    await checkTables(world.process.engine);
  });
}
