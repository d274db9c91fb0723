import test from 'ava';
import { readFileSync } from 'node:fs';
import { eventually, startOpener } from '../support/openers.ts';
import { slowTest } from '../support/run-size.ts';
import { collect, diskBytes, MIB, openStore, temporaryDirectory } from '../support/stores.ts';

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

for (const kind of ['blocks', 'values']) {
  slowTest(
    `a client that does not read the ${kind} that it asks for costs the owner little memory`,
    async (t) => {
      const path = temporaryDirectory(t);
      const [owner, client] = [await startOpener(t, path, { shards: 2 }), await startOpener(t, path)];
      const key = await owner.run(async (store, kind) => {
        if (kind === 'blocks') return store.blocks.write(Buffer.alloc(2 ** 21));
        await (await store.keyspace('k')).put('key', Buffer.alloc(2 ** 21));
        return 'key';
      }, kind);
      const before = await owner.run(() => process.memoryUsage.rss());
      const reading = client.run(async (store, key) => {
        const keys = await store.keyspace('k');
        const read = () => (key === 'key' ? keys.get(key) : store.blocks.read(key));
        const reads = Array.from({ length: 500 }, () => read().then(({ length }) => length));
        setImmediate(() => process.kill(process.pid, 'SIGSTOP'));
        return (await Promise.all(reads)).reduce((sum, length) => sum + length);
      }, key);
      await eventually(() => /\) T /.test(readFileSync(`/proc/${client.child.pid}/stat`, 'utf8')));

      // These take as long as it would take to answer all of the client's reads.
      const peak = await owner.run(async (store, key) => {
        const keys = await store.keyspace('k');
        for (let read = 0; read < 500; read++) await (key === 'key' ? keys.get(key) : store.blocks.read(key));
        return process.resourceUsage().maxRSS * 1024;
      }, key);
      t.true(peak - before < 400 * MIB, `the owner has grown by ${(peak - before) / MIB} MiB`);
      client.child.kill('SIGCONT');
      t.is(await reading, 1000 * MIB);
    },
  );
}
