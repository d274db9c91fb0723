import assert from 'node:assert/strict';
import { isDeepStrictEqual } from 'node:util';
import { I_KNOW_WHAT_I_AM_DOING } from '../../src/index.ts';
import { collect } from '../support/stores.ts';
import { isRefusal } from './refusal.ts';
import { checkTables } from './table-audit.ts';

/**
 * Makes one change at a time to data that is its own. So after a crash its data must be exactly
 * as it was before the change in flight, or exactly as after.
 */
class Actor {
  busy = false;
  /** Whether a change of owner may cut off the call in flight. */
  isAtLongWork = false;
  random;
  state;
  #next;
  #isRefused = false;

  constructor(random, state) {
    this.random = random;
    this.state = state;
  }

  async act(store, plan = () => this.plan(store)) {
    this.busy = true;
    const { next, call, isLong = false } = await plan();
    this.#next = next;
    this.isAtLongWork = isLong;
    try {
      await call();
    } catch (error) {
      this.#isRefused = isRefusal(error);
      throw error;
    }
    this.isAtLongWork = false;
    if (store.options.durability === 'buffered') await store.flush();
    this.state = next;
    this.busy = false;
  }

  /** What a snapshot that is taken now may find. */
  get possibleStates() {
    return this.busy && this.#next !== undefined ? [this.state, this.#next] : [this.state];
  }

  /** Returns whether the change in flight happened. */
  async checkRecovered(store) {
    const found = await this.read(store);
    const happened = this.busy && !this.#isRefused && isDeepStrictEqual(found, this.#next);
    assert.ok(
      happened || isDeepStrictEqual(found, this.state),
      `a change by the ${this.constructor.name} was lost or was split`,
    );
    this.state = found;
    this.busy = false;
    this.#next = undefined;
    this.#isRefused = this.isAtLongWork = false;
    return happened;
  }
}

class KeyspaceActor extends Actor {
  async plan(store) {
    const { random } = this;
    const keyspace = await store.keyspace('settings', { values: 'bytes' });
    const next = new Map(this.state);
    const put = () => {
      const [key, value] = [`k${random.below(12)}`, random.bytes(random.below(random.pick([2, 100, 3000])))];
      next.set(key, Buffer.from(value));
      return { type: 'put', key, value };
    };
    const remove = () => {
      const key = `k${random.below(12)}`;
      next.delete(key);
      return { type: 'delete', key };
    };

    const roll = random.below(20);
    if (roll === 0) return { next: new Map(), call: () => keyspace.drop(I_KNOW_WHAT_I_AM_DOING) };
    if (roll === 1)
      return {
        next: new Map([...next].filter(([key]) => key < 'k3')),
        call: () => keyspace.clear({ gte: 'k3' }),
      };
    if (roll < 8) {
      const { key, value } = put();
      return { next, call: () => keyspace.put(key, value) };
    }
    const operations = Array.from({ length: random.between(1, 6) }, () =>
      random.chance(0.6) ? put() : remove(),
    );
    return { next, call: () => keyspace.batch(operations) };
  }

  async read(store) {
    const entries = new Map();
    for await (const [key, value] of (await store.keyspace('settings', { values: 'bytes' })).entries())
      entries.set(key, value);
    return entries;
  }
}

/** Keeps many keys, so that its changes fill write buffers and its clears cut runs. */
class LedgerActor extends Actor {
  async plan(store) {
    const { random, state } = this;
    const ledger = await this.open(store);
    const someKey = () => `entry-${String(random.below(400)).padStart(3, '0')}`;
    const [gte, lt] = [someKey(), someKey()].sort();
    const roll = random.below(12);
    if (roll === 0)
      return { next: state, call: () => ledger.compact(random.chance(0.5) ? {} : { gte, lt }), isLong: true };
    if (roll < 3) return this.#planClear(ledger, gte, lt);
    const operations = Array.from({ length: random.pick([3, 30, 150]) }, () =>
      roll === 3 || random.chance(0.1)
        ? { type: 'delete', key: someKey() }
        : { type: 'put', key: someKey(), value: random.bytes(random.below(random.chance(0.05) ? 1500 : 30)) },
    );
    return this.#planBatch(ledger, operations);
  }

  batch(store, operations) {
    return this.act(store, async () => this.#planBatch(await this.open(store), operations));
  }

  clear(store, gte, lt) {
    return this.act(store, async () => this.#planClear(await this.open(store), gte, lt));
  }

  #planBatch(ledger, operations) {
    const next = new Map(this.state);
    for (const { type, key, value } of operations) {
      if (type === 'put') next.set(key, Buffer.from(value));
      else next.delete(key);
    }
    return { next, call: () => ledger.batch(operations) };
  }

  #planClear(ledger, gte, lt) {
    const next = new Map([...this.state].filter(([key]) => key < gte || key >= lt));
    return { next, call: () => ledger.clear({ gte, lt }) };
  }

  async read(store) {
    return new Map(await collect((await this.open(store)).entries()));
  }

  open(store) {
    return store.keyspace('ledger', { values: 'bytes' });
  }
}

/** Keeps keys that expire, and moves the clock between its changes. Its state has each key's value and deadline. */
class CacheActor extends Actor {
  #clock;

  constructor(random, clock) {
    super(random, new Map());
    this.#clock = clock;
  }

  async plan(store) {
    const { random } = this;
    const cache = await this.open(store);
    this.#clock.advance(random.pick([0, 1, 300, 2000]));
    const operations = Array.from({ length: random.pick([1, 3, 12]) }, () => ({
      type: 'put',
      key: `k${random.below(20)}`,
      value: random.bytes(random.below(random.pick([2, 100, 1500]))),
      ttlMs: random.pick([undefined, 1, 300, 5000]),
    }));
    const plan = this.#planBatch(cache, operations);
    const [{ key, value, ttlMs }] = operations;
    return operations.length > 1 ? plan : { ...plan, call: () => cache.put(key, value, { ttlMs }) };
  }

  batch(store, operations) {
    return this.act(store, async () => this.#planBatch(await this.open(store), operations));
  }

  /** The clock stands still from here until the change has ended, or has been checked. */
  #planBatch(cache, operations) {
    const { now } = this.#clock;
    const next = new Map(this.#dropExpired());
    for (const { key, value, ttlMs = Infinity } of operations)
      next.set(key, [Buffer.from(value), now + ttlMs]);
    return { next, call: () => cache.batch(operations) };
  }

  async read(store) {
    const [cache, found] = [await this.open(store), new Map()];
    this.#dropExpired();
    for (const [key, value] of await collect(cache.entries()))
      found.set(key, [value, this.#clock.now + (await cache.ttlMs(key))]);
    return found;
  }

  open(store) {
    return store.keyspace('cache', { values: 'bytes' });
  }

  #dropExpired() {
    return (this.state = new Map([...this.state].filter(([, [, deadline]]) => deadline > this.#clock.now)));
  }
}

/** Holds snapshots of the ledger open through whatever else happens, and reads them later. */
class SnapshotActor {
  busy = false;
  isAtLongWork = true;
  #random;
  #ledger;
  #open = [];

  constructor(random, ledger) {
    this.#random = random;
    this.#ledger = ledger;
  }

  async act(store) {
    this.busy = true;
    if (this.#open.length === 0 || (this.#open.length < 4 && this.#random.chance(0.6))) {
      const ledger = await this.#ledger.open(store);
      this.#open.push({ snapshot: store.snapshot(), ledger, states: this.#ledger.possibleStates });
    } else {
      await this.#check(this.#random.pick(this.#open));
    }
    this.busy = false;
  }

  /** A reload ends them all. */
  async checkRecovered() {
    for (const { snapshot } of this.#open.splice(0)) await snapshot.close();
    this.busy = false;
  }

  async #check(open) {
    const [reads, reverse] = [open.snapshot.use(open.ledger), this.#random.chance(0.3)];
    const found = new Map(await collect(reads.entries({ reverse })));
    open.states = open.states.filter((state) => isDeepStrictEqual(state, found));
    assert.ok(open.states.length > 0, 'a snapshot has shown another moment');
    assert.equal(await reads.count(), found.size, "a snapshot's count is of another moment");
    if (this.#random.chance(0.5)) await this.#open.splice(this.#open.indexOf(open), 1)[0].snapshot.close();
  }
}

class CollectionActor extends Actor {
  #lastEmail = 0;
  #duplicates = this.random.pick(['allow', 'reject']);

  async plan(store) {
    const { random, state } = this;
    const users = await this.#open(store);
    const tag = random.below(4);
    const hasTag = ({ tags }) => tags.includes(tag);
    const roll = random.below(40);
    if (roll === 0) return { next: [], call: () => users.drop(I_KNOW_WHAT_I_AM_DOING) };
    if (roll < 3)
      return {
        next: state,
        call: () => this.#open(store, [{ fields: ['age', 'email'], unique: random.chance(0.5) }]),
      };
    if (roll < 9 || state.length > 100)
      return { next: state.filter((user) => !hasTag(user)), call: () => users.remove({ tags: tag }) };
    if (roll < 15) {
      const older = (user) => ({ ...user, age: user.age + 1, email: `${user.email}+` });
      return {
        next: state.map((user) => (hasTag(user) ? older(user) : user)),
        call: () => users.update({ tags: tag }, older),
      };
    }
    if (roll >= 34) return this.#planOperators(users, tag);
    if (roll < 20 && state.length > 0) {
      const [index, user] = [random.below(state.length), this.#newUser()];
      return { next: state.with(index, user), call: () => users.replace(state[index], user) };
    }
    // An iterator of more than 256 items takes several commits.
    const added = Array.from({ length: random.chance(0.06) ? 300 : random.between(1, 4) }, () =>
      this.#newUser(),
    );
    if (!random.chance(0.2))
      return { next: [...state, ...added], call: () => users.insertMany(added.values()) };
    const refused = (error) => {
      if (error.code !== 'DUPLICATE') throw error;
    };
    return {
      next: state,
      call: () =>
        users
          .insertMany([...added, added[0]].values())
          .then(() => assert.fail('a duplicate went in'), refused),
    };
  }

  #planOperators(users, tag) {
    const { random, state } = this;
    if (random.chance(0.5)) {
      return {
        next: state.map((user) =>
          user.tags.includes(tag)
            ? { ...user, age: user.age + 2, tags: [...user.tags, 9].slice(0, 3) }
            : user,
        ),
        call: () =>
          users.update({ tags: tag }, { $inc: { age: 2 }, $push: { tags: { $each: [9], $slice: 3 } } }),
      };
    }
    // The new address may lie on another shard than the old one, and than the record.
    const [{ email, age, tags }, at] = [this.#newUser(), random.below(state.length + 1)];
    const change = { $set: { email }, $setOnInsert: { age, tags } };
    return {
      next: state.toSpliced(at, 1, { age, tags, ...state[at], email }),
      call: () => users.updateOne({ email: state[at]?.email ?? 'nobody' }, change, { upsert: true }),
    };
  }

  async read(store) {
    return (await this.#open(store)).search().toArray();
  }

  #open(store, more = []) {
    return store.collection('users', {
      duplicates: this.#duplicates,
      indexes: ['tags', { fields: ['email'], unique: true }, ...more],
    });
  }

  #newUser() {
    const { random } = this;
    return {
      email: `${++this.#lastEmail}@`,
      age: random.below(5),
      tags: random.sample([0, 1, 2, 3], random.between(1, 2)),
    };
  }
}

/** Commits a block, the record that points to it and a counter together. */
class TransactionActor extends Actor {
  blocks;
  #change;

  async plan(store) {
    const [files, counters] = await this.#open(store);
    const { random, blocks } = this;
    const frees = random.sample(blocks.live, random.below(2));
    const commit = async ([data]) =>
      store.transaction(async (tx) => {
        const key = await (random.chance(0.3) ? tx.blocks.writeStream([data]) : tx.blocks.write(data));
        for (const block of frees) await tx.blocks.free(block.key);
        await tx.use(files).insert({ key });
        await tx.use(counters).put('files', ((await tx.use(counters).get('files')) ?? 0) + 1);
        return [key];
      });
    const call = () => {
      this.#change = blocks.inTransaction(store, random.between(4, 2000), frees, commit);
      return this.#change.settled;
    };
    this.#change = undefined;
    return { next: this.state + 1, call };
  }

  async checkRecovered(store) {
    const wasBusy = this.busy;
    const happened = await super.checkRecovered(store);
    // Its blocks must have gone the way of its record.
    if (wasBusy && this.#change !== undefined) this.#change[happened ? 'certain' : 'refused'] = true;
  }

  async read(store) {
    const [files, counters] = await this.#open(store);
    const count = await files.count();
    assert.equal((await counters.get('files')) ?? 0, count, 'a transaction was split');
    return count;
  }

  #open(store) {
    return Promise.all([store.collection('files', { indexes: ['key'] }), store.keyspace('counters')]);
  }
}

/** What the keyspaces and collections of a store must look like. */
export class TableModel {
  keyspace;
  collection;
  transactions;
  ledger;
  snapshots;
  cache;

  constructor(random, blocks, clock) {
    this.cache = new CacheActor(random, clock);
    this.keyspace = new KeyspaceActor(random, new Map());
    this.collection = new CollectionActor(random, []);
    this.transactions = Object.assign(new TransactionActor(random, 0), { blocks });
    this.ledger = new LedgerActor(random, new Map());
    this.snapshots = new SnapshotActor(random, this.ledger);
  }

  get actors() {
    return [this.keyspace, this.collection, this.transactions, this.ledger, this.snapshots, this.cache];
  }

  async checkRecovered(store, { engine, tuning }) {
    for (const actor of this.actors) await actor.checkRecovered(store);
    await checkTables(engine, tuning);
  }
}
