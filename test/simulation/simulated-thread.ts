import { serveShard } from '../../src/workers/shard-server.ts';
import { SimulatedDisk } from './simulated-disk.ts';

/** The thread of one shard. It can die by itself, and then does nothing more to the disk, and holds no lock. */
export class SimulatedThread {
  facadeLane;
  disk;
  /** How many threads the shard has had before this one. */
  life;
  #process;
  #shard;
  #killed = false;

  constructor(process, volume, tuning, shard) {
    this.#process = process;
    this.#shard = shard;
    this.life = (process.threads[shard]?.life ?? -1) + 1;
    this.disk = new SimulatedDisk(process, volume, this);
    const [facade, worker] = ['toFacade', 'toShard'].map(
      (kind) => new SimulatedLane(process, this, kind, shard),
    );
    [facade.peer, worker.peer] = [worker, facade];
    this.facadeLane = facade;
    const after = (delayMs, task) => (this.dead ? () => {} : process.events.addTimer(delayMs, task, this));
    const { clock } = volume;
    const at = (time, task) => {
      let cancelTimer;
      const cancelAlarm = clock.at(time, () => (cancelTimer = after(0, task)));
      return () => void (cancelAlarm() || cancelTimer?.());
    };
    serveShard(worker, { disk: this.disk, tuning, now: () => clock.now, at, after, every: () => () => {} });
  }

  get dead() {
    return this.#killed || this.#process.dead;
  }

  step(kind, path, details) {
    const step = { kind, path, shard: this.#shard, ...details };
    if (!this.dead && this.#process.killsThreadAt(step)) this.kill();
    if (this.#killed) throw new Error('the thread is dead');
    this.#process.step(kind, path, step);
  }

  /** The answers that were on their way still arrive. */
  kill() {
    if (this.#killed) return;
    this.#killed = true;
    this.#process.events.drop((event) => event.thread === this && event.kind !== 'toFacade');
    this.disk.releaseAll();
    this.facadeLane.deliver((listener) => listener.close());
  }
}

/** One end of a lane. `kind` names the events that deliver to it. */
class SimulatedLane {
  peer;
  #process;
  #thread;
  #kind;
  #shard;
  #listener;
  /** What has arrived before anyone listens. */
  #early = [];

  constructor(process, thread, kind, shard) {
    this.#process = process;
    this.#thread = thread;
    this.#kind = kind;
    this.#shard = shard;
  }

  listen(listener) {
    this.#listener = listener;
    for (const use of this.#early.splice(0)) this.deliver(use);
  }

  sendFrame(bytes, attachments) {
    const copy = Buffer.from(bytes);
    // A real lane reuses the memory.
    const release = () => copy.fill(0xdd);
    const moved = attachments.length === 0 ? [] : structuredClone(attachments, { transfer: attachments });
    if (!this.#thread.dead) this.peer.deliver((listener) => listener.frame(copy, moved, release));
  }

  sendCall(message, transfer) {
    const copy = structuredClone(message, { transfer });
    if (!this.#thread.dead) this.peer.deliver((listener) => listener.call(copy));
  }

  setWaiting() {}

  deliver(use) {
    const run = () => (this.#listener === undefined ? this.#early.push(use) : use(this.#listener));
    this.#process.events.add({
      kind: this.#kind,
      shard: this.#shard,
      thread: this.#thread,
      channel: this,
      run,
    });
  }
}
