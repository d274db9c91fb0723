import test from 'ava';
import { RecordReader } from '../../src/workers/records/reader.ts';
import { stillWorld } from './scenes.ts';

const COUNT = 2000;

/** Counts the records and the index entries that the shards visit. */
function countVisits(t) {
  const counter = { visits: 0 };
  const counted =
    (visit) =>
    (...args) => (counter.visits++, visit(...args));
  const { find, stepRecords, stepEntries } = RecordReader.prototype;
  t.teardown(() => Object.assign(RecordReader.prototype, { find, stepRecords, stepEntries }));
  Object.assign(RecordReader.prototype, {
    find(number) {
      return counted(find.bind(this))(number);
    },
    stepRecords(from, visit) {
      return stepRecords.call(this, from, counted(visit));
    },
    stepEntries(table, range, reverse, visit) {
      return stepEntries.call(this, table, range, reverse, counted(visit));
    },
  });
  return counter;
}

test('a deep page reads about as little as the first, among ties too', async (t) => {
  const { store } = await stillWorld({ shards: 2 });
  const items = await store.collection('items', { indexes: ['n', 'kind', { fields: ['all', 'n'] }] });
  await items.insertMany(
    Array.from({ length: COUNT }, (_, n) => ({ n: (n * 7) % COUNT, kind: n % 3, all: 1 })),
  );
  const counter = countVisits(t);
  for (const [filter, sort] of [
    [{}, {}],
    [{ kind: 1 }, {}],
    ...[1, -1].flatMap((direction) => [
      [{}, { n: direction }],
      [{}, { kind: direction }],
      [{ all: 1, n: { $gt: 5 } }, { n: direction }],
    ]),
  ]) {
    const { next } = await items.page(filter, { sort, limit: Math.floor(0.8 * (await items.count(filter))) });
    const visitsOf = async (after) => {
      counter.visits = 0;
      t.is((await items.page(filter, { sort, limit: 10, after })).entries.length, 10);
      return counter.visits;
    };
    const [first, deep] = [await visitsOf(undefined), await visitsOf(next)];
    t.true(
      first >= 10 && first < 150 && deep <= 1.5 * first,
      `${JSON.stringify([filter, sort])}: ${first}, ${deep}`,
    );
  }
});
