import assert from 'node:assert/strict';
import { I_KNOW_WHAT_I_AM_DOING, parseBlockKey } from '../../src/index.ts';
import { isRefusal } from './refusal.ts';

/** A value this long starts with its own number, so it is recognised even if its key never arrived. */
const ID_BYTES = 4;

/**
 * What the blocks of a store must look like. Every change goes to the store through it.
 * A change is `certain` once it has been promised to be durable, and `refused` once it has been
 * promised not to have happened; any other may turn out either way, but only as a whole.
 */
export class BlockModel {
  blocks = [];
  /** Counts the owners that have died while their clients went on. Each may have taken buffered changes with it. */
  life = 0;
  /** Whether a read under `sync` sees only what is durable. It does not where another opener buffers. */
  readsAreDurable = true;
  #changes = [];
  #random;
  #lastId = 0;
  #issuedKeys = new Set();

  constructor(random) {
    this.#random = random;
  }

  /** Blocks whose write has resolved, and which nothing has been asked to remove or may have lost. */
  get live() {
    return this.blocks.filter(
      (block) => block.key !== undefined && block.removers.length === 0 && !this.#isInDoubt(block),
    );
  }

  write(store, size) {
    return this.#change(store, `write of ${size}`, [size], [], async ([data]) => [
      await store.blocks.write(data),
    ]);
  }

  writeStream(store, size) {
    const cut = this.#random.below(size + 1);
    const write = async ([data]) => [
      await store.blocks.writeStream([data.subarray(0, cut), data.subarray(cut)]),
    ];
    return this.#change(store, `stream of ${size}`, [size], [], write);
  }

  free(store, block) {
    return this.#change(store, 'free', [], [block], async () => {
      this.#checkFreed(store, [block], await store.blocks.free(block.key));
      return [];
    });
  }

  batch(store, sizes, blocks) {
    return this.#change(store, `batch of ${sizes.length}+${blocks.length}`, sizes, blocks, async (writes) => {
      const { keys, freedBytes } = await store.blocks.batch({ writes, frees: blocks.map(({ key }) => key) });
      this.#checkFreed(store, blocks, freedBytes);
      return keys;
    });
  }

  /** Like a stream, a transaction is not yet a write when it is called. Returns the change. */
  inTransaction(store, size, frees, commit) {
    this.#change(store, 'stream or transaction', [size], frees, commit);
    return this.#changes.at(-1);
  }

  /** Removes every block whose write was called earlier. No stream may be running. */
  eraseAll(store, method) {
    const erase = () => store.dataFiles[method](I_KNOW_WHAT_I_AM_DOING).then(() => []);
    return this.#change(store, method, [], [...this.blocks], erase, true);
  }

  /** No write may be in flight. */
  eraseFile(store, method, id) {
    const blocks = this.blocks.filter(({ key }) => key !== undefined && parseBlockKey(key).dataFileId === id);
    const erase = () => store.dataFiles[method](id, I_KNOW_WHAT_I_AM_DOING).then(() => []);
    return this.#change(store, method, [], blocks, erase, true);
  }

  /** Runs `flush` or `close`. With `store`, that vouches only for the changes which were made through it. */
  async makeDurable(call, store = undefined) {
    const earlier = this.#changes
      .filter((change) => change.store === (store ?? change.store))
      .filter((change) => change.acknowledged || !change.name.startsWith('stream'));
    await call();
    await Promise.allSettled(earlier.map(({ settled }) => settled));
    for (const change of earlier) change.certain ||= change.acknowledged;
  }

  /** Follows a flush at rest. Only the death of an owner may have cost a change, and not that of its client. */
  keepThisLife() {
    for (const change of this.#changes) change.certain ||= change.acknowledged && change.life === this.life;
  }

  /** Reads while changes are in flight. */
  async checkRead(store, blocks) {
    const removedBefore = blocks.map((block) => block.removers.some((change) => change.acknowledged));
    const values = await store.blocks.readMany(blocks.map(({ key }) => key));
    const gone = (block) => values.get(block.key) === undefined;
    for (const [index, block] of blocks.entries()) {
      if (this.#isInDoubt(block)) continue;
      if (!gone(block)) {
        assert.ok(!removedBefore[index], 'a freed block was read');
        assert.ok(block.data.equals(values.get(block.key)), 'a read returned other bytes');
        continue;
      }
      assert.ok(block.removers.length > 0, 'a live block was not found');
      if (block.removers.length > 1) continue;
      const [remover] = block.removers;
      const siblings = blocks.filter((other) => other.removers.includes(remover));
      assert.ok(siblings.every(gone), `a read saw half of a ${remover.name}`);
      // Under `sync`, whatever a read has seen can no longer be lost.
      remover.certain ||= this.readsAreDurable && store.options.durability === 'sync';
    }
  }

  /** Compares a store that has just opened with what was promised, and takes its state as the new truth. */
  async checkRecovered(store) {
    const present = await this.#findPresent(store);
    // Empty blocks whose keys never arrived cannot be told apart, so they prove nothing.
    const witnesses = this.blocks.filter(({ key, data }) => key !== undefined || data.length > 0);

    // A change did not happen if a block that it removes is there, or one that it wrote is missing for no reason.
    const undone = new Set(this.#changes.filter(({ refused }) => refused));
    for (const block of witnesses.filter((block) => present.has(block))) {
      for (const change of block.removers) undone.add(change);
    }
    for (const block of witnesses.toReversed()) {
      if (!present.has(block) && block.removers.every((change) => undone.has(change)))
        undone.add(block.writer);
    }
    for (const { writer } of witnesses.filter((block) => present.has(block)))
      assert.ok(!undone.has(writer), `a ${writer.name} was split or came back`);
    for (const change of undone) assert.ok(!change.certain, `an acknowledged ${change.name} was lost`);

    this.#changes = [];
    this.blocks = [...present].map(([{ id, data }, key]) => {
      return { id, data, key, writer: { name: 'recovered block', certain: true }, removers: [] };
    });
    assert.equal((await store.blocks.byteSize()).usedBytes, chunkBytes(store, this.blocks));
  }

  #isInDoubt({ writer, removers }) {
    return [writer, ...removers].some(({ certain, life }) => !certain && life < this.life);
  }

  #checkFreed(store, blocks, freedBytes) {
    if (blocks.some(({ writer }) => this.#isInDoubt({ writer, removers: [] }))) return;
    assert.equal(freedBytes, chunkBytes(store, blocks), 'a free has found other blocks');
  }

  async #findPresent(store) {
    const keys = [];
    for await (const key of store.blocks.keys()) keys.push(key);
    const byKey = new Map(this.blocks.map((block) => [block.key, block]));
    const present = new Map();
    for (const [key, data] of await store.blocks.readMany(keys)) {
      const isUnacknowledged = (block) =>
        block.key === undefined && !present.has(block) && block.data.equals(data);
      const block = byKey.get(key) ?? this.blocks.find(isUnacknowledged);
      assert.ok(block !== undefined, `${key} was freed or never written, and is there`);
      assert.ok(block.data.equals(data), `${key} holds other bytes`);
      present.set(block, key);
    }
    return present;
  }

  #change(store, name, sizes, removed, call, alwaysDurable = false) {
    const change = { name, store, life: this.life, acknowledged: false, certain: false, refused: false };
    const written = sizes.map((size) => this.#newBlock(size, change));
    for (const block of removed) block.removers.push(change);
    this.#changes.push(change);

    const acknowledge = (keys) => {
      change.acknowledged = true;
      change.certain ||= alwaysDurable || store.options.durability === 'sync';
      for (const [index, key] of keys.entries()) {
        assert.ok(!this.#issuedKeys.has(key), `${key} was issued twice`);
        this.#issuedKeys.add(key);
        written[index].key = key;
      }
      return written;
    };
    const refuse = (error) => {
      change.refused = isRefusal(error);
      throw error;
    };
    change.settled = call(written.map(({ data }) => data)).then(acknowledge, refuse);
    return change.settled;
  }

  #newBlock(size, writer) {
    const id = ++this.#lastId;
    const data = this.#random.bytes(size === 0 ? 0 : Math.max(size, ID_BYTES));
    if (size > 0) data.writeUInt32LE(id);
    const block = { id, data, key: undefined, writer, removers: [] };
    this.blocks.push(block);
    return block;
  }
}

function chunkBytes({ options: { chunkSize } }, blocks) {
  return blocks.reduce((total, { data }) => total + Math.ceil(data.length / chunkSize) * chunkSize, 0);
}
