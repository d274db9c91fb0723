import test from 'ava';
import { SortedFile } from '../../src/workers/lsm/sorted-file.ts';
import { settle, stillWorld, TINY_TABLES } from '../simulation/scenes.ts';
import { MIB } from '../support/stores.ts';

const keyOf = (number) => (Math.imul(number, 0x9e3779b1) >>> 0).toString(16);
const keysFrom = (first, count) => Array.from({ length: count }, (_, offset) => keyOf(first + offset));

async function fill(world, keyspace, from, to, step) {
  for (let first = from; first < to; first += step) {
    await keyspace.batch(keysFrom(first, step).map((key) => ({ type: 'put', key, value: 1 })));
    await settle(world);
  }
}

test.serial('a new key is not sought in the files that were written since the opening', async (t) => {
  const world = await stillWorld({ shards: 1 }, TINY_TABLES);
  const keyspace = await world.store.keyspace('k');
  const { find } = SortedFile.prototype;
  let sought = 0;
  t.teardown(() => (SortedFile.prototype.find = find));
  SortedFile.prototype.find = function (...args) {
    sought++;
    return find.apply(this, args);
  };
  await fill(world, keyspace, 0, 500, 50);
  t.true(sought < 10);
  t.is(await keyspace.get(keyOf(0)), 1);
  t.true(sought > 0);
});

test.serial('every key is found after an opening, and after the filter has started over', async (t) => {
  // The filter of so little memory takes about 25,000 keys.
  const world = await stillWorld({ shards: 1, memoryBytes: MIB });
  await fill(world, await world.store.keyspace('k'), 0, 4000, 1000);
  await world.store.close();
  world.store = await world.start().open(world.options);
  const keyspace = await world.store.keyspace('k');
  const areAllFound = async (reads, count) => !(await reads.getMany(keysFrom(0, count))).includes(undefined);
  await fill(world, keyspace, 4000, 10_000, 1000);
  t.true(await areAllFound(keyspace, 10_000));
  await fill(world, keyspace, 10_000, 36_000, 1000);
  t.true(await areAllFound(keyspace, 36_000));
  await fill(world, keyspace, 0, 36_000, 4000);
  t.is(await keyspace.count(), 36_000);
});
