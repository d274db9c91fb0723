import test from 'ava';
import { PassThrough } from 'node:stream';
import { I_KNOW_WHAT_I_AM_DOING } from '../../src/index.ts';
import { carryOn, runUntilHeld, stateOf, stillWorld } from './scenes.ts';

const ONE = { shards: 1 };
const MIB = 1024 * 1024;

test('a freed chunk is not reused until the free is durable', async (t) => {
  const world = await stillWorld({ ...ONE, durability: 'buffered' });
  const [block] = await world.model.write(world.store, 100);
  await world.model.makeDurable(() => world.store.close());
  await world.reopen();
  await world.model.free(world.store, world.model.live[0]);
  await world.model.write(world.store, 100);
  // The data file reaches the disk, and the free never reached the WAL.
  await world.losePower(1);
  t.deepEqual(await (await world.reopen()).blocks.read(block.key), block.data);
});

test('a freed chunk is not reused while a stream holds it, and is afterwards', async (t) => {
  const world = await stillWorld(ONE);
  const { blocks } = world.store;
  const [block] = await world.model.write(world.store, 128);
  const stream = blocks.readStream(block.key);
  await world.model.free(world.store, block);
  await world.model.write(world.store, 128);
  t.deepEqual(Buffer.concat(await stream.toArray()), block.data);
  await world.model.write(world.store, 128);
  t.deepEqual(await blocks.byteSize(), { usedBytes: 256, freeBytes: 0 });
});

test('a long read is not torn by a free and a reuse between its slices', async (t) => {
  const world = await stillWorld({ ...ONE, chunkSize: 4096 });
  const blocks = await world.model.batch(world.store, new Array(100).fill(MIB / 4), []);
  const read = stateOf(world.store.blocks.readMany(blocks.map(({ key }) => key).reverse()));
  await world.model.batch(world.store, [], blocks);
  await world.model.write(world.store, MIB);
  t.is(read.status, 'pending');
  while (read.status === 'pending') await carryOn(world);
  t.true(blocks.every(({ key, data }) => data.equals(read.value.get(key))));
});

test('replay does not write an old small value over a large block that has its chunks now', async (t) => {
  const world = await stillWorld(ONE, { inlineBytes: 1000 });
  const [small] = await world.model.write(world.store, 500);
  await world.model.free(world.store, small);
  const [large] = await world.model.write(world.store, 5000);
  t.is((await world.store.blocks.byteSize()).freeBytes, 0);
  await world.losePower(0);
  t.deepEqual(await (await world.reopen()).blocks.read(large.key), large.data);
});

test('reads, writes and frees go on while a compaction copies', async (t) => {
  const world = await stillWorld(ONE);
  const [[first, second, third]] = await world.fillShards(3);
  await world.model.free(world.store, first);
  const compaction = stateOf(world.store.dataFiles.compactAll());
  await runUntilHeld(world, ({ kind }) => kind === 'job');

  t.deepEqual(await world.store.blocks.read(third.key), third.data);
  await world.model.free(world.store, second);
  await world.model.write(world.store, 100);
  t.is(compaction.status, 'pending');
  world.process.events.release();
  await world.process.events.quiet();
  t.is(compaction.status, 'resolved');
  await world.checkSpace();
  await world.losePower(0);
  await t.notThrowsAsync(world.reopen());
});

for (const partsDuringCopy of [0, 1, 4]) {
  test(`a stream that adds ${partsDuringCopy} parts during a compaction moves with its file`, async (t) => {
    const world = await stillWorld({ ...ONE, chunkSize: 1000 }, { compactionStepBytes: 2 * MIB });
    const { blocks, dataFiles } = world.store;
    const [[first, , third]] = await world.fillShards(4, 5000);
    await world.model.batch(world.store, [], [first, third]);
    const data = world.random.bytes(8 * MIB);
    const source = new PassThrough({ highWaterMark: data.length });
    const written = blocks.writeStream(source);
    source.write(data.subarray(0, 1.5 * MIB));
    await carryOn(world);
    await world.model.free(world.store, world.model.live[0]);

    const compaction = dataFiles.compactAll();
    await runUntilHeld(world, ({ kind }) => kind === 'job');
    const cut = (1.5 + partsDuringCopy) * MIB;
    source.write(data.subarray(1.5 * MIB, cut));
    await world.process.events.quiet();
    await carryOn(world);
    await compaction;
    t.is((await blocks.byteSize()).freeBytes, 0);
    source.end(data.subarray(cut));
    const key = await written;

    await world.checkSpace();
    await world.losePower(0);
    const store = await world.start().open(world.options);
    t.true(data.equals(await store.blocks.read(key)));
  });
}

for (const method of ['clearAll', 'deleteAll']) {
  test(`${method} during a compaction wins, and leaves no file behind`, async (t) => {
    const world = await stillWorld(ONE);
    const [[first]] = await world.fillShards(3);
    await world.model.free(world.store, first);
    const compaction = world.store.dataFiles.compactAll();
    await runUntilHeld(world, ({ kind }) => kind === 'job');
    await world.model.eraseAll(world.store, method);
    await world.model.write(world.store, 100);
    await carryOn(world);
    await compaction;
    await world.checkSpace();
    await world.losePower(0);
    await world.reopen();
    t.is(world.model.live.length, 1);
  });

  test(`${method} fails a stream that was filling one of the files`, async (t) => {
    const world = await stillWorld({ ...ONE, chunkSize: 4096 });
    const source = new PassThrough();
    const written = world.store.blocks.writeStream(source);
    source.write(Buffer.alloc(1.5 * MIB));
    await carryOn(world);
    await world.store.dataFiles[method](I_KNOW_WHAT_I_AM_DOING);
    source.end();
    await t.throwsAsync(written, { code: 'CONFLICT' });
    await world.checkSpace();
  });
}

test('a compaction that runs out of space changes nothing', async (t) => {
  const world = await stillWorld(ONE);
  const [[first]] = await world.fillShards(3);
  await world.model.free(world.store, first);
  world.process.failsAt = ({ kind, path, length }) =>
    kind === 'write' && path.endsWith('-1.dat') && length > 48 ? 'ENOSPC' : undefined;
  await t.throwsAsync(world.store.dataFiles.compactAll(), { code: 'NO_SPACE' });
  await world.checkSpace();
  await world.model.write(world.store, 100);
  t.deepEqual(await world.store.blocks.byteSize(), { usedBytes: 3 * 128, freeBytes: 0 });
});

test('a shard with far more data files than descriptors keeps few open', async (t) => {
  const world = await stillWorld({ ...ONE, maxFileSize: 64 }, { openFiles: 8 });
  let mostOpen = 0;
  world.process.failsAt = () => void (mostOpen = Math.max(mostOpen, world.process.openFiles));
  await world.model.batch(world.store, new Array(100).fill(50), []);
  t.is((await world.store.dataFiles.byteSizes()).size, 100);
  await world.model.checkRead(world.store, world.model.live);
  t.true(mostOpen <= 10, `${mostOpen} files were open`);
  await world.losePower(0);
  await t.notThrowsAsync(world.reopen());
});

test('clearing one file spares a stream that ends in another at the same moment', async (t) => {
  const world = await stillWorld({ ...ONE, chunkSize: 4096, maxFileSize: MIB });
  const sources = [new PassThrough(), new PassThrough()];
  const outcomes = Promise.allSettled(sources.map((source) => world.store.blocks.writeStream(source)));
  for (const source of sources) source.write(Buffer.alloc(MIB));
  await carryOn(world);
  const isReply = ({ kind }) => kind === 'toFacade';
  await runUntilHeld(world, isReply);
  for (const source of sources) source.end();
  await world.process.events.quiet();

  const cleared = world.store.dataFiles.clear('0-1', I_KNOW_WHAT_I_AM_DOING);
  const replies = [];
  world.process.events.drop((event) => isReply(event) && replies.push(event));
  for (const reply of replies) reply.run();
  await carryOn(world);
  await cleared;
  t.deepEqual(
    (await outcomes).map(({ reason }) => reason?.code),
    ['CONFLICT', undefined],
  );
});
