import test from 'ava';
import { checkLogOptions } from '../../src/main/logs/options.ts';
import { Stopper } from '../../src/protocol/stop.ts';
import { eventually } from '../support/openers.ts';
import { collect } from '../support/stores.ts';
import { HOUR_MS, stopClock } from './clock.ts';
import { carryOn, filesLike, flipBit, stillWorld } from './scenes.ts';

const indexesOf = async (log) => (await log.indexes()).map(({ index }) => index);

/** Opens the log, which makes it look at its files. */
async function keptWith(world, retention) {
  const log = await world.store.log('events', { retention });
  await carryOn(world);
  const indexes = await indexesOf(log);
  await log.close();
  return indexes;
}

const RESTARTS = {
  'no restart': async () => {},
  'a close': (world) => world.store.close().then(() => world.reopen()),
  'a power cut': (world) => world.losePower(0).then(() => world.reopen()),
  'a checkpoint': async (world) => {
    await world.store.recover();
    await world.losePower(0);
    await world.reopen();
  },
};

for (const [name, restart] of Object.entries(RESTARTS)) {
  test.serial(`a file is as old as its newest item, after a trim and ${name}`, async (t) => {
    const [clock, world] = [stopClock(t), await stillWorld({ shards: 1 })];
    const [startedAt, log] = [clock.now, await world.store.log('events', { maxFileSize: 4 })];
    for (let hour = 0; hour < 6; hour++, clock.now += HOUR_MS) await log.append('ab');
    log.enableOverwrite();
    await log.ltrim(0, 1);
    await log.close();
    await restart(world);
    const maxAgeMs = 10 * HOUR_MS;
    clock.now = startedAt + HOUR_MS + maxAgeMs;
    t.deepEqual(await keptWith(world, { maxAgeMs }), [0, 1, 2]);
    clock.now++;
    t.deepEqual(await keptWith(world, { maxAgeMs }), [1, 2]);
    clock.now += 1000 * HOUR_MS;
    t.deepEqual(await keptWith(world, undefined), [2]);
  });
}

test.serial(
  'a log that has aged while its store was closed loses its files without being opened',
  async (t) => {
    const [clock, world] = [stopClock(t), await stillWorld({ shards: 1 })];
    const log = await world.store.log('events', { maxFileSize: 1, retention: { maxAgeMs: HOUR_MS } });
    await Promise.all([log.append('a'), log.append('b')]);
    await world.store.close();
    clock.now += 2 * HOUR_MS;
    await world.reopen();
    t.is(world.volume.list(log.directory).length, 4);
    world.process.link.startUpkeep();
    await eventually(() => world.volume.list(log.directory).length === 2);
    t.deepEqual(await keptWith(world, undefined), [1]);
  },
);

test.serial('a clock that is set back makes no item older', async (t) => {
  const [clock, world] = [stopClock(t), await stillWorld({ shards: 1 })];
  const log = await world.store.log('events', { maxFileSize: 2 });
  await log.append('a');
  clock.now -= 5 * HOUR_MS;
  await Promise.all([log.append('b'), log.append('c'), log.close()]);
  clock.now += 5 * HOUR_MS;
  t.deepEqual(await keptWith(world, { maxAgeMs: HOUR_MS }), [0, 1]);
});

test.serial('maxBytes acts within a file too, and on more files than one commit drops', async (t) => {
  const world = await stillWorld({ shards: 1 });
  let log = await world.store.log('events', { maxFileSize: 1 });
  await Promise.all([...Array.from({ length: 300 }, () => log.append('a')), log.close()]);
  log = await world.store.log('events', { maxFileSize: 100, retention: { maxBytes: 3 } });
  await carryOn(world);
  t.deepEqual(await indexesOf(log), [297, 298, 299]);
  await log.append('b');
  await carryOn(world);
  t.deepEqual(await indexesOf(log), [298, 299]);
});

test.serial('retention waits for a backup, appends do not, and a change meanwhile counts', async (t) => {
  const world = await stillWorld({ shards: 1 });
  const options = { maxFileSize: 1, durability: 'buffered', maxBufferItems: 1, retention: { maxBytes: 1 } };
  const log = await world.store.log('events', options);
  const endBackup = await world.process.engine.pruning.hold('exclusive', new Stopper());
  for (const item of 'abcd') await log.append(item);
  await log.close();
  t.deepEqual(await keptWith(world, { maxBytes: 3 }), [0, 1, 2, 3]);
  endBackup();
  t.deepEqual(await keptWith(world, undefined), [1, 2, 3]);
});

test.serial('a reader drops nothing, and changes no retention', async (t) => {
  const [clock, world] = [stopClock(t), await stillWorld({ shards: 1 })];
  const log = await world.store.log('events', { maxFileSize: 1, retention: { maxAgeMs: HOUR_MS } });
  await Promise.all([log.append('a'), log.append('b')]);
  const opening = { readOnly: true, identity: undefined };
  await world.process.link.log('events', checkLogOptions({ retention: { maxBytes: 0 } }), opening);
  t.deepEqual(await keptWith(world, undefined), [0, 1]);
  await world.store.close();
  clock.now += 2 * HOUR_MS;
  world.store = await world.start().open({ ...world.options, readOnly: true });
  t.deepEqual(await keptWith(world, undefined), [0, 1]);
  t.deepEqual(await keptWith(world, { maxBytes: 0 }), [0, 1]);
});

test.serial('a crash at any step of a dropping leaves the newest files, whole', async (t) => {
  for (let steps = 0, hasCrashed = true; hasCrashed; steps++) {
    const world = await stillWorld({ shards: 1 }, {}, steps);
    const log = await world.store.log('events', { maxFileSize: 1 });
    await Promise.all([...[...'abcd'].map((item) => log.append(item)), log.close()]);
    world.process.crashAfter(steps);
    await world.survive(keptWith(world, { maxBytes: 2 }));
    hasCrashed = world.process.dead;
    await world.losePower();
    const again = await (await world.reopen()).log('events');
    await carryOn(world);
    const items = (await collect(again.entries())).map(({ data }) => data).join('');
    t.is(items, again.options.retention.maxBytes === 2 ? 'cd' : 'abcd');
    t.is(world.volume.list(again.directory).length, 2 * items.length);
  }
});

for (const [extension, position] of [
  ['dat', 48 + 2],
  ['idx', 48 + 2 * 12],
]) {
  test.serial(
    `a backward read gives the items behind damage to a .${extension} file, and then fails`,
    async (t) => {
      const world = await stillWorld({ shards: 1 });
      const log = await world.store.log('events');
      await Promise.all([...'abcde'].map((item) => log.append(item)));
      flipBit(world, `${filesLike(world, /^log-/)[0]}/data00000.${extension}`, position);
      const items = [];
      const read = async () => {
        for await (const { data } of log.entries({ reverse: true })) items.push(String(data));
      };
      await t.throwsAsync(read, { code: 'CORRUPTED' });
      t.deepEqual(items, ['e', 'd']);
      await world.store.recover();
      items.length = 0;
      await read();
      t.deepEqual(items, ['e', 'd', 'b', 'a']);
    },
  );
}
