// The ways in which a log-structured merge tree goes wrong.
import test from 'ava';
import { I_KNOW_WHAT_I_AM_DOING } from '../../src/index.ts';
import { MergeCursor } from '../../src/workers/lsm/merge-cursor.ts';
import { Pacer } from '../../src/workers/pacer.ts';
import { collect } from '../support/stores.ts';
import {
  bytesOf,
  carryOn,
  filesLike,
  isWalSync,
  runUntilHeld,
  settle,
  stateOf,
  stillWorld,
  TINY_TABLES,
} from './scenes.ts';

const keyOf = (number) => `key-${String(number).padStart(5, '0')}`;
const numbers = (from, to) => Array.from({ length: to - from }, (_, index) => from + index);
const puts = (from, to, value) =>
  numbers(from, to).map((number) => ({ type: 'put', key: keyOf(number), value }));
const deletes = (from, to) => numbers(from, to).map((number) => ({ type: 'delete', key: keyOf(number) }));
const sortedFiles = (world, shard) => filesLike(world, /^sorted-/, shard);
const valueFiles = (world) => filesLike(world, /^values-/);
const LARGE = 'x'.repeat(1000);

async function scene(options = {}, tuning = {}) {
  const world = await stillWorld({ shards: 1, ...options }, { ...TINY_TABLES, ...tuning });
  return { world, store: world.store, keyspace: await world.store.keyspace('k', { values: 'utf8' }) };
}

async function reopened(world, name = 'k') {
  await world.losePower();
  world.store = await world.start().open(world.options);
  return world.store.keyspace(name);
}

function fillDisk(world) {
  world.onStart = (process) => (process.failsAt = ({ grows }) => (grows ? 'ENOSPC' : undefined));
  world.onStart(world.process);
}

/** How many entries the shards step over, dead or alive. */
async function countSteps(work) {
  const { next } = MergeCursor.prototype;
  let steps = 0;
  MergeCursor.prototype.next = function () {
    steps++;
    return next.call(this);
  };
  await work().finally(() => (MergeCursor.prototype.next = next));
  return steps;
}

async function countWalBytes({ process }, work) {
  const start = process.steps.length;
  await work();
  const writes = process.steps.slice(start).filter(({ kind, path }) => kind === 'write' && /wal-/.test(path));
  return writes.filter(({ grows }) => !grows).at(0).length;
}

test.serial('a tombstone outlives merges of the newer runs, and goes with the key', async (t) => {
  const { world, keyspace } = await scene();
  await keyspace.batch(puts(0, 3000, 'old'));
  await keyspace.compact();
  const oldest = sortedFiles(world);
  await keyspace.delete(keyOf(7));
  for (let round = 0; round < 12; round++) await keyspace.batch(puts(100, 140, `round ${round}`));
  await settle(world);
  t.deepEqual(
    sortedFiles(world).slice(0, oldest.length),
    oldest,
    'the oldest run should have been left alone',
  );
  t.true(sortedFiles(world).length < oldest.length + 6, 'the newer runs should have been merged');
  t.is(await keyspace.get(keyOf(7)), undefined);

  await keyspace.batch(deletes(0, 3000));
  await settle(world);
  t.deepEqual(sortedFiles(world), []);
});

test.serial('a tombstone that a checkpoint carries still hides the key in a file', async (t) => {
  const { world, store, keyspace } = await scene({}, { carriedBytes: 1e6 });
  await keyspace.batch(puts(0, 100, 'old'));
  await keyspace.compact();
  const files = sortedFiles(world);
  await keyspace.delete(keyOf(7));
  await store.close();
  t.deepEqual(sortedFiles(world), files, 'the tombstone should not have been flushed');
  t.is(await (await reopened(world)).get(keyOf(7)), undefined);
});

for (const reverse of [false, true]) {
  test.serial(`a queue that deletes from its ${reverse ? 'end' : 'head'} does not get slower`, async (t) => {
    const { keyspace } = await scene({ durability: 'buffered' }, { writeBufferBytes: 1e6 });
    await keyspace.batch(puts(1000, 3000, 'job'));
    let added = 0;
    const takeJobs = async (count) => {
      for (let job = 0; job < count; job++) {
        const [key] = await collect(keyspace.keys({ limit: 1, reverse }));
        await Promise.all([
          keyspace.delete(key),
          keyspace.put(keyOf(reverse ? 999 - added++ : 3000 + added++), 'job'),
        ]);
      }
    };
    const early = await countSteps(() => takeJobs(100));
    await keyspace.batch(reverse ? deletes(1400, 2900) : deletes(1100, 2600));
    await takeJobs(1);
    const late = await countSteps(() => takeJobs(100));
    t.true(late <= 2 * early, `${late} steps against ${early}`);

    const urgent = keyOf(reverse ? 2500 : 1500);
    await keyspace.put(urgent, 'in the middle of the tombstones');
    t.deepEqual(await collect(keyspace.keys({ limit: 1, reverse })), [urgent]);
  });
}

test.serial('a snapshot still has the keys of a stretch that later scans jump over', async (t) => {
  const { store, keyspace } = await scene({}, { writeBufferBytes: 1e6 });
  await keyspace.batch(puts(0, 100, 'job'));
  await keyspace.batch(deletes(0, 10));
  const snapshot = store.snapshot();
  await keyspace.batch(deletes(10, 90));
  t.is((await collect(keyspace.keys())).length, 10);
  t.is((await collect(snapshot.use(keyspace).keys())).length, 90);
});

test.serial(
  'clearing a range or dropping a keyspace is one small record, with large values too',
  async (t) => {
    const { world, keyspace } = await scene();
    await keyspace.batch([...puts(0, 2000, 'small'), ...puts(2000, 2400, LARGE)]);
    await settle(world);
    t.is(await countWalBytes(world, () => keyspace.clear({ gte: keyOf(100), lt: keyOf(2200) })), 512);
    t.is(await keyspace.count(), 300);
    await settle(world);
    t.true(bytesOf(world, valueFiles(world)) < 250 * LARGE.length);
    t.is(await countWalBytes(world, () => keyspace.drop(I_KNOW_WHAT_I_AM_DOING)), 512);
    await settle(world);
    t.deepEqual([sortedFiles(world), valueFiles(world)], [[], []]);
  },
);

test.serial('a range that is cleared during a flush or a merge stays cleared', async (t) => {
  for (const work of ['flush', 'merge']) {
    const { world, keyspace } = await scene({}, { sortedFileBytes: 1e6, writeBufferBytes: 1e6 });
    await keyspace.batch(puts(0, 500, 'old'));
    await keyspace.compact();
    const [, last] = /(\d+)\.dat/.exec(sortedFiles(world).at(-1));
    const output = `sorted-${Number(last) + (work === 'flush' ? 1 : 2)}.dat`;
    await runUntilHeld(world, ({ kind, path }) => kind === 'sync' && path.endsWith(output));
    await keyspace.batch(puts(0, 500, 'new'));
    const compacting = stateOf(keyspace.compact());
    await world.process.events.quiet();
    t.true(sortedFiles(world).at(-1).endsWith(output) && compacting.status === 'pending');
    await keyspace.clear({ gte: keyOf(10), lt: keyOf(490) });
    await carryOn(world);
    t.is((await collect(keyspace.keys())).length, 20, work);
  }
});

test.serial("a count reads no file, and a delete's answer is right for keys in files", async (t) => {
  const { world, keyspace } = await scene();
  await keyspace.batch(puts(0, 500, 'first'));
  await keyspace.batch([
    ...puts(400, 600, 'second'),
    ...deletes(0, 50),
    ...deletes(0, 50),
    ...deletes(700, 750),
  ]);
  await world.store.close();
  const again = await reopened(world);
  world.process.failsToRead = (path) => /sorted/.test(path);
  t.is(await again.count(), 550);
  world.process.failsToRead = () => false;
  t.deepEqual(await Promise.all([10, 100, 100, 599, 600].map((number) => again.delete(keyOf(number)))), [
    false,
    true,
    false,
    true,
    false,
  ]);
  t.is(await (await reopened(world)).count(), 548);
});

test.serial('an id is not given out again after its tombstone has been merged away', async (t) => {
  const { world, store } = await scene();
  const items = await store.collection('items');
  const ids = await items.insertMany(numbers(0, 200));
  await items.remove({});
  await store.close();
  t.deepEqual(sortedFiles(world), []);
  await reopened(world);
  t.true(Number(await (await world.store.collection('items')).insert(0)) > Number(ids.at(-1)));
});

test.serial(
  'the files and large values that a snapshot has stay until it is closed, and no others',
  async (t) => {
    const { world, store, keyspace } = await scene();
    await keyspace.batch([...puts(0, 300, 'old'), ...puts(300, 320, LARGE)]);
    await keyspace.compact();
    await keyspace.put(keyOf(0), 'still in the buffer');
    const [snapshot, expected] = [store.snapshot(), await collect(keyspace.entries())];
    const heldBytes = [];
    for (let round = 0; round < 3; round++) {
      await keyspace.batch([...puts(0, 300, `round ${round}`), ...puts(300, 320, LARGE + round)]);
      await keyspace.compact();
      heldBytes.push((await store.stats()).snapshots.heldBytes);
    }
    t.true(heldBytes[0] > 20 * LARGE.length);
    t.is(heldBytes[2], heldBytes[0]);
    await keyspace.drop(I_KNOW_WHAT_I_AM_DOING);
    await settle(world);
    t.deepEqual(await collect(snapshot.use(keyspace).entries()), expected);
    t.is(await snapshot.use(keyspace).count(), 320);

    await snapshot.close();
    await settle(world);
    t.deepEqual((await store.stats()).snapshots, { open: 0, heldBytes: 0 });
    t.deepEqual([sortedFiles(world), valueFiles(world)], [[], []]);
  },
);

test.serial('a scan keeps the files and large values that it has yet to read', async (t) => {
  const { world, keyspace } = await scene();
  await keyspace.batch([...puts(0, 300, 'old'), ...puts(300, 320, LARGE)]);
  await keyspace.compact();
  const expected = await collect(keyspace.entries());
  const scan = keyspace.entries()[Symbol.asyncIterator]();
  const { value: first } = await scan.next();
  await keyspace.batch(deletes(0, 320));
  await keyspace.compact();
  t.deepEqual([first, ...(await collect(scan))], expected);
  await settle(world);
  t.deepEqual([sortedFiles(world), valueFiles(world)], [[], []]);
});

test.serial('a large value keeps its space until its delete is durable', async (t) => {
  const { world, store, keyspace } = await scene({ durability: 'buffered' });
  await keyspace.put('deleted', LARGE);
  await keyspace.compact();
  await runUntilHeld(world, isWalSync);
  await keyspace.delete('deleted');
  stateOf(keyspace.put('later', 'y'.repeat(LARGE.length)));
  stateOf(store.flush());
  await world.process.events.quiet();
  // The values reach the disk, and the WAL does not.
  for (const file of valueFiles(world).map((path) => world.volume.get(path))) file.persist(file.pending);
  await world.losePower(0);
  t.deepEqual(await collect((await reopened(world)).entries()), [['deleted', LARGE]]);
});

test.serial('a backup keeps the files and large values that it has yet to copy', async (t) => {
  const { world, store, keyspace } = await scene();
  // Blocks are copied first, so the backup can be held before it comes to the tables.
  await world.model.write(store, 100);
  await keyspace.batch([...puts(0, 1000, 'old'), ...puts(1000, 1020, LARGE)]);
  await keyspace.compact();
  await keyspace.put(keyOf(0), 'still in the buffer');
  const expected = await collect(keyspace.entries());
  await runUntilHeld(world, ({ kind, path }) => kind === 'sync' && /backup.*blocks/.test(path));
  const backingUp = store.backup('/data/backup');
  await world.process.events.quiet();
  t.notRegex(String(world.volume.list('/data/backup/shard-0')), /sorted|values/);
  await keyspace.batch(puts(0, 1020, 'new'));
  await keyspace.compact();
  await Promise.all([carryOn(world), backingUp]);
  const backup = await world.start().open(world.options, '/data/backup');
  t.deepEqual(await collect((await backup.keyspace('k')).entries()), expected);
});

test.serial(
  'the files that a merge has replaced stay until a checkpoint without them is durable',
  async (t) => {
    const { world, keyspace } = await scene({}, { writeBufferBytes: 1e6 });
    await keyspace.batch(puts(0, 1000, 'old'));
    await keyspace.compact();
    await keyspace.batch(puts(0, 500, 'new'));
    await runUntilHeld(world, ({ kind }) => kind === 'rename');
    stateOf(keyspace.compact());
    await world.process.events.quiet();
    t.is((await world.store.stats()).shards[0].freeBytes, 0, 'the merge should have ended');
    await world.losePower(1);
    t.is((await collect((await reopened(world)).keys())).length, 1000);
  },
);

test.serial('the files that only a newer copy of the checkpoint names are kept', async (t) => {
  const { world, store, keyspace } = await scene({}, { writeBufferBytes: 1e6 });
  await keyspace.batch(puts(0, 100, 'value'));
  const checkpoint = world.path(0, 'checkpoint');
  world.process.crashesAt = ({ kind, path }) => kind === 'rename' && path === checkpoint;
  await world.survive(store.close());
  await world.losePower(1);
  // The next opening cannot write a checkpoint, so the copy stays ahead.
  world.start().failsAt = ({ path }) => (path.endsWith('.pending') ? 'ENOSPC' : undefined);
  world.store = await world.process.open(world.options);
  await world.process.events.quiet();
  await world.losePower(1);
  world.volume.get(checkpoint).replace(Buffer.from('damaged'));
  t.deepEqual((await world.start().recover(world.options)).lost, []);
  t.is((await collect((await reopened(world)).keys())).length, 100);
});

test.serial('the files that a checkpoint names are kept even if it fails half way', async (t) => {
  const { world, keyspace } = await scene({}, { writeBufferBytes: 1e6 });
  const checkpoint = world.path(0, 'checkpoint');
  await keyspace.batch(puts(0, 100, 'old'));
  world.process.failsAt = ({ kind, path }) =>
    kind === 'rename' && path === checkpoint ? 'ENOSPC' : undefined;
  await t.throwsAsync(keyspace.compact(), { code: 'NO_SPACE' });
  // The copy has the first file, and stays as it is while a merge replaces that.
  world.process.failsAt = ({ path }) => (path.endsWith('.pending') ? 'ENOSPC' : undefined);
  await keyspace.batch(puts(0, 50, 'new'));
  await t.throwsAsync(keyspace.compact(), { code: 'NO_SPACE' });
  await world.process.events.quiet();
  await world.losePower(1);
  world.volume.get(checkpoint).replace(Buffer.from('damaged'));
  t.deepEqual((await world.start().recover(world.options)).lost, []);
  t.deepEqual(await (await reopened(world)).getMany([keyOf(0), keyOf(99)]), ['new', 'old']);
});

test.serial('a snapshot has all of a batch or none, wherever that is on its way', async (t) => {
  const { world, store, keyspace } = await scene({ shards: 3 });
  await keyspace.batch(puts(0, 20, 'old'));
  const [writing, snapshots, scans] = [stateOf(keyspace.batch(puts(0, 20, 'new'))), [], []];
  for (; writing.status === 'pending'; await new Promise(setImmediate)) {
    snapshots.push(store.snapshot());
    scans.push(collect(keyspace.entries()));
  }
  const views = [
    ...scans,
    ...[...snapshots, store.snapshot()].map((each) => collect(each.use(keyspace).entries())),
  ];
  const seen = (await Promise.all(views)).map((entries) =>
    String([...new Set(entries.map(([, value]) => value))]),
  );
  t.deepEqual(new Set(seen), new Set(['old', 'new']));
  await world.store.close();
});

test.serial('after a reload, a snapshot and a scan fail rather than show another moment', async (t) => {
  const { world, store, keyspace } = await scene();
  await keyspace.batch(puts(0, 100, 'old'));
  const [reads, scan] = [store.snapshot().use(keyspace), keyspace.keys()[Symbol.asyncIterator]()];
  await scan.next();
  world.process.threads[0].kill();
  await world.process.events.quiet();
  await keyspace.batch(puts(0, 200, 'new'));
  store.snapshot();
  for (const read of [reads.get(keyOf(0)), reads.count(), collect(reads.keys()), collect(scan)].map(
    stateOf,
  )) {
    await world.process.events.quiet();
    t.like(read, { status: 'rejected', error: { code: 'CONFLICT' } });
  }
});

test.serial('a scan that ends in its first page pins nothing, and one that is left lets go', async (t) => {
  const { store, keyspace } = await scene({ shards: 2 });
  await keyspace.batch(puts(0, 500, 'value'));
  const openAfterOne = async (range) => {
    const scan = keyspace.keys(range)[Symbol.asyncIterator]();
    await scan.next();
    const { open } = (await store.stats()).snapshots;
    await scan.return();
    return open;
  };
  t.deepEqual(
    [await openAfterOne({ limit: 100 }), await openAfterOne({ lt: keyOf(3) }), await openAfterOne({})],
    [0, 0, 1],
  );
  t.is((await store.stats()).snapshots.open, 0);
});

test.serial(
  'on a full disk the store opens, reads, and gives the space of a dropped keyspace back',
  async (t) => {
    const { world, store, keyspace } = await scene({}, { freeingBytes: 20_000 });
    await (await store.keyspace('other')).batch(puts(0, 10, 'kept'));
    await keyspace.batch([...puts(0, 2000, 'value'), ...puts(2000, 2050, LARGE)]);
    await keyspace.compact();
    // The buffer is full, and can be neither flushed nor merged.
    world.process.failsAt = ({ kind, path }) =>
      kind === 'write' && /sorted/.test(path) ? 'ENOSPC' : undefined;
    await keyspace.batch(puts(0, 200, 'only in the WAL'));
    await t.throwsAsync(keyspace.put('more', 'value'), { code: 'NO_SPACE' });
    fillDisk(world);

    const again = await reopened(world);
    t.deepEqual([await again.get(keyOf(0)), await again.count()], ['only in the WAL', 2050]);
    t.true(await again.delete(keyOf(1)));
    const before = bytesOf(world, [...sortedFiles(world), ...valueFiles(world)]);
    await again.drop(I_KNOW_WHAT_I_AM_DOING);
    await settle(world);
    t.true(bytesOf(world, [...sortedFiles(world), ...valueFiles(world)]) < before / 10);
    const other = await reopened(world, 'other');
    t.is((await collect(other.keys())).length, 10);
    world.process.failsAt = () => undefined;
    await other.put('more', 'value');
  },
);

test.serial('a merge that meets a full disk leaves nothing behind, and writes go on', async (t) => {
  const { world, keyspace } = await scene({}, { sortedFileBytes: 1e6 });
  await keyspace.batch(puts(0, 1000, 'old'));
  await keyspace.compact();
  world.process.failsAt = ({ path, length }) => (/sorted/.test(path) && length > 5000 ? 'ENOSPC' : undefined);
  await keyspace.batch(puts(0, 30, 'new'));
  await t.throwsAsync(keyspace.compact(), { code: 'NO_SPACE' });
  await settle(world);
  t.is(sortedFiles(world).length, 2);
  for (let round = 0; round < 20; round++) await keyspace.batch(puts(0, 30, `round ${round}`));
  t.deepEqual(await keyspace.getMany([keyOf(0), keyOf(30)]), ['round 19', 'old']);
});

test.serial('a merge that is due and has no room is tried again later, not at once', async (t) => {
  const { world, keyspace } = await scene({}, { sortedFileBytes: 1e6 });
  await keyspace.batch(puts(0, 1000, 'old'));
  await keyspace.compact();
  const before = bytesOf(world, sortedFiles(world));
  let attempts = 0;
  // Only the first attempt fails, so that a merger that never pauses still comes to rest.
  world.process.failsAt = ({ kind, path }) =>
    kind === 'create' && /sorted/.test(path) && ++attempts === 1 ? 'ENOSPC' : undefined;
  await keyspace.clear({ lt: keyOf(800) });
  await world.process.events.quiet();
  t.is(attempts, 1);

  await settle(world);
  await keyspace.put('more', 'value');
  await settle(world);
  t.true(bytesOf(world, sortedFiles(world)) < before / 2);
});

test.serial('a merge that a close cuts short is not taken for damage, and the close does it', async (t) => {
  const { world, store, keyspace } = await scene({}, { writeBufferBytes: 1e6, sortedFileBytes: 1e7 });
  await keyspace.batch(puts(0, 12_000, 'x'.repeat(400)));
  await keyspace.compact();
  const before = bytesOf(world, sortedFiles(world));
  const { rest } = Pacer.prototype;
  let goOn;
  Pacer.prototype.rest = () => new Promise((resolve) => (goOn = resolve));
  t.teardown(() => (Pacer.prototype.rest = rest));
  await keyspace.clear({ lt: keyOf(9000) });
  await world.process.events.quiet();
  t.truthy(goOn, 'the merge should be in the middle of its file');

  const closing = store.close();
  await world.process.events.quiet();
  Pacer.prototype.rest = rest;
  goOn();
  await closing;
  t.true(bytesOf(world, sortedFiles(world)) < before / 2);
});

test.serial('writers wait while merges are behind, and go on with them', async (t) => {
  const { world, keyspace } = await scene(
    { durability: 'buffered' },
    { writeBufferBytes: 100_000, sortedFileBytes: 1e7 },
  );
  const isMerged = (path) => /sorted/.test(path) && world.volume.find(path)?.cached.size > 200_000;
  await runUntilHeld(world, ({ kind, path }) => kind === 'sync' && isMerged(path));
  let written = 0;
  const write = async () => {
    for (; written < 60; written++)
      await keyspace.batch(
        numbers(0, 250).map((row) => ({ type: 'put', key: `${row}-${written}`, value: 'x'.repeat(400) })),
      );
  };
  const writing = write();
  for (let before = -1; before < written; await world.process.events.quiet()) before = written;
  t.true(written > 10 && written < 30, `${written} batches were written`);
  await Promise.all([carryOn(world), writing]);
  t.is(await keyspace.count(), 60 * 250);
});

test.serial('a snapshot follows its write buffer into a file, so it keeps no memory', async (t) => {
  const { world, store, keyspace } = await scene({}, { writeBufferBytes: 1e6 });
  const snapshots = [];
  for (let round = 0; round < 5; round++) {
    await keyspace.put('key', `round ${round}`);
    snapshots.push(store.snapshot().use(keyspace));
  }
  await keyspace.delete('key');
  await keyspace.compact();
  t.deepEqual([(await store.stats()).snapshots.heldBytes > 0, sortedFiles(world).length], [true, 1]);
  t.deepEqual(
    await Promise.all(snapshots.map((reads) => reads.get('key'))),
    numbers(0, 5).map((round) => `round ${round}`),
  );
});

test.serial('a thousand small keyspaces share their files', async (t) => {
  const { world, store } = await scene(
    { durability: 'buffered' },
    { writeBufferBytes: 1e6, sortedFileBytes: 1e6, ownFileBytes: 1e6 },
  );
  const keyspaces = await Promise.all(numbers(0, 1000).map((number) => store.keyspace(`small ${number}`)));
  await Promise.all(keyspaces.map((keyspace, number) => keyspace.put('key', number)));
  await store.close();
  t.is(sortedFiles(world).length, 1);
  await reopened(world);
  for (const number of [0, 253, 254, 255, 999])
    t.deepEqual(await collect((await world.store.keyspace(`small ${number}`)).entries()), [['key', number]]);
});
