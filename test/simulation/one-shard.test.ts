import test from 'ava';
import { ShardkeepLevel } from '../../src/adapters/level/index.ts';
import { Catalog } from '../../src/coordinator/tables/catalog.ts';
import { KeyBatchPacker } from '../../src/protocol/tables/batch.ts';
import { TableOp } from '../../src/protocol/tables/operations.ts';
import { nameOrphans } from '../../src/services/upkeep/orphans.ts';
import { STRIDE } from '../support/run-size.ts';
import { carryOn, runUntilHeld, stateOf, stillWorld, TINY_TABLES } from './scenes.ts';
import { World } from './world.ts';

const BUFFERED = { durability: 'buffered' };
const KEYS = [...'abcdefghij'];

/** Every third value is large. */
const batchOf = (round) =>
  KEYS.map((key, n) => ({ type: 'put', key, value: `${round}`.padEnd(n % 3 ? 5 : 600) }));

for (const [sharded, status] of [
  [undefined, 'resolved'],
  [true, 'pending'],
]) {
  test.serial(
    `with sharded ${sharded}, a buffered Level batch is ${status} while no sync ends`,
    async (t) => {
      const world = await stillWorld(BUFFERED);
      const db = new ShardkeepLevel(world.store, { sharded });
      await db.batch(batchOf(0));
      await world.store.flush();
      await db.has('a');
      await runUntilHeld(world, ({ kind }) => kind === 'sync');
      const batch = stateOf(db.batch(batchOf(1)));
      await world.process.events.quiet();
      t.is(batch.status, status);
      await carryOn(world);
    },
  );
}

test.serial('a power cut at any step keeps all of a buffered batch on one shard, or none', async (t) => {
  const rounds = new Set();
  for (let step = 0, hasCrashed = true; hasCrashed; step += STRIDE) {
    const world = new World(step, BUFFERED, { ...TINY_TABLES, inlineBytes: step % 2 ? 0 : 1e6 });
    const keyspace = await (await world.reopen()).keyspace('keys', { sharded: false });
    await keyspace.batch(batchOf(0));
    await world.store.flush();
    let flushed = 0;
    const write = async () => {
      for (let round = 1; round <= 6; round++) {
        await keyspace.batch(batchOf(round));
        if (round % 2 === 0) flushed = await world.store.flush().then(() => round);
      }
    };
    world.process.crashAfter(step);
    await world.survive(write());
    hasCrashed = world.process.dead;
    await world.losePower();
    const values = await (await (await world.reopen()).keyspace('keys')).getMany(KEYS);
    const round = Number(values[0]);
    t.deepEqual(
      values,
      batchOf(round).map(({ value }) => value),
      `at step ${step}`,
    );
    t.true(round >= flushed);
    rounds.add(round);
    await world.store.close();
  }
  t.true(rounds.size > 2);
});

test.serial('a batch that was packed for another placement is refused', async (t) => {
  const { process } = await stillWorld();
  const [one, all] = [
    await process.link.keyspace('one', { sharded: false }),
    await process.link.keyspace('all', {}),
  ];
  for (const [keyspace, home] of [
    [one, undefined],
    [one, 1 - one.home],
    [one, 2],
    [all, 0],
  ]) {
    const packer = new KeyBatchPacker(3, home);
    packer.add('key', Buffer.of(1));
    await t.throwsAsync(keyspace.batch(packer.finish()), { message: /wrong shard/ });
    t.is(await keyspace.reads.count(), 0);
  }
});

test.serial(
  'keys on one shard whose name is lost are found under the name that a recovery gives',
  async (t) => {
    const world = await stillWorld();
    const { engine } = world.process;
    const puts = KEYS.map((key) => ({ type: TableOp.Put, table: 7, key, data: Buffer.from(key) }));
    await engine.coordinator.commitOn(engine.shards[0], ...puts);
    await nameOrphans(engine, new Catalog(engine));
    await world.store.close();
    const recovered = await (await world.reopen()).keyspace('recovered-7');
    t.deepEqual((await recovered.getMany(KEYS)).map(String), KEYS);
  },
);
