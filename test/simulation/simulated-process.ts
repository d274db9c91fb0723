import { startEngine } from '../../src/main/engine/start-up.ts';
import { Store } from '../../src/main/store.ts';
import { toShardkeepError } from '../../src/protocol/errors.ts';
import { copyRanges } from '../../src/workers/chunks/copy-ranges.ts';
import { DEFAULT_TUNING } from '../../src/workers/host.ts';
import { serveShard } from '../../src/workers/shard-server.ts';
import { EventQueue } from './event-queue.ts';
import { SimulatedDisk } from './simulated-disk.ts';
import { systemError } from './volume.ts';

export const STORE_PATH = '/data/app/store';

/** One run of a program: the real facade and the real shards, on one thread and a simulated disk. */
export class SimulatedProcess {
  dead = false;
  /** Every I/O step so far. */
  steps = [];
  /** Asked before each step: true crashes the process instead. */
  crashesAt = (_step) => false;
  /** Asked before each step: a system error code makes the step fail. */
  failsAt = (_step) => undefined;
  ignoresSync = (_kind, _path) => false;
  shortIoChance = 0.05;
  /** What the jobs pool can do, by job name. */
  jobs = { copy: (job) => copyRanges(this.disk, job) };
  random;
  events;
  disk;
  engine;
  #tuning;
  #facadeLanes = [];
  #jobs = new Set();

  constructor(volume, random, tuning = {}) {
    this.random = random;
    this.events = new EventQueue(random);
    this.disk = new SimulatedDisk(this, volume);
    this.#tuning = { ...DEFAULT_TUNING, ...tuning };
  }

  async open(options) {
    this.engine = await startEngine(STORE_PATH, options, this);
    return new Store(this.engine);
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
    for (const lane of this.#facadeLanes) lane.hangUp();
    for (const reject of this.#jobs) reject(toShardkeepError(new Error('the process is dead')));
  }

  // The engine's `Threads`.

  async startShards(count) {
    const after = (delayMs, task) => (this.dead ? () => {} : this.events.addTimer(delayMs, task));
    this.#facadeLanes = Array.from({ length: count }, (_, shard) => {
      const facade = new SimulatedLane(this, 'toFacade', shard);
      const worker = new SimulatedLane(this, 'toShard', shard);
      facade.peer = worker;
      worker.peer = facade;
      serveShard(worker, { disk: this.disk, tuning: this.#tuning, after });
      return facade;
    });
    return this.#facadeLanes;
  }

  runJob(name, job) {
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

/** One end of a lane. `kind` names the events that deliver to it. */
class SimulatedLane {
  peer;
  #process;
  #kind;
  #shard;
  #listener;

  constructor(process, kind, shard) {
    this.#process = process;
    this.#kind = kind;
    this.#shard = shard;
  }

  listen(listener) {
    this.#listener = listener;
  }

  sendFrame(bytes, attachments) {
    const copy = Buffer.from(bytes);
    // A real lane reuses the memory.
    const release = () => copy.fill(0xdd);
    const moved = attachments.length === 0 ? [] : structuredClone(attachments, { transfer: attachments });
    if (!this.#process.dead) this.peer.deliver((listener) => listener.frame(copy, moved, release));
  }

  sendCall(message, transfer) {
    const copy = structuredClone(message, { transfer });
    if (!this.#process.dead) this.peer.deliver((listener) => listener.call(copy));
  }

  setWaiting() {}

  hangUp() {
    this.deliver((listener) => listener.close());
  }

  deliver(use) {
    this.#process.events.add({
      kind: this.#kind,
      shard: this.#shard,
      channel: this,
      run: () => use(this.#listener),
    });
  }
}
