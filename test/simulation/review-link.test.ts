import test from 'ava';
import { I_KNOW_WHAT_I_AM_DOING as CONFIRM } from '../../src/main/input.ts';
import { carryOn, stillWorld } from './scenes.ts';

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
  const keys = await world.store.keyspace('keys');
  await world.store.blocks.write('first');
  const group = together(world);
  await group.start((tx) => tx.blocks.write('lost'));
  await world.store.dataFiles.clearAll(CONFIRM);
  await group.start((tx) => tx.use(keys).put('a', 1), { retries: 0 });
  t.deepEqual(await group.end(), ['committed', 'committed']);
});

test.serial('a small transaction commits on a full disk beside one whose block does not fit', async (t) => {
  const world = await stillWorld(ONE);
  const keys = await world.store.keyspace('keys');
  await keys.put('first', 1);
  await world.store.blocks.write('first');
  world.process.failsAt = ({ grows }) => (grows ? 'ENOSPC' : undefined);
  const group = together(world);
  await group.start((tx) => tx.use(keys).put('a', 1));
  await group.start((tx) => tx.blocks.write(Buffer.alloc(200_000)));
  t.deepEqual(await group.end(), ['committed', 'NO_SPACE']);
});

test.serial('a small transaction commits beside one with too many index entries', async (t) => {
  t.timeout(50_000);
  const world = await stillWorld(ONE);
  const posts = await world.store.collection('posts', { indexes: ['tags'] });
  const tags = Array.from({ length: 3000 }, (_, n) => n);
  const group = together(world);
  await group.start((tx) => tx.use(posts).insert({ tags: [1] }));
  await group.start((tx) => tx.use(posts).insertMany(Array.from({ length: 700 }, () => ({ tags }))));
  t.deepEqual(await group.end(), ['committed', 'TOO_LARGE']);
});

test.serial('where duplicates are ignored, DUPLICATE names the stored record with the value', async (t) => {
  const { store } = await stillWorld(ONE);
  const indexes = [{ fields: ['name'], unique: true }];
  const users = await store.collection('users', { duplicates: 'ignore', indexes });
  const id = await users.insert({ name: 'a' });
  const refused = users.insertMany([1, 2].map((n) => ({ name: 'a', n })));
  await t.throwsAsync(refused, { code: 'DUPLICATE', message: new RegExp(`^Record ${id} `) });
});
