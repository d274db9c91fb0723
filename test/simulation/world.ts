import assert from 'node:assert/strict';
import { FIRST_CHUNK_POSITION } from '../../src/workers/chunks/extent-cursor.ts';
import { Random } from '../support/random.ts';
import { BlockModel } from './block-model.ts';
import { LogActor } from './log-actor.ts';
import { SimulatedProcess, STORE_PATH } from './simulated-process.ts';
import { TableModel } from './table-model.ts';
import { TreeActor } from './tree-actor.ts';
import { Volume } from './volume.ts';

const FAULT_CODES = ['NO_SPACE', 'IO', 'OUTCOME_UNKNOWN', 'CONFLICT'];

/** A disk, the model of what it must hold, and the processes that open it one after another. */
export class World {
  volume = new Volume();
  crashes = 0;
  faults = 0;
  /** Sets up each new process, before it opens the store. */
  onStart = (_process) => {};
  random;
  model;
  /** Set by `useTables`. */
  tables;
  /** Set by `useLog`. */
  log;
  /** Set by `useTree`. */
  tree;
  /** Whether a fault has begun, so that calls may fail. */
  isFaulty = false;
  /** Whether that fault is one that a shard cannot go on from. */
  mayStopShards = true;
  /** The `failure` events of the open store. */
  failures = [];
  options;
  tuning;
  process;
  store;

  constructor(seed, options = {}, tuning = {}) {
    this.random = new Random(seed);
    this.model = new BlockModel(this.random);
    this.options = { shards: 2, chunkSize: 64, ...options };
    this.tuning = tuning;
  }

  /** Whether all calls reach the store in the order in which they are made. */
  get hasOneCaller() {
    return true;
  }

  get takesCalls() {
    return !this.process.dead && !this.isFaulty;
  }

  useTables() {
    this.tables = new TableModel(this.random, this.model, this.volume.clock);
  }

  useLog(options = {}) {
    this.log = new LogActor(this, options);
  }

  useTree() {
    this.tree = new TreeActor(this.random, this.volume);
  }

  start() {
    this.store = undefined;
    this.isFaulty = false;
    this.process = new SimulatedProcess(this.volume, this.random, this.tuning);
    this.tree?.install(this.process);
    this.onStart(this.process);
    return this.process;
  }

  /** Opens the store in the current process, and checks it against the model. */
  async open() {
    this.store = await this.process.open(this.options);
    const failures = (this.failures = []);
    this.store.on('failure', (error) => failures.push(error));
    await this.checkModels();
    await this.log?.checkSpace();
    await this.checkSpace();
    return this.store;
  }

  /** Compares the open store with what was promised, and takes its state as the new truth. */
  async checkModels() {
    await this.log?.checkRecovered(this.store);
    await this.tree?.checkRecovered(this.store);
    await this.tables?.checkRecovered(this.store, this.process);
    await this.model.checkRecovered(this.store);
  }

  reopen() {
    this.start();
    return this.open();
  }

  perform(actor) {
    return this.survive(actor.act(this.store));
  }

  /** The life of a shard that has just answered a call, with `error` if that has failed. Each may lose its last writes. */
  lifeOf(shard, error = undefined) {
    const { life, dead } = this.process.threads[shard];
    // The news of a thread's death may take longer than its replacement.
    return !dead && error?.message.includes(`shard ${shard} has died`) ? life - 1 : life;
  }

  /** Whether buffered writes may have been lost since the last check. */
  get mayHaveLost() {
    return this.failures.length > 0;
  }

  /** Waits for `work`. It may fail only by a fault or the death of the process, and then only with a proper error. */
  async survive(work) {
    try {
      return await work;
    } catch (error) {
      if (!(this.process.dead || this.isFaulty) || error.name !== 'ShardkeepError') throw error;
      // A tree changes a name before it opens the folder to sync it.
      const codes = this.mayStopShards || this.tree !== undefined ? FAULT_CODES : ['IO'];
      if (!this.process.dead && !codes.includes(error.code)) throw error;
    }
  }

  /** Ends the process. The page cache survives. */
  async kill() {
    this.crashes++;
    this.process.kill();
    await this.survive(this.store?.close());
  }

  async losePower(survival = undefined) {
    await this.kill();
    this.volume.losePower(this.random, survival);
  }

  /** Every chunk on disk is either used or free, and no file is left over. The store must be at rest. */
  async checkSpace() {
    const { chunkSize, shards } = this.store.options;
    const reported = new Map();
    for (const [id, { usedBytes, freeBytes }] of await this.store.dataFiles.byteSizes()) {
      if (usedBytes + freeBytes > 0) reported.set(id, usedBytes + freeBytes);
    }
    const stored = new Map();
    for (let shard = 0; shard < shards; shard++) {
      for (const name of this.volume.list(this.path(shard))) {
        const number = /^blocks-(\d+)-/.exec(name)?.[1];
        if (number === undefined) continue;
        const bytes = this.volume.get(this.path(shard, name)).cached.size - FIRST_CHUNK_POSITION;
        assert.ok(!stored.has(`${shard}-${number}`), `an old generation of ${name} is left over`);
        if (bytes > 0) stored.set(`${shard}-${number}`, Math.ceil(bytes / chunkSize) * chunkSize);
      }
    }
    assert.deepEqual(reported, stored, 'space has leaked');
  }

  path(shard, name = '') {
    return `${STORE_PATH}/shard-${shard}${name && '/'}${name}`;
  }

  /** Writes blocks until each shard has `count`, and returns them by shard. */
  async fillShards(count, size = 100) {
    const byShard = Array.from({ length: this.options.shards }, () => []);
    while (byShard.some((blocks) => blocks.length < count)) {
      const written = await Promise.all(byShard.map(() => this.model.write(this.store, size)));
      for (const [block] of written) byShard[shardOf(block.key)].push(block);
    }
    return byShard;
  }
}

export function shardOf(key) {
  return Number.parseInt(key);
}
