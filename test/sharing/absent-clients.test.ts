import test from 'ava';
import { eventually, startOpener } from '../support/openers.ts';
import { slowTest } from '../support/run-size.ts';
import { collect, diskBytes, MIB, openStore } from '../support/stores.ts';

/** Starts a snapshot, a transaction, an upload and an insert that has the collection to itself, and ends none. */
async function holdEverything(store) {
  const keys = await store.keyspace('k');
  const outcomes = (globalThis.outcomes = []);
  const note = (work) =>
    outcomes.push(
      work.then(
        () => 'done',
        ({ code }) => code,
      ),
    );
  const released = new Promise((resolve) => (globalThis.release = resolve));
  globalThis.snapshot = store.snapshot();
  await new Promise((isHolding) =>
    note(
      store.transaction(async (tx) => {
        await tx.use(keys).put('half', 1);
        await tx.blocks.write(Buffer.alloc(2 ** 23));
        isHolding();
        await released;
      }),
    ),
  );
  await new Promise((isHolding) => {
    async function* parts() {
      for (let part = 0; part < 4; part++) yield Buffer.alloc(2 ** 22);
      isHolding();
      await released;
    }
    note(store.blocks.writeStream(parts()));
  });
  const validate = () => released.then(() => ({ value: 'late' }));
  note((await store.collection('items', { schema: { '~standard': { validate } } })).insert('late'));
  await keys.get('all this has arrived');
}

async function withHoldingClient(t) {
  const store = await openStore(t, { shared: true, shards: 2 });
  const [keys, items] = [await store.keyspace('k'), await store.collection('items')];
  const client = await startOpener(t, store.path);
  await client.run(holdEverything);
  t.true((await store.stats()).snapshots.open > 0);
  t.true(diskBytes(store.path) > 12 * MIB);
  return { store, keys, items, client };
}

test.serial('a client that dies leaves no lock, draft, snapshot or half a transaction', async (t) => {
  const { store, keys, items, client } = await withHoldingClient(t);
  const behind = items.insert('behind it');
  await client.kill();
  await behind;
  await eventually(async () => (await store.stats()).snapshots.open === 0);
  t.deepEqual(await items.search().toArray(), ['behind it']);
  t.deepEqual([await keys.count(), await collect(store.blocks.keys())], [0, []]);
  await eventually(async () => (await store.dataFiles.compactAll(), diskBytes(store.path) < 4 * MIB));
});

slowTest(
  'a stopped client is cut off once it holds others up, and goes on when it is continued',
  async (t) => {
    const { keys, items, client } = await withHoldingClient(t);
    await client.stop();
    await items.insert('behind it');
    client.child.kill('SIGCONT');
    const outcomes = await client.run(() => (globalThis.release(), Promise.all(globalThis.outcomes)));
    t.deepEqual(outcomes, ['done', 'CONFLICT', 'CONFLICT']);
    t.deepEqual([await items.search().toArray(), await keys.get('half')], [['behind it'], 1]);
  },
);
