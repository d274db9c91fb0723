import assert from 'node:assert/strict';
import { isDeepStrictEqual } from 'node:util';
import { I_KNOW_WHAT_I_AM_DOING } from '../../src/index.ts';
import { contentsOf, PlainLog } from '../support/plain-log.ts';
import { isRefusal } from './refusal.ts';

const CHANGES = [
  'appends',
  'appends',
  'appends',
  'transaction',
  'outbox',
  'flush',
  'rtrim',
  'ltrim',
  'dropIndex',
];
const OVERHEAD_BYTES = 48;

/**
 * Changes one log, and a counter that commits with some of its appends. After a crash the two must be as they
 * were after one of the changes, and not one before the last that was promised to be durable.
 */
export class LogActor {
  busy = false;
  #world;
  #options;
  #base = { log: new PlainLog(), sent: 0 };
  /** Since `#base`: `{ apply, certain, refused, life }`. */
  #changes = [];
  #log;
  #shard;

  constructor(world, options) {
    this.#world = world;
    this.#options = { maxFileSize: 5000, ...options };
  }

  async act(store, kind = undefined) {
    const { random } = this.#world;
    this.busy = true;
    const log = this.#log ?? (await this.#open(store));
    const { files } = this.#states().at(-1).log;
    const chosen =
      kind ?? (files.length > 8 ? 'dropIndex' : random.chance(0.02) ? 'drop' : random.pick(CHANGES));
    if (chosen === 'flush') await this.#flush(log);
    else if (chosen === 'drop') await this.#drop(log);
    else if (chosen === 'transaction') await this.#transaction(log);
    else if (chosen === 'outbox') await this.#outbox(store, log);
    else if (chosen === 'appends' || files.length === 0) await this.#appends(log);
    else await this.#prune(log, chosen, random.chance(0.5) ? files.at(-1) : random.pick(files));
    this.busy = false;
  }

  async checkRecovered(store) {
    const log = await this.#open(store);
    const found = {
      ...(await contentsOf(log)),
      sent: (await (await store.keyspace('outbox')).get('sent')) ?? 0,
    };
    const matches = this.#allowedStates().filter(({ log, sent }) =>
      isDeepStrictEqual(found, { ...log.contents, sent }),
    );
    assert.ok(matches.length > 0, 'a change to the log was lost or was split');
    // Two states that look the same may differ in the index that comes next, as before and after a drop.
    this.#base = matches.at(-1);
    this.#changes = [];
    this.busy = false;
    if (matches.some(({ log }) => log.current !== this.#base.log.current)) await this.#drop(log);
  }

  /** Right after an opening. */
  checkSpace() {
    if (this.#log === undefined) return;
    const [{ directory }, { volume }] = [this.#log, this.#world];
    const names = volume.find(directory) === undefined ? [] : volume.list(directory);
    const stored = names.map((name) =>
      name.endsWith('.dat') ? volume.read(`${directory}/${name}`).length : name,
    );
    const expected = this.#base.log.files.flatMap(({ index, bytes }) => [
      bytes.length + OVERHEAD_BYTES,
      `data${String(index).padStart(5, '0')}.idx`,
    ]);
    assert.deepEqual(stored, expected, "the log's space has leaked");
  }

  async #open(store) {
    const { random } = this.#world;
    await this.#log?.close().catch(() => {});
    this.#log = undefined;
    const buffer = { durability: random.pick(['sync', 'buffered']), maxBufferItems: random.pick([2, 1000]) };
    const log = await store.log('events', { ...this.#options, ...buffer });
    this.#shard = Number(/shard-(\d+)/.exec(log.directory)[1]);
    log.enableOverwrite();
    log.on('write', ({ index, position, size }) => {
      // Items that died with a thread may have had the same positions.
      const change = this.#changes.findLast(
        ({ end }) => end?.index === index && end.position === position + size,
      );
      if (change !== undefined) change.certain = true;
    });
    return (this.#log = log);
  }

  #states() {
    const states = [this.#base];
    for (const { apply, refused } of this.#changes) if (!refused) states.push(apply(states.at(-1)));
    return states;
  }

  /** Each life of the shard's thread keeps a prefix of its changes, which reaches its last certain one. */
  #allowedStates() {
    let states = [this.#base];
    const changes = this.#changes.filter(({ refused }) => !refused);
    for (let start = 0, end = 1; start < changes.length; start = end++) {
      while (end < changes.length && changes[end].life === changes[start].life) end++;
      const life = changes.slice(start, end);
      const oldest = life.findLastIndex(({ certain }) => certain) + 1;
      states = states.flatMap((state) => {
        const steps = [state];
        for (const { apply } of life) steps.push(apply(steps.at(-1)));
        return steps.slice(oldest);
      });
    }
    return states;
  }

  #change(apply, call, isDurable) {
    const change = { apply, certain: false, refused: false };
    this.#changes.push(change);
    const acknowledge = (result) => {
      change.life = this.#world.lifeOf(this.#shard);
      change.certain ||= isDurable;
      if (result?.size !== undefined)
        change.end = { index: result.index, position: result.position + result.size };
      return result;
    };
    const refuse = (error) => {
      change.life = this.#world.lifeOf(this.#shard, error);
      change.refused = isRefusal(error);
      throw error;
    };
    return call().then(acknowledge, refuse);
  }

  #items(count) {
    const { random } = this.#world;
    const size = () =>
      random.chance(0.02) ? random.between(60_000, 300_000) : random.between(1, random.pick([10, 2000]));
    return Array.from({ length: count }, () => random.bytes(size()));
  }

  #appending(items, sent = 0) {
    return (state) => ({
      log: items.reduce((log, data) => log.append(data, this.#options.maxFileSize), state.log),
      sent: state.sent + sent,
    });
  }

  /** It must fail if an earlier life has lost anything. */
  async #flush(log) {
    await this.#change(
      (state) => state,
      () => log.flush(),
      true,
    );
    for (const change of this.#changes) change.certain = true;
  }

  async #appends(log) {
    const calls = this.#items(this.#world.random.between(1, 5)).map((data) =>
      this.#change(this.#appending([data]), () => log.append(data), log.options.durability === 'sync'),
    );
    await Promise.allSettled(calls);
    this.#checkLast((await Promise.all(calls)).at(-1));
  }

  async #transaction(log) {
    const items = this.#items(3);
    const transaction = log.transaction();
    for (const data of items) transaction.add(data);
    this.#checkLast((await this.#change(this.#appending(items), () => transaction.commit(), true)).at(-1));
  }

  async #outbox(store, log) {
    const [items, outbox] = [this.#items(2), await store.keyspace('outbox')];
    const body = async (tx) => {
      await tx.use(outbox).put('sent', ((await tx.use(outbox).get('sent')) ?? 0) + 1);
      return items.map((data) => tx.use(log).append(data));
    };
    this.#checkLast(
      (await this.#change(this.#appending(items, 1), () => store.transaction(body), true)).at(-1).location,
    );
  }

  async #prune(log, kind, { index, start, bytes }) {
    const position = start + this.#world.random.below(bytes.length) + (kind === 'ltrim' ? 1 : 0);
    const [from, to] = { rtrim: [0, position], ltrim: [position, Infinity], dropIndex: [0, 0] }[kind];
    await this.#change(
      (state) => ({ ...state, log: state.log.keep(index, from, to) }),
      () => log[kind](index, position),
      true,
    ).catch((error) => {
      // The bytes at the cut may have gone with a thread that died after the call.
      const { life } = this.#changes.at(-1);
      const mayBeLost = this.#changes.some((change) => !change.certain && change.life < life);
      if (!mayBeLost || !['INVALID_TRIM', 'NOT_FOUND'].includes(error.code)) throw error;
    });
    // A position that is given out again must not make the change that had it before count as durable.
    for (const change of this.#changes) change.end = undefined;
  }

  async #drop(log) {
    await this.#change(
      (state) => ({ ...state, log: new PlainLog() }),
      () => log.drop(I_KNOW_WHAT_I_AM_DOING),
      true,
    );
    this.#log = undefined;
  }

  #checkLast(location) {
    // A fault may have cost earlier buffered items.
    if (this.#world.mayHaveLost) return;
    assert.deepEqual(location, this.#states().at(-1).log.lastLocation, 'an append landed in the wrong place');
  }
}
