import test from 'ava';
import { Readable } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { startOpener } from '../support/openers.ts';
import { collect, MIB, openStore, temporaryDirectory } from '../support/stores.ts';

async function joinOwner(t, ownerOptions = {}, options = {}) {
  const path = temporaryDirectory(t);
  const owner = await startOpener(t, path, { shards: 2, ...ownerOptions });
  return { owner, store: await openStore(t, { shared: true, ...options }, path) };
}

const WAYS_TO_LEAVE = {
  closes: (owner) => owner.run((store) => store.close()),
  'runs out of work': (owner) => (owner.child.stdin.end(), owner.exited),
};

for (const [way, leave] of Object.entries(WAYS_TO_LEAVE)) {
  test.serial(`when the owner ${way}, no call fails and none is doubled`, async (t) => {
    const { owner, store } = await joinOwner(t);
    const [keys, log, tree] = [await store.keyspace('k'), await store.log('l'), await store.fileTree('t')];
    const items = await store.collection('items', { indexes: ['step'] });
    await items.insert({ step: -1, updates: 0 });
    const calls = {
      append: (step) => log.append(String(step)),
      insert: (step) => items.insert({ step }),
      update: () => items.update({ step: -1 }, (item) => void item.updates++),
      transaction: () =>
        store.transaction(async (tx) =>
          tx.use(keys).put('runs', ((await tx.use(keys).get('runs')) ?? 0) + 1),
        ),
      block: (step) => store.blocks.write(String(step)),
      file: (step) => tree.create(`file-${step}`),
      search: async () => t.is((await items.search({ step: -1 }).toArray()).length, 1),
    };
    let hasLeft = false;
    const done = {};
    const load = Object.entries(calls).map(async ([name, call]) => {
      // The last call is made after the owner has gone.
      for (let step = 0, isLast = false; !isLast; done[name] = ++step) {
        isLast = hasLeft;
        await call(step);
      }
    });
    await keys.put('the load has begun', 1);
    await leave(owner);
    hasLeft = true;
    await Promise.all(load);

    const appended = (await collect(log.entries())).map(({ data }) => Number(data));
    t.deepEqual(appended, [...Array(done.append).keys()]);
    t.is(await items.count(), done.insert + 1);
    t.is((await items.find({ step: -1 })).updates, done.update);
    t.is(await keys.get('runs'), done.transaction);
    t.is((await collect(store.blocks.keys())).length, done.block);
    t.is((await tree.all()).length, done.file);
  });
}

for (const [way, leave] of Object.entries({ closes: WAYS_TO_LEAVE.closes, dies: (owner) => owner.kill() })) {
  test.serial(`when the owner ${way}, long work is CONFLICT and followers go on`, async (t) => {
    const { owner, store } = await joinOwner(t);
    const [keys, log] = [await store.keyspace('k'), await store.log('l')];
    await keys.batch(
      Array.from({ length: 20_000 }, (_, key) => ({ type: 'put', key: `${key}`, value: key })),
    );
    const big = await store.blocks.write(Buffer.alloc(16 * MIB));
    const follower = log.entries({ follow: true })[Symbol.asyncIterator]();
    const followed = follower.next();
    const snapshot = store.snapshot().use(keys);
    const [entries, download] = [keys.entries(), store.blocks.readStream(big)].map((each) =>
      each[Symbol.asyncIterator](),
    );
    const source = new Readable({ read() {} });
    const upload = t.throwsAsync(store.blocks.writeStream(source), {
      code: way === 'dies' ? 'OUTCOME_UNKNOWN' : 'CONFLICT',
    });
    await Promise.all([snapshot.get('1'), entries.next(), download.next()]);

    await leave(owner);
    await upload;
    t.true(source.destroyed);
    await t.throwsAsync(snapshot.get('1'), { code: 'CONFLICT', message: /owner of the shared store/ });
    for (const iterator of [entries, download])
      await t.throwsAsync(collect({ [Symbol.asyncIterator]: () => iterator }), { code: 'CONFLICT' });
    await log.append('after');
    t.is(String((await followed).value.data), 'after');
    t.deepEqual(await collect(store.blocks.keys()), [big]);
    await follower.return();
  });
}

test.serial('when the owner dies, reads are repeated and a write in flight is OUTCOME_UNKNOWN', async (t) => {
  const { owner, store } = await joinOwner(t);
  const keys = await store.keyspace('k');
  await keys.put('key', 'acknowledged');
  await owner.stop();
  const reads = Promise.all([
    keys.get('key'),
    collect(keys.keys()),
    store.transaction((tx) => tx.use(keys).get('key')),
  ]);
  const write = t.throwsAsync(keys.put('key', 'in flight'), { code: 'OUTCOME_UNKNOWN' });
  await nextTurn();
  await owner.kill();
  await write;
  t.deepEqual(await reads, ['acknowledged', ['key'], 'acknowledged']);
  await store.flush();
});

test.serial('flush reports the buffered writes that a dead owner may have lost', async (t) => {
  const buffered = { durability: 'buffered', flushIntervalMs: 3_600_000 };
  const { owner, store } = await joinOwner(t, buffered, buffered);
  const durable = await openStore(t, { shared: true }, store.path);
  const key = await durable.blocks.write('synced for an opener that asks for that');
  await store.blocks.write('buffered');
  await owner.kill();
  await t.throwsAsync(store.flush(), { code: 'OUTCOME_UNKNOWN', message: /buffered writes may be lost/ });
  await durable.flush();
  t.truthy(await durable.blocks.read(key));
  const { action } = await t.throwsAsync(store.flush(), { code: 'OUTCOME_UNKNOWN' });
  await store.uncorrupt(action);
  await store.flush();
});

test.serial('an opener that never flushes hears of lost writes, and is warned as it ends', async (t) => {
  const buffered = { shards: 2, durability: 'buffered', flushIntervalMs: 3_600_000 };
  const path = temporaryDirectory(t);
  const [owner, writer] = [await startOpener(t, path, buffered), await startOpener(t, path, buffered)];
  await writer.run(async (store) => {
    globalThis.failure = new Promise((resolve) => store.on('failure', resolve));
    await store.blocks.write('buffered');
  });
  await owner.kill();
  t.is(await writer.run(async () => (await globalThis.failure).code), 'OUTCOME_UNKNOWN');
  writer.child.stdin.end();
  t.regex((await writer.exited).errors, /Warning: Buffered writes may be lost/);
});
