import test from 'ava';
import { FileBuilder } from '../../src/workers/lsm/file-builder.ts';
import { IndexBuilder } from '../../src/workers/lsm/index-page.ts';
import { RecentKeys } from '../../src/workers/lsm/recent-keys.ts';
import { quickOrAll } from '../support/run-size.ts';
import { stillWorld, TINY_TABLES } from './scenes.ts';
import { checkTables } from './table-audit.ts';
import { World } from './world.ts';

test.serial('an indexed search finds the records in sorted files whose filters have no stems', async (t) => {
  const [{ addStem }, { finish }] = [IndexBuilder.prototype, FileBuilder.prototype];
  const restore = () => {
    IndexBuilder.prototype.addStem = addStem;
    FileBuilder.prototype.finish = finish;
  };
  t.teardown(restore);
  IndexBuilder.prototype.addStem = () => {};
  FileBuilder.prototype.finish = async function (...args) {
    return { ...(await finish.apply(this, args)), hasStems: false };
  };
  const world = await stillWorld({ shards: 1 }, TINY_TABLES);
  const written = await world.store.collection('people', { indexes: ['name'] });
  await written.insertMany(Array.from({ length: 200 }, (_, n) => ({ name: `name ${n}` })));
  await world.store.close();
  restore();

  const people = await (await world.start().open({})).collection('people');
  let found = 0;
  for (let n = 0; n < 200; n++) found += await people.count({ name: `name ${n}` });
  t.is(found, 200);
});

test.serial('searches for values agree with a model through merges, snapshots and crashes', async (t) => {
  const long = 'x'.repeat(251);
  const values = [null, 0, 1, -1, 2.5, true, '', 'a', 'a\0', 'a\0\0', 'a\0b', 'ab', '\xff'];
  for (const end of ['', 'a', 'aa', 'aa\0', 'aaa', 'aaa\0', 'aaaa', 'aaaab', 'aaaaac'])
    values.push(long + end);
  for (let n = 0; n < 40; n++) values.push(`v${n}`);
  // The filter over recent runs is made to start over often.
  const { startRun } = RecentKeys.prototype;
  t.teardown(() => (RecentKeys.prototype.startRun = startRun));
  RecentKeys.prototype.startRun = function (id) {
    if (id % 7 === 0 && seed % 3 === 0) for (let n = 0; n < 2e6; n++) this.add(0);
    startRun.call(this, id);
  };
  let seed = 0;
  while (seed < quickOrAll(3, 24)) {
    const world = new World(++seed, { shards: 1 + (seed % 2) }, { ...TINY_TABLES });
    const { random } = world;
    world.tuning.writeBufferBytes = random.pick([500, 3000, 20_000]);
    world.tuning.pageBytes = random.pick([32, 128]);
    const model = new Map();
    let [store, items, snapshots] = [];
    const open = async () => {
      store = world.store = await world.start().open(world.options);
      items = await store.collection('items', { indexes: ['a', { fields: ['b', 'c'] }] });
      snapshots = [];
    };
    const make = () => ({
      a: random.chance(0.2) ? [random.pick(values), random.pick(values)] : random.pick(values),
      b: random.pick(values),
      c: random.below(2),
    });
    const check = async (view, map) => {
      const [value, c, all] = [random.pick(values), random.below(2), [...map.values()]];
      const expected = all.filter(({ a }) => [a].flat().includes(value)).length;
      t.is(await view.count({ a: value }), expected, `seed ${seed}`);
      t.is((await view.search({ a: value }).toArray()).length, expected, `seed ${seed}`);
      t.is(await view.count({ b: value, c }), all.filter((i) => i.b === value && i.c === c).length);
      if (map.size === 0) return;
      const id = random.pick([...map.keys()]);
      t.deepEqual(await view.get(id), map.get(id));
    };
    await open();
    for (let step = 0; step < 150; step++) {
      const roll = random.below(100);
      const id = model.size > 0 ? random.pick([...model.keys()]) : undefined;
      if (roll < 45 || id === undefined) {
        const added = Array.from({ length: random.between(1, 12) }, make);
        for (const [at, each] of (await items.insertMany(added)).entries()) model.set(each, added[at]);
      } else if (roll < 85) {
        const b = random.pick(values);
        const c = random.below(2);
        await items.remove({ b, c });
        for (const [each, item] of model) if (item.b === b && item.c === c) model.delete(each);
      } else if (roll < 93) {
        snapshots.push([(await store.snapshot()).use(items), new Map(model)]);
      } else if (roll < 96) {
        await world.losePower();
        await open();
      }
      await check(items, model);
      if (snapshots.length > 0) await check(...random.pick(snapshots));
    }
    await store.close();
    await open();
    await checkTables(world.process.engine, world.tuning);
    await world.kill();
  }
});
