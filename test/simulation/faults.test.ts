import { Writable } from 'node:stream';
import test from 'ava';
import { I_KNOW_WHAT_I_AM_DOING } from '../../src/index.ts';
import { hashKey } from '../../src/protocol/tables/keys.ts';
import { formatDump } from '../../src/workers/dumps/format-dump.ts';
import { slowTest, STRIDE } from '../support/run-size.ts';
import { FAULTS, heal, inject } from './faults.ts';
import {
  carryOn,
  freeOnEveryShard,
  isWalSync,
  runUntilHeld,
  stateOf,
  stillWorld,
  TINY_TABLES,
} from './scenes.ts';
import { batchAcrossShards, openAndFill } from './sweep.ts';
import { World } from './world.ts';

const SCENARIOS = {
  blocks: {
    tuning: { inlineBytes: 300, checkpointBytes: 9000, compactionStepBytes: 512 },
    act: async (world, byShard) => {
      await Promise.all([700, 100].map((size) => world.survive(batchAcrossShards(world, byShard, size))));
      await world.store.dataFiles.compactAll();
    },
  },
  tables: {
    tuning: TINY_TABLES,
    setUp: (world) => world.useTables(),
    act: (world) => Promise.all(world.tables.actors.map((actor) => world.survive(actor.act(world.store)))),
  },
  'a log': {
    setUp: (world) => world.useLog({ maxFileSize: 1000 }),
    act: async (world) => {
      for (const change of ['appends', 'outbox', 'ltrim', 'rtrim']) await world.log.act(world.store, change);
    },
  },
  'a tree': {
    setUp: (world) => world.useTree(),
    act: async (world) => {
      for (let change = 0; change < 2; change++) await world.tree.act(world.store);
    },
  },
};

for (const [row, fault] of Object.keys(FAULTS).entries()) {
  for (const [column, [name, { tuning, setUp, act }]] of Object.entries(SCENARIOS).entries()) {
    // The quick run gives each fault one data model.
    const declare = row % Object.keys(SCENARIOS).length === column ? test.serial : slowTest;
    declare(`${fault} at any step of changes to ${name} loses nothing, and needs no reopening`, async (t) => {
      let step = 0;
      // Every other step is the engine's hearing of the one before, at which no call can fail.
      const stride = STRIDE * (fault.includes('death') ? 1 : 2);
      for (let hasBegun = true; hasBegun; step += stride) {
        const world = new World(7, { durability: step % 4 < 2 ? 'sync' : 'buffered' }, tuning);
        setUp?.(world);
        const byShard = await openAndFill(world);
        inject(world, fault, step);
        await world.survive(act(world, byShard));
        hasBegun = world.isFaulty;
        try {
          await heal(world);
          await world.model.write(world.store, 100);
          await world.model.makeDurable(() => world.store.flush());
          await world.losePower();
          await (await world.reopen()).close();
        } catch (error) {
          throw new Error(`At step ${step}: ${error.message}`, { cause: error });
        }
      }
      t.true(step > Math.max(4, stride), `the scenario has only ${step} steps`);
    });
  }
}

test('uncorrupt fails again while the cause lasts, reads go on, and then it settles a batch on all shards', async (t) => {
  const world = await stillWorld();
  const { store, process } = world;
  const byShard = await world.fillShards(2);
  const [kept, keys] = [byShard[0][0], byShard.map((blocks) => blocks.at(-1).key)];
  process.failsAt = (step) => (isWalSync(step) && step.shard === 0 ? 'EIO' : undefined);
  const { code, action } = await t.throwsAsync(freeOnEveryShard(world, byShard));
  t.deepEqual(
    [code, action, world.failures[0].action],
    ['OUTCOME_UNKNOWN', { kind: 'reloadShard', shard: 0 }, action],
  );
  t.like(await t.throwsAsync(store.uncorrupt(action)), { code: 'IO', action });
  t.deepEqual(await store.blocks.read(kept.key), kept.data);
  const { action: other } = await t.throwsAsync(store.blocks.free(keys[1]), { code: 'IO' });

  process.failsAt = () => undefined;
  const resuming = store.uncorrupt(other);
  const views = [];
  for (const state = stateOf(resuming); state.status === 'pending'; await new Promise(setImmediate))
    views.push(store.blocks.readMany(keys));
  for (const view of await Promise.all(views))
    t.is(new Set([...view.values()].map((value) => value === undefined)).size, 1);
  await Promise.all([resuming, store.uncorrupt(action), store.uncorrupt(action)]);
  t.deepEqual([...(await store.blocks.readMany(keys)).values()], [undefined, undefined]);
  await world.model.free(store, kept);
  await t.throwsAsync(store.uncorrupt({ kind: 'other' }), { code: 'INVALID_ARGUMENT' });
});

test('calls that are made while a shard restarts wait for it', async (t) => {
  const world = await stillWorld();
  const byShard = await world.fillShards(2);
  await runUntilHeld(world, isWalSync);
  world.process.threads[0].kill();
  await world.process.events.quiet();
  const calls = [world.store.blocks.read(byShard[0][0].key), freeOnEveryShard(world, byShard)].map(stateOf);
  await world.process.events.quiet();
  t.deepEqual(
    calls.map(({ status }) => status),
    ['pending', 'pending'],
  );
  await carryOn(world);
  t.deepEqual(
    calls.map(({ status }) => status),
    ['resolved', 'resolved'],
  );
});

test('a thread that keeps dying is given up with a clear error, and uncorrupt tries again', async (t) => {
  const world = await stillWorld();
  const [[left], [right]] = await world.fillShards(1);
  world.process.killsThreadAt = ({ shard }) => shard === 1;
  await t.throwsAsync(world.store.blocks.free(right.key), { code: 'OUTCOME_UNKNOWN' });
  const { action } = await t.throwsAsync(world.store.blocks.read(right.key), {
    code: 'IO',
    message: /died 4 times in a row/,
  });
  t.is(world.failures.filter(({ code }) => code === 'OUTCOME_UNKNOWN').length, 4);
  t.deepEqual(await world.store.blocks.read(left.key), left.data);
  t.regex(await world.store.blocks.write('elsewhere'), /^0-/);
  world.process.killsThreadAt = () => false;
  await world.store.uncorrupt(action);
  t.deepEqual(await world.store.blocks.read(right.key), right.data);
});

test('after a death that may have cost buffered writes no flush succeeds until uncorrupt, and after any other they do', async (t) => {
  const world = await stillWorld({ shards: 1, durability: 'buffered' });
  const { store, process } = world;
  const kill = () => (process.threads[0].kill(), process.events.quiet());
  await store.blocks.write('flushed');
  await store.flush();
  await kill();
  await store.flush();

  const key = await store.blocks.write('lost');
  await kill();
  t.is(await store.blocks.read(key), undefined);
  await t.throwsAsync(store.flush(), { code: 'OUTCOME_UNKNOWN' });
  await store.uncorrupt((await t.throwsAsync(store.flush(), { code: 'OUTCOME_UNKNOWN' })).action);
  await store.flush();
});

test('a stream whose shard restarts between its parts is refused, and does not become a block that lacks them', async (t) => {
  const world = await stillWorld({ shards: 1, chunkSize: 4096 });
  const { store, process } = world;
  async function* source(more) {
    yield Buffer.alloc(2 * 1024 * 1024);
    await process.events.quiet();
    process.threads[0].kill();
    await process.events.quiet();
    yield Buffer.alloc(more);
  }
  await t.throwsAsync(store.blocks.writeStream(source(5)), { code: 'CONFLICT' });
  await t.throwsAsync(
    store.transaction((tx) => tx.blocks.writeStream(source(0)), { retries: 0 }),
    { code: 'CONFLICT' },
  );
  t.like(await store.blocks.byteSize(), { usedBytes: 0 });
});

test('a name whose drop has an unknown outcome cannot be opened until that is settled', async (t) => {
  const world = await stillWorld({ shards: 1 });
  const keyspace = await world.store.keyspace('k');
  await keyspace.put('old', 1);
  world.process.failsAt = (step) => (isWalSync(step) ? 'EIO' : undefined);
  await t.throwsAsync(keyspace.drop(I_KNOW_WHAT_I_AM_DOING), { code: 'OUTCOME_UNKNOWN' });
  const { action } = await t.throwsAsync(world.store.keyspace('k'), { code: 'IO' });
  world.process.failsAt = () => undefined;
  await world.store.uncorrupt(action);
  await (await world.store.keyspace('k')).put('new', 2);
  await world.losePower();
  t.deepEqual(await (await (await world.reopen()).keyspace('k')).getMany(['old', 'new']), [undefined, 2]);
});

test('a store opens on a full disk that has lost values which only its WAL holds, and writes them once there is room', async (t) => {
  const world = await stillWorld();
  world.useLog();
  await world.fillShards(3);
  await world.log.act(world.store, 'transaction');
  await world.losePower(0);
  const process = world.start();
  process.failsAt = ({ grows }) => (grows ? 'ENOSPC' : undefined);
  world.store = await process.open(world.options);
  await world.checkModels();
  await world.model.free(world.store, world.model.live[0]);
  await t.throwsAsync(world.model.write(world.store, 100), { code: 'NO_SPACE' });
  t.true((await world.store.verify()).ok);
  process.failsAt = () => undefined;
  await world.store.close();
  await world.losePower(0);
  await world.reopen();
});

test('a WAL that has met a file-size limit is recycled, so writes go on', async (t) => {
  const world = await stillWorld({ shards: 1 });
  const { process, volume } = world;
  process.failsAt = ({ grows, path }) => (grows && volume.read(path).length >= 32_768 ? 'EFBIG' : undefined);
  process.events.release();
  const keyspace = await world.store.keyspace('k');
  let refusals = 0;
  for (let count = 0; count < 200; count++) {
    await keyspace
      .put('key', count)
      .catch(async () => (refusals++, await process.events.quiet(), keyspace.put('key', count)));
  }
  t.deepEqual([await keyspace.get('key'), refusals > 0], [199, true]);
});

test('a reload waits for a copy whose step is the last answer before it', async (t) => {
  const world = await stillWorld({ shards: 1 });
  const { store, process } = world;
  const keyspace = await store.keyspace('k');
  const freed = await store.blocks.write(Buffer.alloc(100, 1));
  const old = await store.blocks.write(Buffer.alloc(100, 2));
  await store.blocks.free(freed);
  await keyspace.put('a', 'x');

  // One commit delays the compaction's start, so that a second is staged just before its first step.
  const isCopySync = ({ kind, path }) => kind === 'sync' && path.endsWith('blocks-1-1.dat');
  await runUntilHeld(world, isWalSync);
  stateOf(keyspace.put('b', 'x'));
  stateOf(store.dataFiles.compact('0-1'));
  await process.events.quiet();
  stateOf(keyspace.put('c', 'x'));
  await process.events.quiet();
  const before = process.steps.filter(isWalSync).length;
  const isSecond = () => process.steps.filter(isWalSync).length > before;
  await runUntilHeld(world, (event) => isCopySync(event) || (isWalSync(event) && isSecond()));
  process.failsAt = (step) => (isWalSync(step) ? 'EIO' : undefined);
  await runUntilHeld(world, isCopySync);
  process.failsAt = () => undefined;

  const reloading = store.uncorrupt(world.failures[0].action);
  const reload = stateOf(reloading);
  await process.events.quiet();
  await runUntilHeld(world, ({ kind }) => kind === 'job');
  t.is(reload.status, 'pending');
  await carryOn(world);
  await reloading;
  t.deepEqual(await store.blocks.read(old), Buffer.alloc(100, 2));
});

for (const flushed of ['store', 'log']) {
  test(`a ${flushed}'s flush that was called before a loss fails, even if uncorrupt ends first`, async (t) => {
    const world = await stillWorld({ shards: 1, durability: 'buffered' });
    const { store, process } = world;
    const log = await store.log('l');
    const target = { store, log }[flushed];
    store.on('failure', ({ action }) => store.uncorrupt(action));
    const location = await log.append('lost');

    await runUntilHeld(world, ({ kind }) => kind === 'toShard');
    stateOf(store.blocks.write('in flight'));
    const flushing = stateOf(target.flush());
    await process.events.quiet();
    process.threads[0].kill();
    await carryOn(world);
    t.is(await log.read(location), undefined);
    t.like(flushing, { status: 'rejected', error: { code: 'OUTCOME_UNKNOWN' } });
    await target.flush();
  });
}

/** Fails the sync of a write on shard 1, and resumes that shard once it has answered `scan` without the write. */
async function scanThenResume(world, write, scan) {
  const { store, process } = world;
  process.failsAt = (step) => (isWalSync(step) ? 'EIO' : undefined);
  const { action } = await write().catch((error) => error);
  process.failsAt = () => undefined;
  await runUntilHeld(world, ({ kind, shard }) => kind === 'toFacade' && shard === 1);
  const scanning = stateOf(scan());
  await process.events.quiet();
  await Promise.all([store.uncorrupt(action), carryOn(world)]);
  return scanning;
}

test('an index is not built from what a shard held before it was resumed', async (t) => {
  const world = await stillWorld();
  const items = await world.store.collection('c');
  const index = () => world.store.collection('c', { indexes: ['n'] });
  const building = await scanThenResume(world, () => items.insert({ n: 1 }), index);
  t.deepEqual(await (await index()).search({ n: 1 }).toArray(), [{ n: 1 }]);
  t.like(building, { status: 'rejected', error: { code: 'IO' } });
});

test('an update does not act on what a shard held before it was resumed', async (t) => {
  const world = await stillWorld();
  const items = await world.store.collection('c');
  const id = await items.insert('first');
  const updating = await scanThenResume(
    world,
    () => items.set(id, 'second'),
    () => items.update({}, () => 'third'),
  );
  t.deepEqual([await items.get(id), await items.contains('second')], ['second', true]);
  t.like(updating, { status: 'rejected', error: { code: 'CONFLICT' } });
  t.true((await world.store.verify()).ok);
});

test('a transaction does not read a streamed block as empty if its shard was reloaded behind the last part', async (t) => {
  const world = await stillWorld({ shards: 1, chunkSize: 4096 });
  const { store, process } = world;
  async function* source() {
    yield Buffer.alloc(2 * 1024 * 1024);
    await process.events.quiet();
    await runUntilHeld(world, ({ kind }) => kind === 'toFacade');
  }
  const keyspace = await store.keyspace('k');
  const measuring = stateOf(
    store.transaction(async (tx) => {
      const key = await tx.blocks.writeStream(source());
      await tx.use(keyspace).put('length', (await tx.blocks.read(key)).length);
      await tx.blocks.free(key);
    }),
  );
  for (let wait = 0; wait < 3; wait++) await process.events.quiet();
  await Promise.all([store.recover(), carryOn(world)]);
  t.is(await keyspace.get('length'), undefined);
  t.like(measuring, { status: 'rejected', error: { code: 'CONFLICT' } });
});

test("a trim does not take a transaction's append that a reload commits after the file was looked at", async (t) => {
  const world = await stillWorld();
  const { store, process } = world;
  const log = await store.log('l');
  const keyspace = await store.keyspace('k');
  log.enableOverwrite();
  const { index, size } = await log.append('consumed');
  const key = ['a', 'b', 'c', 'd'].find((each) => hashKey(each) % 2 === 0);
  process.failsAt = (step) => (isWalSync(step) && step.shard === 0 ? 'EIO' : undefined);
  const committing = store.transaction(async (tx) => {
    await tx.use(keyspace).put(key, 'value');
    await tx.use(log).append('new');
  });
  const { action } = await t.throwsAsync(committing, { code: 'OUTCOME_UNKNOWN' });
  process.failsAt = () => undefined;

  // As a backup does.
  const allowPruning = await process.engine.pruning.hold('exclusive', new AbortController().signal);
  const trimming = stateOf(log.ltrim(index, size));
  await process.events.quiet();
  await store.uncorrupt(action);
  allowPruning();
  await process.events.quiet();
  t.true(await keyspace.has(key));
  t.deepEqual(await log.read({ index, position: size, size: 3 }), Buffer.from('new'));
  t.like(trimming, { status: 'rejected', error: { code: 'CONFLICT' } });
});

test('a change by equality does not take a record that a resumption has replaced', async (t) => {
  const world = await stillWorld();
  const items = await world.store.collection('c');
  const id = await items.insert('first');
  t.true(await items.contains('first'));
  const replacing = await scanThenResume(
    world,
    () => items.set(id, 'second'),
    () => items.replace('first', 'third'),
  );
  t.is(await items.get(id), 'second');
  t.like(replacing, { status: 'rejected', error: { code: 'CONFLICT' } });
});

test('a clear with a limit does not take half of a batch that a resumption commits', async (t) => {
  const world = await stillWorld();
  const keyspace = await world.store.keyspace('k');
  const keys = [...'abcdefgh'].filter((key) => hashKey(key) % 2 === 1).slice(0, 2);
  await keyspace.put(keys[1], 'old');
  const clearing = await scanThenResume(
    world,
    () => keyspace.batch(keys.map((key) => ({ type: 'put', key, value: 'new' }))),
    () => keyspace.clear({ limit: 10 }),
  );
  t.deepEqual(await keyspace.getMany(keys), ['new', 'new']);
  t.like(clearing, { status: 'rejected', error: { code: 'CONFLICT' } });
});

test('a dump does not hold half of a transaction that a resumption commits', async (t) => {
  const world = await stillWorld({ shards: 1 });
  const { store, process } = world;
  process.jobs.formatDump = formatDump;
  const items = await store.collection('c');
  const ids = await items.insertMany(Array.from({ length: 40 }, () => 'x'.repeat(100_000)));
  process.failsAt = (step) => (isWalSync(step) ? 'EIO' : undefined);
  const committing = store.transaction(async (tx) => {
    for (const id of [ids[0], ids.at(-1)]) await tx.use(items).set(id, 'new');
  });
  const { action } = await t.throwsAsync(committing, { code: 'OUTCOME_UNKNOWN' });
  process.failsAt = () => undefined;

  let text = '';
  const target = new Writable({
    write(part, _encoding, done) {
      text += part;
      store.uncorrupt(action).then(() => done(), done);
    },
  });
  const [saving] = await Promise.allSettled([items.save(target)]);
  t.like(saving, { status: 'rejected', reason: { code: 'CONFLICT' } });
  t.false(text.endsWith(']'));
});
