import test from 'ava';
import { openStore } from '../support/stores.ts';

const COUNT = 100;
const VALUE = Buffer.alloc(300_000, 7);

/** Reads more slowly than the shard answers, and counts the items read in each turn of the event loop. */
async function itemsByTurn(items) {
  const counts = [0];
  const onTurn = () => {
    counts.push(0);
    immediate = setImmediate(onTurn);
  };
  let immediate = setImmediate(onTurn);
  const pause = new Int32Array(new SharedArrayBuffer(4));
  const iterator = items[Symbol.asyncIterator]();
  while (!(await iterator.next()).done) {
    counts[counts.length - 1]++;
    Atomics.wait(pause, 0, 0, 3);
  }
  clearImmediate(immediate);
  return counts;
}

const SOURCES = {
  async log(store) {
    const log = await store.log('events');
    await Promise.all(Array.from({ length: COUNT }, () => log.append(VALUE)));
    return log.entries();
  },
  async keyspace(store) {
    const keyspace = await store.keyspace('values');
    await Promise.all(Array.from({ length: COUNT }, (_, key) => keyspace.put(String(key), VALUE)));
    return keyspace.entries();
  },
};

for (const [name, fill] of Object.entries(SOURCES)) {
  test.serial(`a slow reader of a ${name} lets the event loop turn between pages`, async (t) => {
    const store = await openStore(t, { shards: 1 });
    const counts = await itemsByTurn(await fill(store));
    t.is(
      counts.reduce((sum, count) => sum + count),
      COUNT,
    );
    t.true(Math.max(...counts) <= 3, `${Math.max(...counts)} items were read in one turn`);
  });
}
