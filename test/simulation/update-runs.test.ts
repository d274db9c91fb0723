import test from 'ava';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { Chain } from '../../src/coordinator/records/chain.ts';
import { STRIDE } from '../support/run-size.ts';
import { heal, inject } from './faults.ts';
import { stillWorld } from './scenes.ts';
import { checkTables } from './table-audit.ts';

const CALLS = 12;
const INDEXES = ['n', { fields: ['tags'], unique: true }];
const times = (count, make) => Array.from({ length: count }, (_, at) => make(at));

/** Two records, on two shards. */
async function pairIn(store) {
  const items = await store.collection('items', { indexes: INDEXES });
  await items.insertMany(times(2, () => ({ n: 0, tags: [] })));
  return items;
}

/** Each call counts itself in both records, and leaves its mark there. The second half joins during the first's commit. */
async function race(world, items) {
  const call = (at) =>
    items.update({}, { $inc: { n: 1 }, $push: { marks: at } }).then(
      () => 'done',
      ({ code }) => code,
    );
  const first = times(CALLS / 2, call);
  const taking = items.updateOne({}, { $push: { tags: 'only' } }).catch(() => {});
  await world.survive(items.count({ n: 0 }));
  const fates = await Promise.all([...first, ...times(CALLS / 2, (at) => call(CALLS / 2 + at))]);
  await taking;
  return fates;
}

async function checkFates(t, items, fates) {
  const [one, other] = await items.search().toArray();
  const { marks = [] } = one;
  t.deepEqual([one.n, other.n, other.marks ?? []], [marks.length, marks.length, marks]);
  const isThere = (at) => fates[at] === 'done' || (fates[at] === 'OUTCOME_UNKNOWN' && marks.includes(at));
  t.deepEqual(marks, [...fates.keys()].filter(isThere), String(fates));
}

test.serial('256 calls of $inc on one record share a commit, and keep sharing as they go on', async (t) => {
  const { store } = await stillWorld({ shards: 2 });
  const items = await store.collection('items', { indexes: [{ fields: ['name'], unique: true }] });
  let commits = 0;
  const listen = ({ type }) => (commits += Number(type === 'commit'));
  subscribe('shardkeep:operation', listen);
  t.teardown(() => unsubscribe('shardkeep:operation', listen));
  const caller = async () => {
    for (let call = 0; call < 4; call++)
      await items.update({ name: 'hits' }, { $inc: { n: 1 } }, { upsert: true });
  };
  await Promise.all(times(256, caller));
  t.deepEqual(await items.search().toArray(), [{ name: 'hits', n: 1024 }]);
  t.true(commits >= 4 && commits <= 8, `${commits} commits`);
});

test.serial(
  'a crash at any step of updates that share commits splits none, and loses none that resolved',
  async (t) => {
    for (let step = 0, gotThrough = false; !gotThrough; step += STRIDE) {
      const world = await stillWorld({ shards: 2 }, {}, step);
      const items = await pairIn(world.store);
      world.process.crashAfter(step);
      const fates = await race(world, items);
      gotThrough = !world.process.dead;
      await world.losePower();
      const reopened = await world.start().open({});
      const known = fates.map((fate) => (fate === 'done' ? fate : 'OUTCOME_UNKNOWN'));
      await checkFates(t, await reopened.collection('items'), known);
      await checkTables(world.process.engine);
    }
  },
);

for (const fault of [
  'a full disk',
  'one failed step',
  'the death of a thread',
  'the death of another thread',
]) {
  test.serial(
    `after ${fault} at any step, each update that shares a commit was told its true fate`,
    async (t) => {
      for (let step = 0, hasBegun = true; hasBegun; step += STRIDE) {
        const world = await stillWorld({ shards: 2 }, {}, step);
        const items = await pairIn(world.store);
        const begun = inject(world, fault, step);
        const fates = await race(world, items);
        hasBegun = begun();
        await heal(world);
        await checkFates(t, items, fates);
        await checkTables(world.process.engine);
      }
    },
  );
}

test.serial('updates whose search a reload has outdated are refused, and can be made again', async (t) => {
  const world = await stillWorld({ shards: 2 });
  const items = await pairIn(world.store);
  const { commit } = Chain.prototype;
  t.teardown(() => (Chain.prototype.commit = commit));
  Chain.prototype.commit = async function (place) {
    Chain.prototype.commit = commit;
    world.process.threads[0].kill();
    await world.process.events.quiet();
    return commit.call(this, place);
  };
  const increase = () => items.update({}, { $inc: { n: 1 } }).catch(({ code }) => code);
  t.deepEqual(await Promise.all(times(2, increase)), ['CONFLICT', 'CONFLICT']);
  t.deepEqual(await Promise.all(times(2, increase)), [2, 2]);
  t.is(await items.count({ n: 2 }), 2);
});
