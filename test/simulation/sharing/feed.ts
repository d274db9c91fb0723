import assert from 'node:assert/strict';
import { collect } from '../../support/stores.ts';
import { isRefusal } from '../refusal.ts';

const keyOf = ({ location: { index, position } }) => `${index}:${position}`;

/** A log that all clients append to at once, and that each follows. */
export class Feed {
  #world;
  #options;
  /** By their text: `{ store, isCertain, isRefused }`, in the order of the calls. */
  #items = new Map();
  /** By store: `{ log, seen, error }`. */
  #followers = new Map();

  constructor(world, durability) {
    this.#world = world;
    this.#options = { durability, maxFileSize: 300 };
  }

  async follow(store) {
    const follower = { log: await store.log('feed', this.#options), seen: [] };
    const read = async () => {
      for await (const entry of follower.log.entries({ follow: true })) follower.seen.push(entry);
    };
    this.#followers.set(store, follower);
    read().catch((error) => (follower.error = error));
  }

  async act(store) {
    const [text, item] = [`item ${String(this.#items.size).padStart(5, '0')}`, { store }];
    this.#items.set(text, item);
    try {
      await this.#followers.get(store).log.append(text);
      item.isCertain = this.#options.durability === 'sync';
    } catch (error) {
      item.isRefused = isRefusal(error);
      throw error;
    }
  }

  /** The store must be at rest. */
  async check(stores) {
    const entries = await collect(this.#followers.get(this.#world.store).log.entries());
    const texts = entries.map(({ data }) => String(data));
    const found = new Set(texts);
    assert.equal(found.size, texts.length, 'an append was doubled');
    for (const [text, item] of this.#items) {
      assert.ok(found.has(text) ? !item.isRefused : !item.isCertain, 'an append was lost or came back');
      Object.assign(item, { isCertain: found.has(text), isRefused: !found.has(text) });
    }
    for (const store of stores) {
      const own = texts.filter((text) => this.#items.get(text).store === store);
      assert.deepEqual(own, own.toSorted(), "a client's appends have changed places");
      this.#checkFollower(this.#followers.get(store), entries);
    }
  }

  #checkFollower({ seen, error }, entries) {
    assert.ifError(error);
    // Of a buffered log it may have been given items that were then lost. It goes back, and may see others twice.
    const latest = new Map(seen.map((entry) => [keyOf(entry), entry]));
    const given =
      this.#options.durability === 'sync' ? seen : entries.map((entry) => latest.get(keyOf(entry)));
    assert.deepEqual(given, entries, 'a follower has missed an item or was given one twice');
  }
}
