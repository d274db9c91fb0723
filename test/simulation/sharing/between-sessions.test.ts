// What an opener cannot hear of, since it happens while that has no owner.
import test from 'ava';
import { ShardClient } from '../../../src/coordinator/engine/shard-client.ts';
import { Listeners } from '../../../src/coordinator/logs/listeners.ts';
import { I_KNOW_WHAT_I_AM_DOING } from '../../../src/index.ts';
import { collect } from '../../support/stores.ts';
import { patch } from './patches.ts';
import { SharedWorld } from './shared-world.ts';

function scene(body, durability = 'sync') {
  const world = new SharedWorld(1);
  world.durabilities = [durability];
  return world.run(async () => body(world, await world.join(), await world.join()));
}

/** Keeps a client from finding the next owner, until the function is called. */
function keepAway({ keeper }) {
  let comeBack;
  const away = new Promise((resolve) => (comeBack = resolve));
  keeper.connect = () => away.then(() => (delete keeper.connect, keeper.connect()));
  return comeBack;
}

/** The owner hands over to itself, and `work` is done before the client comes back. */
async function whileAway(world, client, work) {
  const comeBack = keepAway(client);
  await world.machine.clock.quiet();
  await world.machine.tenure.keeper.leave('close');
  await work();
  comeBack();
  await world.machine.clock.quiet();
}

function follow(log) {
  const seen = [];
  (async () => {
    for await (const { data } of log.entries({ follow: true })) seen.push(String(data));
  })().catch(() => {});
  return seen;
}

const WRITES = {
  keyspace: (keyspace) => keyspace.put('key', 1),
  collection: (collection) => collection.insert({}),
  log: (log) => log.append('item'),
};

for (const [kind, write] of Object.entries(WRITES)) {
  test.serial(`the handle of a dropped ${kind} does not pass to a new one of its name`, (t) =>
    scene(async (world, owner, client) => {
      const old = await client.store[kind]('name');
      await (await owner.store[kind]('name')).drop(I_KNOW_WHAT_I_AM_DOING);
      await whileAway(world, client, () => owner.store[kind]('name'));
      await t.throwsAsync(async () => write(old), { code: 'NOT_FOUND' });
      await write(await client.store[kind]('name'));
    }),
  );
}

async function withFollower(world, owner, client) {
  const log = await owner.store.log('log');
  log.enableOverwrite();
  const append = (...items) => Promise.all(items.map((item) => log.append(item)));
  const seen = follow(await client.store.log('log'));
  await append('a1', 'a2', 'a3');
  await world.machine.clock.quiet();
  return { log, append, seen };
}

test.serial('a follower goes back to a cut that it has not heard of, and to no other', (t) =>
  scene(async (world, owner, client) => {
    const { log, append, seen } = await withFollower(world, owner, client);
    await log.rtrim(0, 4);
    await append('b3');
    await whileAway(world, client, () => append('b4'));
    t.deepEqual(seen.splice(0), ['a1', 'a2', 'a3', 'b3', 'b4']);

    await whileAway(world, client, () => log.rtrim(0, 2).then(() => append('c2', 'c3', 'c4', 'c5')));
    await whileAway(world, client, () => append('c6'));
    t.deepEqual(seen, ['c2', 'c3', 'c4', 'c5', 'c6']);
  }),
);

test.serial('a follower that has missed more cuts than are kept starts over', (t) =>
  scene(async (world, owner, client) => {
    const { log, append, seen } = await withFollower(world, owner, client);
    await whileAway(world, client, async () => {
      await log.rtrim(0, 2).then(() => append('b2', 'b3'));
      for (let cut = 0; cut < 64; cut++) await append('b4').then(() => log.rtrim(0, 6));
    });
    t.deepEqual(seen, ['a1', 'a2', 'a3', 'a1', 'b2', 'b3']);
  }),
);

test.serial('a follower fails if the next owner cannot say which cuts there were', (t) =>
  scene(async (world, owner, client) => {
    const { log } = await withFollower(world, owner, client);
    const behind = await client.store.log('log');
    const failing = t.throwsAsync(collect(behind.entries({ follow: true })), { message: /no answer/ });
    const { query } = ShardClient.prototype;
    function refuseOnce() {
      ShardClient.prototype.query = query;
      return Promise.reject(new Error('no answer'));
    }
    await whileAway(world, client, async () => {
      await log.rtrim(0, 2);
      t.teardown(patch([ShardClient.prototype, { query: refuseOnce }]));
    });
    await failing;
    t.is((await collect((await client.store.log('log')).entries())).length, 1);
  }),
);

test.serial('a cut that came without its number does not bring the later ones back', (t) =>
  scene(async (world, owner, client) => {
    const { log, append, seen } = await withFollower(world, owner, client);
    const { pruned } = Listeners.prototype;
    function withoutNumber(reused) {
      pruned.call(this, { ...reused, cut: undefined });
    }
    const restore = patch([Listeners.prototype, { pruned: withoutNumber }]);
    await log.rtrim(0, 4).finally(restore);
    await log.rtrim(0, 2).then(() => append('b2'));
    await whileAway(world, client, () => append('b3'));
    t.deepEqual(seen, ['a1', 'a2', 'a3', 'b2', 'b3']);
  }),
);

test.serial('taking note of one loss does not hide a later one', (t) =>
  scene(async (world, owner, client) => {
    const { store } = client;
    const lose = async (host, then) => {
      await store.blocks.write('buffered');
      const result = then();
      world.killClient(host, true);
      return result;
    };
    const comeBack = keepAway(client);
    await lose(owner, () => {});
    const next = await world.join();
    comeBack();
    const { action } = await t.throwsAsync(store.flush(), { code: 'OUTCOME_UNKNOWN' });
    await lose(next, () => store.uncorrupt(action));
    await t.throwsAsync(store.flush(), { code: 'OUTCOME_UNKNOWN' });
    await store.uncorrupt(action);
    await store.flush();
  }, 'buffered'),
);

test.serial('a log that is closed while it is opened again goes on hearing of appends', (t) =>
  scene(async (world, owner, client) => {
    for (let ticks = 0; ticks < 20; ticks++) {
      const old = await client.store.log(`log ${ticks}`);
      const opening = client.store.log(old.name);
      for (let tick = 0; tick < ticks; tick++) await null;
      await old.close();
      const seen = follow(await opening);
      await world.machine.clock.quiet();
      await (await owner.store.log(old.name)).append('item');
      await world.machine.clock.quiet();
      t.deepEqual(seen, ['item']);
    }
  }),
);
