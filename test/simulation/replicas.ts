// Copies of a keyspace and a collection that watchers keep up to date, and random writes for them to follow.
import assert from 'node:assert/strict';
import { isDeepStrictEqual } from 'node:util';
import { I_KNOW_WHAT_I_AM_DOING } from '../../src/index.ts';
import { collect } from '../support/stores.ts';

/** No write that commits has this value. */
const DOOMED = 'doomed';
const MAX_TRIES = 50;

class Refusal extends Error {}

const isBright = ({ shade }) => shade >= 2;
const VIEWS = [
  { kind: 'keyspace', name: 'keys', select: {} },
  { kind: 'keyspace', name: 'keys', select: { prefix: '1' } },
  { kind: 'keyspace', name: 'counters', select: {} },
  { kind: 'collection', name: 'items', select: {} },
  { kind: 'collection', name: 'items', select: { shade: { $gte: 2 } } },
  { kind: 'collection', name: 'items', select: isBright },
];

/** It watches, reads what there is, and applies each change. Once its watcher has failed, it promises nothing. */
class Replica {
  contents = new Map();
  failure;
  /** While it is set, the replica reads nothing. */
  pause;
  #view;
  #source;

  constructor(view, source, onChange) {
    this.#view = view;
    this.#source = source;
    this.#follow(onChange).then(
      () => (this.failure = { code: 'CLOSED' }),
      (error) => (this.failure = error),
    );
  }

  async read() {
    return new Map(await collect(this.#source.entries(this.#view.select)));
  }

  async #follow(onChange) {
    const watcher = this.#source.watch(this.#view.select);
    try {
      this.contents = await this.read();
      for await (const { key, id, value, item } of watcher) {
        const [name, stored] = [key ?? id, value ?? item];
        assert.notEqual(stored?.text ?? stored, DOOMED, 'a change was rolled back');
        if (stored === undefined) this.contents.delete(name);
        else this.contents.set(name, stored);
        onChange(name, stored);
        await this.pause?.promise;
      }
    } finally {
      await watcher.close();
    }
  }
}

/** The replicas of one opener, and its writes. */
export class Replicas {
  store;
  #random;
  #tally;
  #replicas = [];

  /** `tally` is shared by all openers of one history. */
  constructor(store, random, tally) {
    this.store = store;
    this.#random = random;
    this.#tally = tally;
  }

  static newTally() {
    /** `given` has the highest value of each counter that a watcher has yielded, and `written` all that have resolved. */
    return { changes: 0, compared: 0, failures: new Set(), given: new Map(), written: [], lastCount: 0 };
  }

  get open() {
    return this.#replicas.filter(({ failure }) => failure === undefined).length;
  }

  /** Starts those that have failed anew, and makes some fall behind. */
  async start(mayFailAs) {
    for (const [index, view] of VIEWS.entries()) {
      const { failure } = this.#replicas[index] ?? { failure: null };
      if (failure && !mayFailAs.includes(failure.code)) throw failure;
      if (failure) this.#tally.failures.add(failure.code);
      if (failure !== undefined)
        this.#replicas[index] = new Replica(
          view,
          await this.store[view.kind](view.name),
          this.#noteFor(view),
        );
      if (!this.#random.chance(0.3)) continue;
      const pause = (this.#replicas[index].pause = {});
      pause.promise = new Promise((resolve) => (pause.end = resolve));
    }
  }

  /** Each replica must come to equal the store, or fail. `quiet` lets all that is under way happen. */
  async check(quiet) {
    for (const replica of this.#replicas) replica.pause?.end();
    for (const [index, replica] of this.#replicas.entries()) {
      const stored =
        replica.failure ?? (await replica.read().catch((error) => assert.equal(error.code, 'NOT_FOUND')));
      const isSettled = () => replica.failure !== undefined || isDeepStrictEqual(replica.contents, stored);
      for (let tries = 0; tries < MAX_TRIES && !isSettled(); tries++) await quiet();
      if (replica.failure?.code === 'ERR_ASSERTION') throw replica.failure;
      if (replica.failure !== undefined) continue;
      assert.deepEqual(replica.contents, stored, `replica ${index} differs from the store`);
      this.#tally.compared++;
    }
    const counters = await this.store.keyspace('counters');
    for (const [key, count] of this.#tally.given)
      assert.ok((await counters.get(key)) >= count, 'a change was given out and then lost');
  }

  async write() {
    const [random, { store }] = [this.#random, this];
    const [keys, items] = [await store.keyspace('keys'), await store.collection('items')];
    const key = () => String(random.below(400));
    const text = () => String(random.word()).padEnd(random.pick([1, 1, 1, 40, 700]), '.');
    const item = (value = text()) => ({ shade: random.below(4), group: random.below(30), text: value });
    const some = (count, make) => Array.from({ length: random.between(1, count) }, () => make());
    const group = () => ({ group: random.below(30) });
    const change = async (tx, value) => {
      await tx.use(keys).put(key(), value);
      await tx.use(items).insert(item(value));
    };
    function* bulk(fails) {
      for (let count = 0; count < 600; count++) yield item(fails ? DOOMED : 'bulk');
      if (fails) throw new Refusal();
    }
    const common = [
      () => keys.put(key(), text()),
      () => keys.delete(key()),
      () =>
        keys.batch(
          some(80, () =>
            random.chance(0.8) ? { type: 'put', key: key(), value: text() } : { type: 'delete', key: key() },
          ),
        ),
      () => items.insertMany(some(8, item)),
      () => items.update(group(), (each) => ({ ...each, shade: (each.shade + 1) % 4 })),
      () => items.update(group(), { $set: { shade: random.below(4) } }),
      () => items.remove(group()),
      () => store.transaction((tx) => change(tx, text())),
      () => store.transaction((tx) => change(tx, DOOMED).then(() => Promise.reject(new Refusal()))),
    ];
    const rare = [
      () => keys.clear(random.pick([{}, { gte: key() }, { prefix: key()[0] }, { limit: 5 }])),
      () => items.insertMany(bulk(false)),
      () => items.insertMany(bulk(true)),
      () => items.remove({ text: 'bulk' }),
      () => random.chance(0.3) && random.pick([keys, items]).drop(I_KNOW_WHAT_I_AM_DOING),
    ];
    try {
      await random.pick(random.chance(0.12) ? rare : common)();
    } catch (error) {
      if (!(error instanceof Refusal) && error.code !== 'NOT_FOUND') throw error;
    }
  }

  /** One opener at a time counts, so each counter only grows. */
  async count(times) {
    const counters = await this.store.keyspace('counters');
    for (let done = 0; done < times; done++) {
      const [key, count] = [String(this.#random.below(4)), ++this.#tally.lastCount];
      await counters.put(key, count);
      this.#tally.written.push({ key, count });
    }
  }

  #noteFor({ name }) {
    const [tally, last] = [this.#tally, new Map()];
    return (key, count) => {
      tally.changes++;
      if (name !== 'counters') return;
      const previous = last.get(key) ?? count - 1;
      const isSkipped = (write) => write.key === key && write.count > previous && write.count < count;
      assert.ok(
        previous < count && !tally.written.some(isSkipped),
        'a change is out of order, or has been skipped',
      );
      last.set(key, count);
      tally.given.set(key, Math.max(count, tally.given.get(key) ?? 0));
    };
  }
}
