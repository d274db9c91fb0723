import { startEngine } from '../../src/coordinator/engine/start-up.ts';
import { Store } from '../../src/main/store.ts';
import { recoverClosed } from '../../src/services/entry.ts';
import { StoreEndpoint } from '../../src/services/store-endpoint.ts';
import { toShardkeepError } from '../../src/protocol/errors.ts';
import { copyRanges } from '../../src/workers/chunks/copy-ranges.ts';
import { DEFAULT_TUNING } from '../../src/workers/host.ts';
import { EventQueue } from './event-queue.ts';
import { SimulatedDisk } from './simulated-disk.ts';
import { SimulatedThread } from './simulated-thread.ts';
import { systemError } from './volume.ts';

export const STORE_PATH = '/data/app/store';
const MEMORY_BYTES = 2 * 1024 * 1024;

/** One run of a program: the real facade and the real shards, on one thread and a simulated disk. */
export class SimulatedProcess {
  dead = false;
  /** Every I/O step so far. */
  steps = [];
  /** Asked before each step: true crashes the process instead. */
  crashesAt = (_step) => false;
  /** Asked before each step: a system error code makes the step fail. */
  failsAt = (_step) => undefined;
  /** Asked before each step of a shard: true ends its thread instead. */
  killsThreadAt = (_step) => false;
  /** Asked before each read: true makes it fail, as on a bad sector. */
  failsToRead = (_path, _position, _length) => false;
  /** Asked before a file or a directory is opened: true makes that fail. */
  lacksDescriptors = () => false;
  ignoresSync = (_kind, _path) => false;
  shortIoChance = 0.05;
  /** What the jobs pool can do, by job name. */
  jobs = { copy: (job) => copyRanges(this.disk, job) };
  random;
  events;
  disk;
  engine;
  link;
  threads = [];
  /** By path, the disk that holds each lock. */
  locks = new Map();
  tuning;
  #volume;
  #jobs = new Set();

  constructor(volume, random, tuning = {}) {
    this.random = random;
    this.events = new EventQueue(random);
    this.disk = new SimulatedDisk(this, volume);
    this.tuning = { ...DEFAULT_TUNING, freeingBytes: 2048, ...tuning };
    this.#volume = volume;
  }

  get openFiles() {
    return this.threads.reduce((total, { disk }) => total + disk.openFiles, this.disk.openFiles);
  }

  async startEngine(options, path = STORE_PATH) {
    return (this.engine = await startEngine(path, { memoryBytes: MEMORY_BYTES, ...options }, this));
  }

  async open(options, path = STORE_PATH) {
    this.link = new StoreEndpoint(await this.startEngine(options, path));
    return new Store(this.link);
  }

  recover({ shards }, path = STORE_PATH) {
    return recoverClosed(path, { shards, memoryBytes: MEMORY_BYTES }, this);
  }

  step(kind, path, details = {}) {
    const step = { kind, path, ...details };
    if (!this.dead && this.crashesAt(step)) this.kill();
    if (this.dead) throw new Error('the process is dead');
    this.steps.push(step);
    const code = kind === 'done' ? undefined : this.failsAt(step);
    if (code !== undefined) throw systemError(code, path);
  }

  crashAfter(count) {
    const target = this.steps.length + count;
    this.crashesAt = () => this.steps.length >= target;
  }

  /** The shards stop dead. The facade lives on to hear the answers that were on their way: they count as given. */
  kill() {
    if (this.dead) return;
    this.dead = true;
    this.events.release();
    this.events.drop((event) => event.kind !== 'toFacade');
    for (const thread of this.threads) thread.kill();
    for (const reject of this.#jobs) reject(toShardkeepError(new Error('the process is dead')));
  }

  // The engine's `Threads`.

  async startShards(count) {
    this.threads = [];
    return Promise.all(Array.from({ length: count }, (_, shard) => this.restartShard(shard)));
  }

  async restartShard(shard) {
    if (this.dead && this.threads[shard] !== undefined)
      throw toShardkeepError(new Error('the process is dead'));
    this.threads[shard] = new SimulatedThread(this, this.#volume, this.tuning, shard);
    if (this.dead) this.threads[shard].kill();
    return this.threads[shard].facadeLane;
  }

  jobsAt() {
    return (name, job) => this.#runJob(name, job);
  }

  #runJob(name, job) {
    return new Promise((resolve, reject) => {
      if (this.dead) throw toShardkeepError(new Error('the process is dead'));
      this.#jobs.add(reject);
      const perform = async () => structuredClone(await this.jobs[name](structuredClone(job)));
      const run = () => perform().then(resolve, (error) => reject(toShardkeepError(error)));
      this.events.add({ kind: 'job', run });
    });
  }

  async stop() {
    this.events.drop(() => true);
  }
}
