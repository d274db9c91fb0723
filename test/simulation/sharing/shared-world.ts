import assert from 'node:assert/strict';
import { World } from '../world.ts';
import { Feed } from './feed.ts';
import { Leftovers } from './leftovers.ts';
import { Machine } from './machine.ts';

/** A world whose store has several clients. `process` is the latest owner's. */
export class SharedWorld extends World {
  machine = new Machine(this.random, () => this.#startOwner());
  /** Set by `useFeed`. */
  feed;
  /** Each new client takes one of these. */
  durabilities = ['sync'];
  /** The client of `store`. It makes the checks, and the calls whose model rests on their order. */
  main;
  /** What has happened since the last check. */
  #hasChangedOwner = false;
  #hasLostOwner = false;
  #departures = [];
  #leftovers = new Leftovers(this);

  get hasOneCaller() {
    return false;
  }

  get takesCalls() {
    return this.machine.clients.length > 0;
  }

  get mayHaveLost() {
    return this.#hasLostOwner;
  }

  useFeed(durability = 'sync') {
    this.feed = new Feed(this, durability);
  }

  /** All use of the world goes in here. */
  async run(body) {
    const stopWatching = this.#leftovers.watch();
    this.model.readsAreDurable = !this.durabilities.includes('buffered');
    try {
      return await this.machine.clock.run(async () => {
        const result = await body();
        await Promise.all(this.machine.clients.map((client) => this.machine.close(client)));
        return result;
      });
    } finally {
      for (const client of this.machine.clients) this.machine.kill(client);
      stopWatching();
    }
  }

  /** Opens the store, all at once, until it has this many clients. */
  async fill(count) {
    const join = async () => {
      const { store } = await this.machine.join({
        ...this.options,
        durability: this.random.pick(this.durabilities),
      });
      store.on(
        'failure',
        (error) => this.machine.clients.some((client) => client.store === store) && this.failures.push(error),
      );
      await this.feed?.follow(store);
    };
    await Promise.all(Array.from({ length: count - this.machine.clients.length }, join));
  }

  async perform(actor, client = this.#clientFor(actor)) {
    if (!this.machine.clients.includes(client)) return;
    try {
      return await actor.act(client.store);
    } catch (error) {
      if (!this.mayFail(client, error, actor.isAtLongWork)) throw error;
    }
  }

  /** A client that goes on sees only the end of long work, and after a death, a write that is in doubt. */
  mayFail(client, error, isAtLongWork) {
    if (error.name !== 'ShardkeepError') return false;
    if (!this.machine.clients.includes(client) && error.code === 'CLOSED') return true;
    if (error.code === 'OUTCOME_UNKNOWN') return this.#hasLostOwner || client.keeper.dead;
    return error.code === 'CONFLICT' && (client.keeper.dead || (isAtLongWork && this.#hasChangedOwner));
  }

  lifeOf() {
    return this.main.keeper.reached.process.life;
  }

  /** If it is the owner, the disk may also lose what was not synced. A real power cut would spare no client. */
  killClient(client, losesPower = false) {
    const isOwner = client === this.machine.host;
    // An owner that is saying farewell has given up its place.
    this.#hasLostOwner ||= this.machine.clients.some(
      ({ keeper }) => keeper.reached?.keeper === client.keeper,
    );
    this.#hasLostOwner ||= isOwner;
    this.#hasChangedOwner ||= isOwner;
    this.crashes++;
    this.machine.kill(client);
    if (isOwner) this.model.life++;
    if (isOwner && losesPower) this.volume.losePower(this.random);
  }

  closeClient(client) {
    this.#hasChangedOwner = true;
    const close = (store) => this.model.makeDurable(() => this.machine.close(client), store);
    this.#depart(this.perform({ act: close }, client));
  }

  /** The owner makes way, as when it has run out of work, and its client stays. */
  handOver() {
    const { keeper } = this.machine.tenure ?? {};
    this.#hasChangedOwner = true;
    this.#depart(keeper?.leave('close').catch((error) => assert.ok(keeper.dead, error)));
  }

  /** Lets all come to rest, and checks the store against the models, with no reopening. */
  async check() {
    const { machine } = this;
    await machine.clock.quiet();
    for (const failure of await Promise.all(this.#departures.splice(0))) assert.ifError(failure);
    for (const { store } of machine.clients) await this.#flush(store);
    this.model.keepThisLife();
    this.main = this.random.pick(machine.clients);
    this.store = this.main.store;
    await this.checkModels();
    await machine.clock.quiet();
    await this.feed?.check(machine.clients.map(({ store }) => store));
    await this.#leftovers.check();
    await this.checkSpace();
    assert.deepEqual(this.failures, [], 'a client has heard of a failure');
    this.#hasChangedOwner = this.#hasLostOwner = false;
  }

  /** A flush fails for as long as the client has not taken note of a loss. */
  async #flush(store) {
    try {
      await this.model.makeDurable(() => store.flush(), store);
    } catch (error) {
      if (!this.#hasLostOwner || error.code !== 'OUTCOME_UNKNOWN') throw error;
      await store.uncorrupt(error.action);
      await store.flush();
    }
  }

  #depart(leaving) {
    this.#departures.push(leaving?.catch((error) => error));
  }

  #clientFor(actor) {
    const needsOrder = [this.log, this.tables?.ledger, this.tables?.snapshots].includes(actor);
    return needsOrder ? this.main : this.random.pick(this.machine.clients);
  }

  #startOwner() {
    const { store } = this;
    const process = Object.assign(this.start(), { life: this.model.life });
    this.store = store;
    return process;
  }
}
