import assert from 'node:assert/strict';
import { isDeepStrictEqual } from 'node:util';
import { collect } from '../../support/stores.ts';
import { isRefusal } from '../refusal.ts';

const KEYS = [...'abcd'];
const older = (item) => ({ ...item, n: item.n + 1 });
const someItems = (n) => KEYS.map(() => ({ n }));

/**
 * Each is a call, and what it does to a plain state. All touch both shards unless they write one thing, and all but
 * the batch of keys show it if they happen twice.
 */
export const COMMITS = {
  'a write of a block': [
    ({ store }) => store.blocks.write(Buffer.from('new')),
    ({ blocks }) => blocks.push('new'),
  ],
  'a batch of blocks': [
    ({ store }, { oldBlocks }) => store.blocks.batch({ writes: [Buffer.from('new')], frees: oldBlocks }),
    (state) => (state.blocks = [...state.blocks.filter((text) => text !== 'old'), 'new']),
  ],
  'a batch of keys': [
    ({ keys }) => keys.batch(KEYS.map((key) => ({ type: 'put', key, value: 1 }))),
    ({ keys }) => KEYS.forEach((key) => (keys[key] = 1)),
  ],
  'an append': [({ log }) => log.append('item'), ({ log }) => log.push('item')],
  'an insert': [
    ({ items }) => items.insertMany(someItems(100)),
    ({ items }) => items.push(...someItems(100)),
  ],
  'an update': [
    ({ items }) => items.update({ n: { $lt: 100 } }, older),
    (state) => (state.items = state.items.map((item) => (item.n < 100 ? older(item) : item))),
  ],
  'a transaction': [
    ({ store, keys, items, log }) =>
      store.transaction(async (tx) => {
        const count = (await tx.use(keys).get('count')) ?? 0;
        await Promise.all([
          tx.blocks.writeStream([Buffer.from('streamed')]),
          tx.use(items).insert({ n: 200 }),
          tx.use(keys).put('count', count + 1),
          tx.use(log).append('sent'),
        ]);
      }),
    ({ blocks, keys, items, log }) => {
      blocks.push('streamed');
      items.push({ n: 200 });
      keys.count = (keys.count ?? 0) + 1;
      log.push('sent');
    },
  ],
};

/** Makes `COMMITS` through any client, and knows what the store may hold afterwards. They all commute. */
export class Commits {
  /** `{ apply, fate }`, since the last check. */
  #made = [];
  #state;
  #oldBlocks;
  #handles = new Map();
  #world;

  constructor(world) {
    this.#world = world;
  }

  async prepare() {
    const { clients } = this.#world.machine;
    for (const client of clients) await this.#open(client);
    const { store, items } = this.#handles.get(clients[0]);
    await items.insertMany(someItems(0));
    this.#oldBlocks = await Promise.all(KEYS.map(() => store.blocks.write(Buffer.from('old'))));
    assert.equal(new Set(this.#oldBlocks.map((key) => Number.parseInt(key))).size, 2);
    await store.flush();
    this.#state = { blocks: KEYS.map(() => 'old'), keys: {}, items: someItems(0), log: [] };
  }

  /** Resolves to `done`, `refused` or `unknown`. */
  async make(name, client) {
    const [call, apply] = COMMITS[name];
    const commit = { name, apply, fate: 'done' };
    this.#made.push(commit);
    try {
      await call(this.#handles.get(client) ?? (await this.#open(client)), { oldBlocks: this.#oldBlocks });
    } catch (error) {
      if (!this.#world.mayFail(client, error, false)) throw error;
      commit.fate = isRefusal(error) ? 'refused' : 'unknown';
    }
    return commit.fate;
  }

  /** All calls must have ended. */
  async check(client) {
    const found = sorted(await this.#read(this.#handles.get(client) ?? (await this.#open(client))));
    const made = this.#made.splice(0);
    let states = [this.#state];
    for (const { apply, fate } of made.filter((commit) => commit.fate !== 'refused')) {
      const changed = states.map((state) => structuredClone(state));
      for (const state of changed) apply(state);
      states = fate === 'done' ? changed : [...states, ...changed];
    }
    if (!states.some((state) => isDeepStrictEqual(sorted(state), found))) {
      const fates = made.map(({ name, fate }) => `${name} is ${fate}`).join(', ');
      assert.fail(
        `a commit was lost, doubled or split: ${fates}, and the store holds ${JSON.stringify(found)}`,
      );
    }
    this.#state = found;
  }

  async #open(client) {
    const { store } = client;
    const [keys, items, log] = await Promise.all([
      store.keyspace('keys'),
      store.collection('items', { indexes: ['n'], duplicates: 'allow' }),
      store.log('log'),
    ]);
    return this.#handles.set(client, { store, keys, items, log }).get(client);
  }

  async #read({ store, keys, items, log }) {
    const [blocks, entries, records, appended] = await Promise.all([
      collect(store.blocks.keys()).then((all) => store.blocks.readMany(all)),
      collect(keys.entries()),
      items.search().toArray(),
      collect(log.entries()),
    ]);
    return {
      blocks: [...blocks.values()].map(String),
      keys: Object.fromEntries(entries),
      items: records,
      log: appended.map(({ data }) => String(data)),
    };
  }
}

function sorted({ blocks, keys, items, log }) {
  return { blocks: blocks.toSorted(), keys, items: items.toSorted((a, b) => a.n - b.n), log: log.toSorted() };
}
