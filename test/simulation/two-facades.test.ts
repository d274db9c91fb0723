import test from 'ava';
import { I_KNOW_WHAT_I_AM_DOING as CONFIRM } from '../../src/main/input.ts';
import { Store } from '../../src/main/store.ts';
import { stillWorld } from './scenes.ts';

async function openTwo() {
  const world = await stillWorld({ shards: 2 });
  return [world.store, new Store(world.process.link)];
}

test('two facades on one link give out each id once, and keep a value unique', async (t) => {
  const indexes = [{ fields: ['n'], unique: true }];
  const handles = await Promise.all((await openTwo()).map((store) => store.collection('c', { indexes })));
  const inserts = Array.from({ length: 40 }, (_, n) => handles[n % 2].insert({ n: n >> 1 }));
  const outcomes = await Promise.allSettled(inserts);
  t.deepEqual(
    outcomes.map(({ reason }) => reason?.code),
    outcomes.map((_, n) => (n % 2 === 0 ? undefined : 'DUPLICATE')),
  );
  const ids = await Promise.all(handles.map((handle, n) => handle.insert({ n: 100 + n })));
  t.deepEqual([await handles[1].get(ids[0]), await handles[0].get(ids[1])], [{ n: 100 }, { n: 101 }]);
  await handles[0].drop(CONFIRM);
  await t.throwsAsync(handles[1].count(), { code: 'NOT_FOUND' });
});

test('the transactions of two facades are serializable', async (t) => {
  const stores = await openTwo();
  const handles = await Promise.all(stores.map((store) => store.collection('c')));
  const append = (n) =>
    stores[n % 2].transaction(async (tx) => {
      const numbers = tx.use(handles[n % 2]);
      await numbers.insert(await numbers.count());
    });
  await Promise.all(Array.from({ length: 10 }, (_, n) => append(n)));
  t.deepEqual((await handles[0].search().toArray()).sort(), [0, 1, 2, 3, 4, 5, 6, 7, 8, 9]);
});

test('each facade hears and follows what the other appends to a log', async (t) => {
  const logs = await Promise.all((await openTwo()).map((store) => store.log('log')));
  const heard = logs.map(() => []);
  for (const [index, log] of logs.entries()) log.on('write', ({ size }) => heard[index].push(size));
  const following = logs.map(async (log) => {
    const items = [];
    for await (const { data } of log.entries({ follow: true })) items.push(String(data));
    return items;
  });
  await logs[0].append('a');
  await logs[1].append('bb');
  await logs[1].close();
  t.deepEqual(await Promise.all(following), [
    ['a', 'bb'],
    ['a', 'bb'],
  ]);
  t.deepEqual(heard, [
    [1, 2],
    [1, 2],
  ]);
});
