import test from 'ava';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { I_KNOW_WHAT_I_AM_DOING as CONFIRM } from '../../src/main/input.ts';
import { STRIDE } from '../support/run-size.ts';
import { carryOn, stillWorld } from './scenes.ts';
import { checkTables } from './table-audit.ts';

const COUNT = 12;

for (const [where, inlineBytes] of [
  ['the WAL', Infinity],
  ['a data file', 0],
]) {
  test.serial(
    `a crash at any step of transactions that share a commit, with blobs in ${where}, splits none`,
    async (t) => {
      const blobOf = (n) => Buffer.alloc(100 + n, n);
      for (let step = 0, gotThrough = false; !gotThrough; step += STRIDE) {
        const world = await stillWorld({ shards: 2 }, { inlineBytes }, step);
        const { store, process } = world;
        const files = await store.collection('files', { indexes: ['n'] });
        const commits = [];
        const listen = ({ type }) => type === 'commit' && commits.push(type);
        subscribe('shardkeep:operation', listen);
        const acknowledged = [];
        const add = async (n) => {
          await store.transaction(async (tx) =>
            tx.use(files).insert({ n, block: await tx.blocks.write(blobOf(n)) }),
          );
          acknowledged.push(n);
        };
        process.crashAfter(step);
        await world.survive(Promise.all(Array.from({ length: COUNT }, (_, n) => add(n))));
        gotThrough = !process.dead;
        unsubscribe('shardkeep:operation', listen);
        await world.losePower();

        const reopened = await world.start().open({});
        const stored = await (await reopened.collection('files')).search().toArray();
        const keys = [];
        for await (const key of reopened.blocks.keys()) keys.push(key);
        t.deepEqual(keys.sort(), stored.map(({ block }) => block).sort());
        for (const { n, block } of stored) t.deepEqual(await reopened.blocks.read(block), blobOf(n));
        t.true(acknowledged.every((n) => stored.some((file) => file.n === n)));
        await checkTables(world.process.engine);
        if (gotThrough) t.true(stored.length === COUNT && commits.length > 0 && commits.length < COUNT / 2);
      }
    },
  );
}

const ONE = { shards: 1 };

/** Runs each body, and then lets them all end in one tick. */
function together(world) {
  let release;
  const released = new Promise((resolve) => (release = resolve));
  const outcomes = [];
  return {
    async start(body, options = {}) {
      const held = async (tx) => {
        await body(tx);
        await released;
      };
      outcomes.push(
        world.store.transaction(held, options).then(
          () => 'committed',
          ({ code }) => code,
        ),
      );
      await carryOn(world);
    },
    end() {
      release();
      return Promise.all(outcomes);
    },
  };
}

async function killThread(world) {
  world.process.threads[0].kill();
  world.process.events.release();
  while (world.process.engine.shards[0].life === 0) await world.process.events.quiet();
}

for (const [event, loseDrafts] of [
  ['its shard was reloaded', killThread],
  ['its data file was cleared', (world) => world.store.dataFiles.clearAll(CONFIRM)],
]) {
  test.serial(`an upload commits beside a transaction that lost its block when ${event}`, async (t) => {
    const world = await stillWorld(ONE);
    await world.store.blocks.write('first');
    const group = together(world);
    await group.start((tx) => tx.blocks.write('lost'));
    await loseDrafts(world);
    const request = (async function* () {
      yield Buffer.from('a short upload');
    })();
    await group.start((tx) => tx.blocks.writeStream(request));
    t.deepEqual(await group.end(), ['committed', 'committed']);
  });
}

test.serial('a transaction that has read nothing and holds no block never conflicts', async (t) => {
  const world = await stillWorld(ONE);
  const items = await world.store.collection('items');
  await world.store.blocks.write('first');
  const group = together(world);
  await group.start((tx) => tx.blocks.write('lost'));
  await world.store.dataFiles.clearAll(CONFIRM);
  await group.start((tx) => tx.use(items).insert(1), { retries: 0 });
  t.deepEqual(await group.end(), ['committed', 'committed']);
});

test.serial('a small transaction commits on a full disk beside one whose block does not fit', async (t) => {
  const world = await stillWorld(ONE);
  const items = await world.store.collection('items');
  await items.insert(0);
  await world.store.blocks.write('first');
  world.process.failsAt = ({ grows }) => (grows ? 'ENOSPC' : undefined);
  const group = together(world);
  await group.start((tx) => tx.use(items).insert(1));
  await group.start((tx) => tx.blocks.write(Buffer.alloc(60_000)));
  t.deepEqual(await group.end(), ['committed', 'NO_SPACE']);
});

test.serial('a small transaction commits beside one with too many index entries', async (t) => {
  const world = await stillWorld(ONE);
  const posts = await world.store.collection('posts', { indexes: ['tags'] });
  const tags = Array.from({ length: 10_001 }, (_, n) => n);
  const group = together(world);
  await group.start((tx) => tx.use(posts).insert({ tags: [1] }));
  await group.start((tx) => tx.use(posts).insert({ tags }));
  t.deepEqual(await group.end(), ['committed', 'TOO_LARGE']);
});

test.serial('a fault at any step of a refused shared commit splits and doubles no transaction', async (t) => {
  const tooMany = Array.from({ length: 10_001 }, (_, n) => n);
  for (const fault of ['kill', 'EIO', 'ENOSPC']) {
    for (let step = 0, isReached = true; isReached; step += STRIDE) {
      const world = await stillWorld({ shards: 1 }, { inlineBytes: step % 2 === 0 ? 0 : Infinity }, step);
      const { store, process } = world;
      const files = await store.collection('files', { indexes: ['tags'] });
      let steps = 0;
      const isDue = () => steps++ === step >> 1;
      if (fault === 'kill') process.killsThreadAt = isDue;
      else process.failsAt = () => (isDue() ? fault : undefined);
      process.events.release();
      const add = (n) =>
        store.transaction(async (tx) =>
          tx
            .use(files)
            .insert({ n, tags: n === 2 ? tooMany : [n], block: await tx.blocks.write(`blob ${n}`) }),
        );
      const outcomes = await Promise.allSettled([0, 1, 2, 3].map(add));
      isReached = steps > step >> 1;
      steps = Infinity;
      await world.losePower();
      const reopened = await world.start().open({});
      const stored = await (await reopened.collection('files')).search().toArray();
      const keys = [];
      for await (const key of reopened.blocks.keys()) keys.push(key);
      t.deepEqual(keys.sort(), stored.map(({ block }) => block).sort());
      for (const [n, { status, reason }] of outcomes.entries()) {
        const copies = stored.filter((file) => file.n === n).length;
        if (reason?.code === 'OUTCOME_UNKNOWN') t.true(copies <= 1);
        else t.is(copies, Number(status === 'fulfilled'), `${fault} at ${step}: ${n} ${reason?.code}`);
      }
      await checkTables(world.process.engine);
      await world.kill();
    }
  }
});
