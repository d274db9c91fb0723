import test from 'ava';
import { quickOrAll } from '../support/run-size.ts';
import { FAULTS, heal, inject } from './faults.ts';
import { Replicas } from './replicas.ts';
import { TINY_TABLES } from './scenes.ts';
import { SharedWorld } from './sharing/shared-world.ts';
import { World } from './world.ts';

const ROUNDS = 8;
const SEEDS = Array.from({ length: quickOrAll(1, 24) }, (_, index) => index + 1);
/** Without a fault, a watcher fails only for being behind, or for a drop. */
const ORDINARY = ['OVERLOADED', 'NOT_FOUND'];

function worldOf(seed, kind) {
  const world = new kind(seed);
  const { random } = world;
  Object.assign(world.options, {
    shards: random.between(1, 3),
    durability: seed % 2 === 0 ? 'sync' : 'buffered',
  });
  world.tuning = { ...random.pick([TINY_TABLES, {}]), feedBytes: random.pick([20_000, 300_000, 2 ** 25]) };
  return world;
}

function burst(random, count, write) {
  const writer = async () => {
    for (let left = random.between(1, 8); left > 0; left--) await write();
  };
  return Promise.all([count(), writer(), writer(), writer()]);
}

/** A history in which every watcher fails at once would prove nothing. */
function checkTally(t, { changes, compared, failures }) {
  t.true(changes > 100 && compared > 5, `${changes} changes, ${compared} comparisons, and ${[...failures]}`);
}

for (const seed of SEEDS) {
  test.serial(
    `in random history ${seed}, a replica equals the store or its watcher fails, through faults and crashes`,
    async (t) => {
      const [world, tally] = [worldOf(seed, World), Replicas.newTally()];
      const { random } = world;
      const quiet = () => world.process.events.quiet();
      let replicas = new Replicas(await world.reopen(), random, tally);
      let mayFailAs = ORDINARY;
      for (let round = 0; round < ROUNDS; round++) {
        await replicas.start(mayFailAs);
        const upset = random.pick(['none', 'none', 'fault', 'fault', 'crash', 'recovery']);
        mayFailAs = upset === 'none' ? ORDINARY : [...ORDINARY, 'CONFLICT', 'IO'];
        if (upset === 'fault') inject(world, random.pick(Object.keys(FAULTS)), random.below(60));
        if (upset === 'crash') world.process.crashAfter(random.below(60));
        const recover = () =>
          upset === 'recovery' && Object.assign(world, { isFaulty: true }).store.recover();
        await burst(
          random,
          () => world.survive(replicas.count(10).then(recover)),
          () => world.survive(replicas.write()),
        );
        if (upset === 'crash') {
          await world.losePower();
          replicas = new Replicas(await world.reopen(), random, tally);
        } else {
          await heal(world);
        }
        await replicas.check(quiet);
        // A watcher that is behind hears of a failure when it next reads.
        await quiet();
      }
      await world.store.close();
      checkTally(t, tally);
    },
  );

  test.serial(
    `in shared history ${seed}, each client's replica equals the store or its watcher fails, as owners leave and die`,
    async (t) => {
      const [world, tally] = [worldOf(seed, SharedWorld), Replicas.newTally()];
      const { random, machine } = world;
      const byClient = new Map();
      world.durabilities = [world.options.durability];
      await world.run(async () => {
        let mayFailAs = ORDINARY;
        for (let round = 0; round <= ROUNDS / 2; round++) {
          await world.fill(3);
          for (const client of machine.clients) {
            if (!byClient.has(client)) byClient.set(client, new Replicas(client.store, random, tally));
            await byClient.get(client).start(mayFailAs);
          }
          await machine.clock.quiet();
          const upset =
            round === 0
              ? undefined
              : random.pick([
                  undefined,
                  () => world.handOver(),
                  () => machine.host && world.killClient(machine.host, true),
                  () => world.killClient(random.pick(machine.clients)),
                ]);
          mayFailAs = upset === undefined ? ORDINARY : [...ORDINARY, 'CONFLICT'];
          if (upset !== undefined) machine.after(random.below(200), upset);
          const perform = (act, client = random.pick(machine.clients)) =>
            world.perform({ act: () => act(byClient.get(client)), isAtLongWork: true }, client);
          await burst(
            random,
            () => perform((replicas) => replicas.count(10)),
            () => perform((replicas) => replicas.write()),
          );
          await machine.clock.quiet();
          machine.callOff();
          for (const client of machine.clients) {
            await client.store.flush().catch(({ action }) => client.store.uncorrupt(action));
            await byClient.get(client).check(() => machine.clock.quiet());
          }
          await machine.clock.quiet();
        }
        const open = machine.clients.reduce((total, client) => total + byClient.get(client).open, 0);
        const { size } = world.process.engine.shards[0].feedListeners;
        t.true(size <= open, 'a feed is left over');
      });
      checkTally(t, tally);
    },
  );
}
