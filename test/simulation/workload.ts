import assert from 'node:assert/strict';

const MIB = 1024 * 1024;

/** Random calls, several at a time. The world chooses the store for each, and judges its failure. */
export class Workload {
  #world;
  #running = new Set();
  #streams = 0;
  #failure;

  constructor(world) {
    this.#world = world;
  }

  async run(calls) {
    const world = this.#world;
    const concurrency = world.random.pick([1, 3, 10]);
    for (let call = 0; call < calls && world.takesCalls && this.#failure === undefined; call++) {
      if (world.random.chance(0.01) && world.hasOneCaller) await this.#eraseOneFile();
      else this.#track(this.#randomCall());
      while (this.#running.size >= concurrency) await Promise.race(this.#running);
    }
    await Promise.all(this.#running);
    if (this.#failure !== undefined) throw this.#failure;
  }

  #track(caller) {
    const running = this.#world
      .perform(caller)
      .catch((error) => (this.#failure ??= error))
      .finally(() => this.#running.delete(running));
    this.#running.add(running);
  }

  /** An actor, or the like of one for a single call. */
  #randomCall() {
    const { random, model, tables, log, tree, feed, hasOneCaller } = this.#world;
    const { live } = model;
    if (feed !== undefined && random.chance(0.2)) return feed;
    if (tree?.busy === false && random.chance(0.2)) return tree;
    if (log?.busy === false && random.chance(0.5)) return log;
    const actor = tables && random.chance(0.6) && random.pick(tables.actors);
    if (actor && !actor.busy) return actor;
    const roll = random.below(100);
    if (roll < 25 || live.length === 0)
      return { act: (store) => model.write(store, random.chance(0.05) ? 0 : this.#size()) };
    if (roll < 40) return { act: (store) => model.free(store, random.pick(live)) };
    if (roll < 68) {
      const sizes = Array.from({ length: random.below(4) }, () => this.#size());
      const frees = random.sample(live, random.below(live.length > 40 ? 12 : 4));
      return { act: (store) => model.batch(store, sizes, frees) };
    }
    if (roll < 83) {
      const known = model.blocks.filter(({ key }) => key !== undefined);
      const doomed = known.filter(({ removers }) => removers.some((change) => !change.acknowledged));
      return {
        act: (store) => model.checkRead(store, [...new Set([...doomed, ...random.sample(known, 4)])]),
      };
    }
    if (roll < 87) return { act: (store) => this.#readStream(store, random.pick(live)), isAtLongWork: true };
    if (roll < 91) return { act: (store) => store.dataFiles.compactAll(), isAtLongWork: true };
    if (roll < 95) return { act: (store) => model.makeDurable(() => store.flush(), store) };
    if (roll < 99 || this.#streams > 0 || tables?.transactions.busy || !hasOneCaller)
      return { act: (store) => this.#writeStream(store), isAtLongWork: true };
    return { act: (store) => model.eraseAll(store, random.pick(['clearAll', 'deleteAll'])) };
  }

  #size() {
    const { random } = this.#world;
    if (random.chance(0.01)) return random.between(60_000, 300_000);
    return random.between(1, random.pick([20, 300, 3000]));
  }

  #writeStream(store) {
    const { random, model } = this.#world;
    const isLarge = store.options.chunkSize > 64 && random.chance(0.15);
    this.#streams++;
    return model
      .writeStream(store, isLarge ? random.between(MIB, 3 * MIB) : this.#size())
      .finally(() => this.#streams--);
  }

  /** The block may be freed, and its file compacted or deleted, before the stream has been read. */
  async #readStream(store, block) {
    const { random, model, hasOneCaller } = this.#world;
    const start = random.below(block.data.length + 1);
    const stream = store.blocks.readStream(block.key, { start });
    await store.stats().catch(() => {});
    try {
      const read = Buffer.concat(await stream.toArray());
      assert.ok(read.equals(block.data.subarray(start)), 'a stream returned other bytes');
    } catch (error) {
      // Another client's call may have come first.
      if (hasOneCaller || error.code !== 'NOT_FOUND' || model.live.includes(block)) throw error;
    }
  }

  async #eraseOneFile() {
    const { random, model } = this.#world;
    await Promise.all(this.#running);
    if (model.live.length === 0 || this.#world.isFaulty) return;
    const [id] = random.pick(model.live).key.split(':');
    this.#track({ act: (store) => model.eraseFile(store, random.pick(['clear', 'delete']), id) });
  }
}
