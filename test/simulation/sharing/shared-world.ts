import assert from 'node:assert/strict';
import { checkTables } from '../table-audit.ts';
import { World } from '../world.ts';
import { Commits } from './commits.ts';
import { Feed } from './feed.ts';
import { Leftovers } from './leftovers.ts';
import { Machine } from './machine.ts';

/** A world whose store has several clients. `process` is the latest owner's. */
export class SharedWorld extends World {
  machine = new Machine(this.random, () => this.#startOwner());
  /** Set by `useFeed`. */
  feed;
  /** Set by `useCommits`. It takes the place of the other models. */
  commits;
  /** Each new client takes one of these. */
  durabilities = ['sync'];
  /** The client of `store`. It makes the checks, and the calls whose model rests on their order. */
  main;
  /** What has happened since the last check. */
  #hasChangedOwner = false;
  #hasLostOwner = false;
  /** Each opening, closing or handover gives its error, if it has one. */
  #moves = [];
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

  async useCommits() {
    this.commits = new Commits(this);
    await this.commits.prepare();
  }

  async checkModels() {
    if (this.commits === undefined) return super.checkModels();
    await this.commits.check(this.main);
    await checkTables(this.process.engine, this.process.tuning);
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

  join(options = {}) {
    const durability = this.random.pick(this.durabilities);
    return this.machine.join({ ...this.options, shared: true, durability, ...options }, async (client) => {
      client.store.on('failure', (error) => {
        const isOfLostOwner = this.#hasLostOwner && /before it had flushed/.test(error.message);
        if (this.machine.clients.includes(client) && !isOfLostOwner) this.failures.push(error);
      });
      await this.feed?.follow(client.store);
    });
  }

  /** Opens the store, all at once, until it has this many clients. */
  async fill(count) {
    await Promise.all(Array.from({ length: count - this.machine.clients.length }, () => this.join()));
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
    this.#hasLostOwner ||= isOwner || client.keeper.hasConnections;
    this.#hasChangedOwner ||= isOwner;
    this.crashes++;
    this.machine.kill(client);
    if (isOwner) this.model.life++;
    if (isOwner && losesPower) this.volume.losePower(this.random);
  }

  addClient() {
    this.#track(this.join().then(() => undefined));
  }

  closeClient(client) {
    this.#hasChangedOwner = true;
    const close = (store) => this.model.makeDurable(() => this.machine.close(client), store);
    this.#track(this.perform({ act: close }, client).catch((error) => assert.ok(client.keeper.dead, error)));
  }

  /** The owner makes way, as when it has run out of work, and its client stays. */
  handOver() {
    const { keeper } = this.machine.tenure ?? {};
    this.#hasChangedOwner = true;
    this.#track(keeper?.leave('close').catch((error) => assert.ok(keeper.dead, error)));
  }

  /** Lets all come to rest, and checks the store against the models, with no reopening. */
  async check() {
    const { machine } = this;
    await machine.clock.quiet();
    for (const failure of await Promise.all(this.#moves.splice(0))) assert.ifError(failure);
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

  #track(move) {
    this.#moves.push(move?.catch((error) => error));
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
