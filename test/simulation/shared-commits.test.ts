import test from 'ava';
import { STRIDE } from '../support/run-size.ts';
import { stillWorld } from './scenes.ts';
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
        const { coordinator } = process.engine;
        const [share, commits] = [coordinator.share.bind(coordinator), new Set()];
        coordinator.share = (part) => {
          const commit = share(part);
          commits.add(commit);
          return commit;
        };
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
        await world.losePower();

        const reopened = await world.start().open({});
        const stored = await (await reopened.collection('files')).search().toArray();
        const keys = [];
        for await (const key of reopened.blocks.keys()) keys.push(key);
        t.deepEqual(keys.sort(), stored.map(({ block }) => block).sort());
        for (const { n, block } of stored) t.deepEqual(await reopened.blocks.read(block), blobOf(n));
        t.true(acknowledged.every((n) => stored.some((file) => file.n === n)));
        await checkTables(world.process.engine);
        if (gotThrough) t.true(stored.length === COUNT && commits.size > 0 && commits.size < COUNT / 2);
      }
    },
  );
}
