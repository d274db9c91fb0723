// Runs random transactions, writes and scans at once, and looks for an order in which one after another would
// have seen and done the same.
import assert from 'node:assert/strict';
import { inspect, isDeepStrictEqual } from 'node:util';
import { collect } from '../support/stores.ts';
import { heal, inject } from './faults.ts';
import { World } from './world.ts';

const KEYS = [...'abcdef'];
const GROUPS = 3;
const SORT = { n: 1, name: 1 };
const FAULTS = ['one failed sync', 'the death of a thread', 'the death of another thread'];

const byOrder = (a, b) => a.n - b.n || (a.name < b.name ? -1 : 1);
const inGroup = (items, group) => items.filter((item) => item.group === group);

/** Each step on the store and on a plain model. `n` sums up what the program has read, so its writes depend on that. */
const READS = {
  get: [({ keys }, { key }) => keys.get(key), ({ keys }, { key }) => keys[key]],
  scan: [
    ({ keys }, { key, limit }) => collect(keys.entries({ gte: key, limit })),
    ({ keys }, { key, limit }) =>
      KEYS.filter((each) => each >= key && each in keys)
        .slice(0, limit)
        .map((each) => [each, keys[each]]),
  ],
  countKeys: [({ keys }) => keys.count(), ({ keys }) => Object.keys(keys).length],
  search: [
    ({ items }, { group, limit }) => items.search({ group }, { sort: SORT, limit }).toArray(),
    ({ items }, { group, limit }) => inGroup(items, group).sort(byOrder).slice(0, limit),
  ],
  count: [
    ({ items }, { group }) => items.count({ group }),
    ({ items }, { group }) => inGroup(items, group).length,
  ],
  page: [
    async ({ items }, { group }) => {
      const options = { sort: SORT, limit: 1, fields: ['name'] };
      const { next } = await items.page({ group }, options);
      const second = next && (await items.page({ group }, { ...options, after: next }));
      return second ? second.entries.map(([, item]) => item) : [];
    },
    ({ items }, { group }) =>
      inGroup(items, group)
        .sort(byOrder)
        .slice(1, 2)
        .map(({ name }) => ({ name })),
  ],
  summarize: [
    ({ items }) => items.summarize({}, { by: 'group', sum: 'n' }),
    ({ items }) =>
      [...new Set(items.map(({ group }) => group))].sort().map((key) => {
        const members = inGroup(items, key);
        return { key, count: members.length, sum: members.reduce((sum, { n }) => sum + n, 0) };
      }),
  ],
  countItems: [({ items }) => items.count(), ({ items }) => items.length],
};
const OPERATORS = {
  increase: [
    ({ items }, { group, n }) => items.update({ group, n: { $lt: 90 } }, { $inc: { n: n % 7 } }),
    ({ items }, { group, n }) =>
      inGroup(items, group)
        .filter((item) => item.n < 90)
        .map((item) => (item.n += n % 7)).length,
  ],
  claim: [
    async ({ items }, { group }) =>
      (await items.updateOne({ group }, { $set: { group: (group + 1) % GROUPS } }, { sort: SORT }))?.[1] ??
      null,
    ({ items }, { group }) => {
      const [first] = inGroup(items, group).sort(byOrder);
      return first === undefined ? null : Object.assign(first, { group: (group + 1) % GROUPS });
    },
  ],
  upsert: [
    async ({ items }, { key, group, n }) =>
      (
        await items.updateOne(
          { name: key },
          { $inc: { n: n % 7 }, $setOnInsert: { group } },
          { upsert: true },
        )
      )[1],
    ({ items }, { key, group, n }) => {
      if (!items.some(({ name }) => name === key)) items.push({ name: key, n: 0, group });
      const item = items.find(({ name }) => name === key);
      return Object.assign(item, { n: item.n + (n % 7) });
    },
  ],
};
const WRITES = {
  put: [({ keys }, { key, n }) => keys.put(key, n), ({ keys }, { key, n }) => void (keys[key] = n)],
  delete: [({ keys }, { key }) => keys.delete(key), ({ keys }, { key }) => key in keys && delete keys[key]],
  insert: [
    ({ items }, { name, group, n }) => items.insert({ name, group, n }).then(() => undefined),
    ({ items }, { name, group, n }) => void items.push({ name, group, n }),
  ],
  move: [
    ({ items }, { group, n }) =>
      items.update({ group }, (item) => ({ ...item, group: (item.n + n) % GROUPS, n: (item.n + n) % 97 })),
    ({ items }, { group, n }) =>
      inGroup(items, group).map((item) =>
        Object.assign(item, { group: (item.n + n) % GROUPS, n: (item.n + n) % 97 }),
      ).length,
  ],
  remove: [
    async ({ items }, { group }) => (await items.remove({ group, n: { $lt: 60 } })).length,
    (state, { group }) =>
      state.items.length -
      (state.items = state.items.filter((item) => item.group !== group || item.n >= 60)).length,
  ],
  ...OPERATORS,
};
const STEPS = { ...READS, ...WRITES };

function digestOf(seen) {
  return [...JSON.stringify(seen)].reduce((sum, letter) => (sum * 31 + letter.charCodeAt(0)) % 97, 0);
}

export function randomPrograms(random, round) {
  // Operators that are called together share a commit.
  const inBurst = random.chance(0.3) ? 4 : 0;
  return Array.from({ length: 6 }, (_, at) => randomProgram(random, 10 * round + at, at < inBurst));
}

function randomProgram(random, id, isInBurst) {
  const kind = isInBurst
    ? 'write'
    : random.pick(['transaction', 'transaction', 'transaction', 'write', 'snapshot']);
  const choices = Object.keys(
    { transaction: STEPS, write: isInBurst ? OPERATORS : WRITES, snapshot: READS }[kind],
  );
  const steps = Array.from({ length: kind === 'write' ? 1 : random.between(2, 4) }, (_, at) => ({
    step: random.pick(choices),
    key: random.pick(KEYS),
    group: random.below(GROUPS),
    limit: random.pick([1, 2, Infinity]),
    name: `${id}.${at}`,
  }));
  return { id, kind, steps, delay: isInBurst ? 2 : random.below(12) };
}

/** Notes what the program's last run saw, and whether it happened. */
export async function runOnStore(handles, program, mayFail) {
  const { store } = handles;
  const runOn = async (views) => {
    const seen = [];
    program.seen = undefined;
    for (const step of program.steps)
      seen.push(await STEPS[step.step][0](views, { ...step, n: digestOf([program.id, seen]) }));
    program.seen = seen;
  };
  const through = (user) => runOn({ keys: user.use(handles.keys), items: user.use(handles.items) });
  for (let turn = 0; turn < program.delay; turn++) await handles.keys.has('a').catch(() => {});
  let snapshot;
  try {
    if (program.kind === 'snapshot') snapshot = store.snapshot();
    await (snapshot
      ? through(snapshot)
      : program.kind === 'write'
        ? runOn(handles)
        : store.transaction(through));
    program.fate = 'done';
  } catch (error) {
    if (!mayFail(error)) throw error;
    program.fate = error.code === 'OUTCOME_UNKNOWN' ? 'unknown' : 'refused';
  }
  await snapshot?.close();
}

/** The state afterwards, if the program would have seen what it did. */
function runOnModel(before, { id, steps, seen: expected }) {
  const [state, seen] = [structuredClone(before), []];
  for (const step of steps)
    seen.push(structuredClone(STEPS[step.step][1](state, { ...step, n: digestOf([id, seen]) })));
  return expected === undefined || isDeepStrictEqual(seen, expected) ? state : undefined;
}

function hasSerialOrder(state, programs, last) {
  state.items.sort(byOrder);
  if (programs.every(({ fate }) => fate === 'unknown') && isDeepStrictEqual(state, last)) return true;
  return programs.some((program) => {
    const next = runOnModel(state, program);
    return (
      next !== undefined &&
      hasSerialOrder(
        next,
        programs.filter((other) => other !== program),
        last,
      )
    );
  });
}

export async function openHandles(store, seed) {
  const indexes = [[], ['group'], [{ fields: ['group', 'n'] }, { fields: ['name'], unique: true }]][
    (seed >> 1) % 3
  ];
  return { store, keys: await store.keyspace('keys'), items: await store.collection('items', { indexes }) };
}

/** Follows a store from round to round. */
export class SerialOrder {
  /** How many programs have met each. */
  fates = { done: 0, unknown: 0, refused: 0 };
  #state = { keys: {}, items: [] };

  /** The programs must have ended. */
  async check(handles, programs, title) {
    const state = this.#state;
    const last = {
      keys: Object.fromEntries(await collect(handles.keys.entries())),
      items: await handles.items.search({}, { sort: SORT }).toArray(),
    };
    const candidates = programs.filter(({ fate }) => fate !== 'refused');
    if (!hasSerialOrder(state, candidates, last))
      assert.fail(`${title} has no serial order: ${inspect({ state, programs, last }, { depth: null })}`);
    for (const { fate } of programs) this.fates[fate]++;
    this.#state = last;
  }
}

/** Returns how many programs met each fate. */
export async function checkSerialOrder(seed, rounds) {
  const world = new World(seed, { shards: 1 + (seed % 3) });
  const [handles, { random }] = [await openHandles(await world.reopen(), seed), world];
  const order = new SerialOrder();
  const mayFail = (error) => world.isFaulty && error.name === 'ShardkeepError';
  for (let round = 0; round < rounds; round++) {
    const programs = randomPrograms(random, round);
    const hasFault = random.chance(0.2);
    if (hasFault) inject(world, random.pick(FAULTS), random.below(8));
    await Promise.all(programs.map((program) => runOnStore(handles, program, mayFail)));
    if (hasFault) await heal(world);
    await order.check(handles, programs, `Seed ${seed}, round ${round}`);
  }
  await handles.store.close();
  return order.fates;
}
