import test from 'ava';
import { SortedFile } from '../../src/workers/lsm/sorted-file.ts';
import { settle, stillWorld, TINY_TABLES } from '../simulation/scenes.ts';

const COUNT = 1200;
const nameOf = (number) => `name ${(number * 7919) % COUNT}.`;

/** The names are spread over several runs, whose files have many index pages. */
async function scene() {
  const tuning = { ...TINY_TABLES, writeBufferBytes: 20_000, sortedFileBytes: 20_000 };
  const world = await stillWorld({ shards: 1 }, tuning);
  const people = await world.store.collection('people', { indexes: ['name'] });
  for (let first = 0; first < COUNT; first += 40) {
    await people.insertMany(Array.from({ length: 40 }, (_, offset) => ({ name: nameOf(first + offset) })));
    await settle(world);
  }
  return { world, people };
}

test.serial('a search for a value opens only the files that have it', async (t) => {
  const { people } = await scene();
  const { cursor } = SortedFile.prototype;
  let opened = 0;
  t.teardown(() => (SortedFile.prototype.cursor = cursor));
  SortedFile.prototype.cursor = function (...args) {
    opened++;
    return cursor.apply(this, args);
  };
  for (let number = 0; number < 200; number++) t.is(await people.count({ name: `${nameOf(number)}?` }), 0);
  t.true(opened < 20, `${opened} files were opened`);
  await people.count({ name: { $gte: 'name 5', $lt: 'name 6' } });
  t.true(opened > 0);
});

test.serial('filters hide no entry: none at the start of an index page, and no tombstone', async (t) => {
  const { world, people } = await scene();
  const isRemoved = (number) => number % 10 === 0;
  for (let number = 0; number < COUNT; number += 10) await people.remove({ name: nameOf(number) });
  // These push the tombstones into a file.
  await people.insertMany(Array.from({ length: 150 }, () => ({ name: 'other' })));
  await people.insert({ name: 'other' });
  await settle(world);
  for (let number = 0; number < COUNT; number++)
    t.is(await people.count({ name: nameOf(number) }), isRemoved(number) ? 0 : 1, nameOf(number));
  t.is(await people.count({ name: 'other' }), 151);
});
