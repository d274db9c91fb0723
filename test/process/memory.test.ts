import test from 'ava';
import { shardsFor } from '../../src/protocol/open-options.ts';
import { cpuQuota } from '../../src/workers/disk/cpu-quota.ts';
import { startScript } from '../support/children.ts';
import { slowTest } from '../support/run-size.ts';
import { temporaryDirectory } from '../support/stores.ts';

slowTest('far more keys than fit the heap are stored and read, in the memory that was set', async (t) => {
  const script = `
    const options = { shards: 1, durability: 'buffered', memoryBytes: 4e6 };
    const store = await open(path, options);
    const keyspace = await store.keyspace('k');
    let count = 0;
    const keyOf = (number) => String(Math.imul(number, 0x9e3779b1)).padEnd(200);
    const put = () => ({ type: 'put', key: keyOf(count), value: count++ });
    while (count < 1_000_000) await keyspace.batch(Array.from({ length: 2000 }, put));
    await store.close();
    const again = await (await open(path, options)).keyspace('k');
    let scanned = 0;
    for await (const key of again.keys()) scanned++;
    console.log(await again.count(), scanned, await again.get(keyOf(654_321)));`;
  const { exited } = startScript(t, temporaryDirectory(t), script, ['--max-old-space-size=32']);
  t.like(await exited, { code: 0, lines: ['1000000 1000000 654321'] });
});

test('a shard that runs out of memory says so, and comes back', async (t) => {
  const script = `
    import threads from 'node:worker_threads';
    const { Worker } = threads;
    threads.Worker = class extends Worker {
      constructor(file, options) { super(file, { ...options, resourceLimits: { maxOldGenerationSizeMb: 16 } }); }
    };
    const store = await open(path, { shards: 1 });
    const explain = ({ code, message }) => console.log(code, /out of memory.*max-old-space-size/.test(message));
    store.on('failure', explain);
    const keyspace = await store.keyspace('k');
    await keyspace.put('kept', 1);
    await keyspace.batch(Array.from({ length: 400_000 }, (_, key) => ({ type: 'put', key: String(key), value: 1 }))).catch(explain);
    console.log(await keyspace.get('kept'));
    await store.close();`;
  const { exited } = startScript(t, temporaryDirectory(t), script);
  t.like(await exited, { code: 0, lines: ['OUTCOME_UNKNOWN true', 'OUTCOME_UNKNOWN true', '1'] });
});

test('an iteration or a snapshot that is dropped lets go once it is collected', async (t) => {
  const script = `
    import { setTimeout as sleep } from 'node:timers/promises';
    const store = await open(path, { shards: 2 });
    const [keyspace, items] = [await store.keyspace('k'), await store.collection('c')];
    await keyspace.batch(Array.from({ length: 100 }, (_, key) => ({ type: 'put', key: String(key), value: 1 })));
    await items.insertMany(Array(2000).keys());
    let held = [keyspace.keys(), items.search(), items.search({}, { sort: { n: 1 } })].map((each) => each[Symbol.asyncIterator]());
    await Promise.all(held.map((each) => each.next()));
    held.push(store.snapshot());
    const kept = store.snapshot().use(keyspace);
    const countOpen = async () => (await store.stats()).snapshots.open;
    console.log(await countOpen());
    held = undefined;
    for (let round = 0; round < 100 && (await countOpen()) > 1; round++) await sleep(5).then(() => globalThis.gc());
    globalThis.gc();
    console.log(await countOpen(), await kept.count());`;
  const { exited } = startScript(t, temporaryDirectory(t), script, ['--expose-gc']);
  t.like(await exited, { code: 0, errors: '', lines: ['5', '1 100'] });
});

test("under a container's limit, the defaults are less", async (t) => {
  const script = `
    import os from 'node:os';
    import { syncBuiltinESMExports } from 'node:module';
    os.availableParallelism = () => 64;
    syncBuiltinESMExports();
    for (const limit of [128, 256, 512]) {
      process.constrainedMemory = () => limit * 2 ** 20;
      const store = await open(path + '/' + limit);
      const { shards, memoryBytes, maxPendingBytes } = store.options;
      console.log(shards, memoryBytes / 2 ** 20, maxPendingBytes / 2 ** 20);
      await store.close();
    }`;
  const lines = ['2 16 8', '2 32 32', `${shardsFor(Math.min(4, cpuQuota()))} 64 96`];
  t.like(await startScript(t, temporaryDirectory(t), script).exited, { code: 0, lines });
});

test("under a container's limit, fewer calls may be pending than the heap would hold", async (t) => {
  const script = `
    process.constrainedMemory = () => 256 * 2 ** 20;
    const keyspace = await (await open(path)).keyspace('k');
    const puts = Array.from({ length: 33_000 }, (_, key) => keyspace.put(String(key), 1).catch(({ code }) => code));
    const codes = await Promise.all(puts);
    console.log(codes.indexOf('OVERLOADED'), await keyspace.count());`;
  t.like(await startScript(t, temporaryDirectory(t), script).exited, { code: 0, lines: ['32768 32768'] });
});

for (const shared of [false, true]) {
  test(`under a container's limit, one write at a time may pass the default maxPendingBytes (shared: ${shared})`, async (t) => {
    const script = `
      process.constrainedMemory = () => 128 * 2 ** 20;
      const store = await open(path, { shared: ${shared} });
      const large = Buffer.alloc(9 * 2 ** 20, 1);
      const outcome = (write) => write.then(() => 'ok', ({ code }) => code);
      const keyspace = await store.keyspace('k');
      const [log, items, tree] = [await store.log('l'), await store.collection('c'), await store.fileTree('t')];
      await tree.create('f.bin');
      const writes = {
        block: () => store.blocks.write(large),
        batch: () => store.blocks.batch({ writes: [large, large] }),
        put: () => keyspace.put('large', large),
        append: () => log.append(large),
        insert: () => items.insert({ large }),
        file: () => tree.write('f.bin', large),
        transaction: () => store.transaction((tx) => tx.use(keyspace).put('large', large)),
      };
      for (const [name, write] of Object.entries(writes)) {
        console.log(name, ...(await Promise.all([write(), keyspace.put('small', 1)].map(outcome))));
      }
      console.log(...(await Promise.all([writes.block(), writes.block()].map(outcome))));
      await store.close();`;
    const names = ['block', 'batch', 'put', 'append', 'insert', 'file', 'transaction'];
    const lines = [...names.map((name) => `${name} ok ok`), 'ok OVERLOADED'];
    t.like(await startScript(t, temporaryDirectory(t), script).exited, { code: 0, errors: '', lines });
  });
}

test('a store takes over the shared memory of a closed one, whose handles cannot reach it', async (t) => {
  const script = `
    let allocated = 0;
    globalThis.SharedArrayBuffer = new Proxy(SharedArrayBuffer, {
      construct: (type, [bytes]) => ((allocated += bytes), new type(bytes)),
    });
    const { WeakRef: Weak } = globalThis;
    globalThis.WeakRef = class extends Weak {
      constructor(target) { super(target); this.kept = target; }
    };
    let last;
    for (let round = 0; round < 4; round++) {
      const store = await open(path + '/' + (round % 2), { shards: 2 });
      const keyspace = await store.keyspace('k');
      const stale = await last?.put('stale', 1).catch(({ code }) => code);
      await Promise.all(Array.from({ length: 50 }, (_, key) => keyspace.put(round + ' ' + key, round)));
      console.log(stale, await keyspace.count(), Math.round(allocated / 2 ** 20));
      await store.close();
      last = keyspace;
    }`;
  const lines = ['undefined 50 40', 'CLOSED 50 40', 'CLOSED 100 40', 'CLOSED 100 40'];
  t.like(await startScript(t, temporaryDirectory(t), script).exited, { code: 0, lines });
});

for (const flags of [['--max-old-space-size=64'], ['--max-old-space-size=512', '--max_old_space_size=64']]) {
  test(`with ${flags.join(' ')}, limits rest on 64 MiB on every thread`, async (t) => {
    const heap = JSON.stringify(new URL('../../dist/protocol/heap.js', import.meta.url));
    const print = `import(${heap}).then(({ lastingHeapBytes }) => console.log(lastingHeapBytes() / 2 ** 20));`;
    const script = `
      import { Worker } from 'node:worker_threads';
      ${print}
      new Worker(${JSON.stringify(print)}, { eval: true, execArgv: [] });`;
    t.like(await startScript(t, '', script, flags).exited, { code: 0, lines: ['64', '64'] });
  });
}
