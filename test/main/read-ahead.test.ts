import test from 'ava';
import { AS_CLIENT } from '../support/as-client.ts';
import { openStore } from '../support/stores.ts';

const COUNT = 100;
const VALUE = Buffer.alloc(300_000, 7);
const PAGE_ITEMS = 3;
/** An owner joins a scan's pages into one answer, for a few milliseconds or until it has 64 items. */
const MOST_IN_A_TURN = { log: PAGE_ITEMS, keyspace: AS_CLIENT ? 63 + PAGE_ITEMS : PAGE_ITEMS };

/** Reads more slowly than the shard answers, and counts the items read in each turn of the event loop. */
async function itemsByTurn(items) {
  const counts = [0];
  const onTurn = () => {
    if (counts.at(-1) > 0) counts.push(0);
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
    t.true(Math.max(...counts) <= MOST_IN_A_TURN[name], `${Math.max(...counts)} items were read in one turn`);
  });
}
