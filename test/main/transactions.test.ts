import test from 'ava';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { PassThrough } from 'node:stream';
import { I_KNOW_WHAT_I_AM_DOING as CONFIRM } from 'shardkeep';
import { borrowStore } from '../support/borrowed-store.ts';
import { Random } from '../support/random.ts';
import { quickOrAll } from '../support/run-size.ts';
import { collect, MIB, reopen } from '../support/stores.ts';

async function setUp(t, options = { shards: 3 }) {
  const store = await borrowStore(t, options);
  const indexes = [{ fields: ['name'], unique: true }];
  return {
    store,
    counters: await store.keyspace('counters'),
    files: await store.collection('files', { indexes }),
  };
}

test.serial('a blob and its record commit together, and only the transaction sees them before', async (t) => {
  const { store, counters, files } = await setUp(t);
  const large = new Random(1).bytes(3 * MIB);
  const id = await store.transaction(async (tx) => {
    const [small, streamed] = await Promise.all([tx.blocks.write('small'), tx.blocks.writeStream([large])]);
    const id = await tx.use(files).insert({ name: 'a', small, streamed });
    await tx.use(counters).put('files', 1);
    t.is(String(await tx.blocks.read(small, { start: 1 })), 'mall');
    t.true(large.subarray(5, 2 * MIB).equals(await tx.blocks.read(streamed, { start: 5, end: 2 * MIB })));
    t.deepEqual([(await tx.use(files).get(id)).name, await tx.use(counters).get('files')], ['a', 1]);
    t.deepEqual(
      [await store.blocks.read(small), await files.get(id), await counters.has('files')],
      [undefined, undefined, false],
    );
    // The promised keys outlive a compaction.
    await store.blocks.batch({
      frees: await Promise.all([1, 2, 3, 4, 5, 6].map(() => store.blocks.write('x'))),
    });
    await store.dataFiles.compactAll();
    return id;
  });
  const reopened = await reopen(t, store);
  const { small, streamed } = await (await reopened.collection('files')).get(id);
  t.is(String(await reopened.blocks.read(small)), 'small');
  t.true(large.equals(await reopened.blocks.read(streamed)));
});

test.serial('a throw after an await rolls everything back and frees the staged blocks', async (t) => {
  const { store, counters, files } = await setUp(t, { shards: 1 });
  const kept = await store.blocks.write('kept');
  const error = new Error('changed my mind');
  const stalled = new PassThrough();
  const body = async (tx) => {
    await tx.blocks.writeStream([Buffer.alloc(2 * MIB)]);
    tx.blocks.writeStream(stalled).catch(() => {});
    await Promise.all([
      tx.blocks.write('x'),
      tx.blocks.free(kept),
      tx.use(files).insert({ name: 'a' }),
      tx.use(counters).put('a', 1),
    ]);
    throw error;
  };
  await t.throwsAsync(store.transaction(body), { is: error });
  t.true(stalled.destroyed);
  t.deepEqual(
    [await collect(store.blocks.keys()), await files.count(), await counters.count()],
    [[kept], 0, 0],
  );
  t.deepEqual(await store.blocks.byteSize(), { usedBytes: 4096, freeBytes: 2 * MIB });
  await files.insert({ name: 'a' });
});

test.serial('calls see the earlier ones of their transaction, awaited or not', async (t) => {
  const { store, counters, files } = await setUp(t);
  const [old, id] = await Promise.all([
    store.blocks.write('old'),
    files.insert({ name: 'a' }),
    counters.put('gone', 1),
  ]);
  const results = await store.transaction(async (tx) => {
    const [keys, records, brief] = [tx.use(counters), tx.use(files), await tx.blocks.write('brief')];
    const seen = await Promise.all([
      keys.delete('gone'),
      keys.delete('gone'),
      keys.put('k', 1),
      keys.has('k'),
      tx.blocks.free(old),
      tx.blocks.free(old),
      tx.blocks.read(old),
      tx.blocks.free(brief),
      tx.blocks.read(brief),
      records.set(id, { name: 'b' }),
      records.get(id),
      records.insert({ name: 'b' }).catch(({ code }) => code),
      records.set('99', {}).catch(({ code }) => code),
      records.delete('99'),
    ]);
    records.insert({ name: 'a' });
    return seen;
  });
  t.deepEqual(results, [
    true,
    false,
    undefined,
    true,
    4096,
    0,
    undefined,
    4096,
    undefined,
    undefined,
    { name: 'b' },
    'DUPLICATE',
    'NOT_FOUND',
    false,
  ]);
  t.deepEqual(await files.search().toArray(), [{ name: 'b' }, { name: 'a' }]);
  t.deepEqual([await collect(store.blocks.keys()), await collect(counters.keys())], [[], ['k']]);
});

test.serial('a handle used after the end is TRANSACTION_ENDED', async (t) => {
  const { store, counters, files } = await setUp(t);
  const [tx, keys, records] = await store.transaction((tx) => [tx, tx.use(counters), tx.use(files)]);
  const late = [
    keys.get('a'),
    keys.put('a', 1),
    records.insert({}),
    records.get('1'),
    tx.blocks.write('x'),
    tx.blocks.free('a:b'),
  ];
  await Promise.all(late.map((call) => t.throwsAsync(call, { code: 'TRANSACTION_ENDED' })));
  t.throws(() => tx.use(counters), { code: 'TRANSACTION_ENDED' });
});

test.serial('64 callers that keep incrementing one counter all succeed', async (t) => {
  const { store, counters } = await setUp(t);
  let runs = 0;
  const increment = async (tx) => {
    runs++;
    await tx.use(counters).put('hot', ((await tx.use(counters).get('hot')) ?? 0) + 1);
  };
  const caller = async () => {
    for (let round = 0; round < 10; round++) await store.transaction(increment);
  };
  await Promise.all(Array.from({ length: 64 }, caller));
  t.is(await counters.get('hot'), 640);
  t.true(runs < 3 * 640, `the body ran ${runs} times`);
});

for (const durability of ['sync', 'buffered']) {
  test.serial(`concurrent ${durability} transfers keep the total, as every audit sees`, async (t) => {
    const { store, counters } = await setUp(t, { shards: 3, durability });
    const random = new Random(1);
    const accounts = [...'abcdefgh'];
    await counters.batch(accounts.map((key) => ({ type: 'put', key, value: 100 })));
    const expected = Object.fromEntries(accounts.map((key) => [key, 100]));
    const transfer = async () => {
      const [[from, to], amount] = [random.sample(accounts, 2), random.between(1, 80)];
      const moved = await store.transaction(async (tx) => {
        const bank = tx.use(counters);
        if ((await bank.get(from)) < amount) return 0;
        await bank.put(to, (await bank.get(to)) + amount);
        await bank.put(from, (await bank.get(from)) - amount);
        return amount;
      });
      expected[from] -= moved;
      expected[to] += moved;
    };
    const audit = () =>
      store.transaction(
        async (tx) => {
          let total = 0;
          for (const key of accounts) total += await tx.use(counters).get(key);
          // A throw that comes of reads from different moments runs the body again.
          if (total !== 800) throw new Error(`the total is ${total}`);
        },
        { retries: Infinity },
      );
    const repeat = async (task) => {
      for (let round = 0; round < quickOrAll(6, 30); round++) await task();
    };
    await Promise.all([repeat(audit), ...Array.from({ length: 16 }, () => repeat(transfer))]);
    t.deepEqual(Object.fromEntries(await collect(counters.entries())), expected);
    t.true(Object.values(expected).every((balance) => balance >= 0));
  });
}

test.serial('there is no write skew: of two who each check the other, one stays on call', async (t) => {
  const { store, counters } = await setUp(t);
  for (let round = 0; round < 30; round++) {
    const [a, b] = [`a${round}`, `b${round}`];
    const leave = (self, other) =>
      store.transaction(
        async (tx) => (await tx.use(counters).has(other)) || tx.use(counters).put(self, 'away'),
      );
    await Promise.all([leave(a, b), leave(b, a)]);
  }
  t.is(await counters.count(), 30);
});

test.serial('of several transactions that free one block, one gets it', async (t) => {
  const { store } = await setUp(t);
  const key = await store.blocks.write('x');
  const freed = await Promise.all([1, 2, 3, 4].map(() => store.transaction((tx) => tx.blocks.free(key))));
  t.deepEqual(freed.sort(), [0, 0, 0, 4096]);
});

test.serial('using the store or another transaction inside the body never hangs', async (t) => {
  const { store, counters, files } = await setUp(t);
  await store.transaction(async (tx) => {
    await tx.use(files).insert({ name: 'outer' });
    await tx.use(counters).put('k', 'outer');
    await counters.put('k', 'direct');
    await store.transaction((inner) => inner.use(counters).put('k', 'inner'));
    await Promise.all([
      files.update({}, () => {}),
      store.flush(),
      store.collection('files', { indexes: ['other'] }),
    ]);
  });
  t.is(await counters.get('k'), 'outer');
  t.is(await files.count({ other: null }), 1);

  let runs = 0;
  const spoilItself = async (tx) => {
    await tx.use(counters).put('copy', await tx.use(counters).get('k'));
    await store.transaction(async (inner) =>
      inner.use(counters).put('k', `${await inner.use(counters).get('k')}${runs++}`),
    );
  };
  await t.throwsAsync(store.transaction(spoilItself, { retries: 3 }), { code: 'CONFLICT' });
  t.deepEqual([runs, await counters.has('copy')], [4, false]);
  await t.throwsAsync(
    store.transaction(() => store.close()),
    { code: 'CLOSED' },
  );
});

test.serial('a signal, a drop or a cleared data file stops a commit', async (t) => {
  const { store, counters } = await setUp(t);
  const controller = new AbortController();
  const stalled = store.transaction(
    (tx) =>
      tx
        .use(counters)
        .put('k', 1)
        .then(() => new Promise(() => controller.abort())),
    { signal: controller.signal },
  );
  await t.throwsAsync(stalled, { code: 'ABORTED' });
  t.is(await counters.count(), 0);

  let runs = 0;
  const key = await store.transaction(async (tx) => {
    const key = await tx.blocks.write('again');
    if (runs++ === 0) await store.dataFiles.clearAll(CONFIRM);
    return key;
  });
  t.deepEqual([runs, String(await store.blocks.read(key))], [2, 'again']);

  const dropping = (tx) =>
    tx
      .use(counters)
      .put('k', 1)
      .then(() => counters.drop(CONFIRM));
  await t.throwsAsync(store.transaction(dropping), { code: 'NOT_FOUND' });
  t.is(await (await store.keyspace('counters')).count(), 0);
});

test.serial('a bad body, option or handle is INVALID_ARGUMENT', async (t) => {
  const [{ store }, other] = [await setUp(t), await setUp(t, { shards: 1 })];
  const calls = [
    store.transaction(),
    store.transaction(() => {}, { retries: -1 }),
    store.transaction((tx) => tx.use({})),
    store.transaction((tx) => tx.use(other.counters)),
    store.transaction((tx) => tx.blocks.read('malformed')),
  ];
  await Promise.all(calls.map((call) => t.throwsAsync(call, { code: 'INVALID_ARGUMENT' })));
});

test.serial('reading an id that has not been given out yet counts as a read', async (t) => {
  const { store, counters, files } = await setUp(t);
  let runs = 0;
  await store.transaction(async (tx) => {
    const record = await tx.use(files).get('1');
    if (runs++ === 0) await files.insert({ name: 'first' });
    await tx.use(counters).put('saw', record?.name ?? 'nothing');
  });
  t.is(await counters.get('saw'), 'first');
});

test.serial(
  'a commit to two collections does not deadlock with one being piped into the other',
  async (t) => {
    const store = await borrowStore(t);
    const pair = [await store.collection('a'), await store.collection('b')];
    for (const [source, target] of [pair, pair.toReversed()]) {
      await source.insertMany([1, 2, 3]);
      const pipe = new PassThrough();
      const calls = [];
      let runs = 0;
      await store.transaction(async (tx) => {
        await Promise.all([tx.use(source).insert(4), tx.use(target).insert(4)]);
        if (runs++ > 0) return;
        calls.push(source.update({}, (n) => n + 1));
        setImmediate(() => calls.push(source.save(pipe), target.load(pipe)));
      });
      t.is((await Promise.all(calls)).length, 3);
    }
  },
);

test.serial('small transactions share commits, and one that an index refuses fails alone', async (t) => {
  const store = await borrowStore(t);
  const files = await store.collection('files', { indexes: ['tags'] });
  const commits = [];
  const listen = ({ type, operations }) => type === 'commit' && commits.push(operations);
  subscribe('shardkeep:operation', listen);
  t.teardown(() => unsubscribe('shardkeep:operation', listen));
  const add = (n, tags) =>
    store.transaction(async (tx) =>
      tx.use(files).insert({ n, tags, block: await tx.blocks.write(`blob ${n}`) }),
    );
  const tooMany = Array.from({ length: 10_001 }, (_, n) => n);
  const outcomes = await Promise.allSettled(
    Array.from({ length: 41 }, (_, n) => add(n, n === 20 ? tooMany : [n])),
  );
  t.deepEqual(
    outcomes.map(({ reason }) => reason?.code),
    outcomes.map((_, n) => (n === 20 ? 'TOO_LARGE' : undefined)),
  );
  t.true(Math.max(...commits) > 10);
  for (const [n, { value: id }] of outcomes.entries()) {
    if (n === 20) continue;
    t.is(String(await store.blocks.read((await files.get(id)).block)), `blob ${n}`);
  }
  t.is((await collect(store.blocks.keys())).length, 40);
});
