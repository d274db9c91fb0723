import { Store } from '../../../src/main/store.ts';
import { ignore } from '../../../src/protocol/errors.ts';
import { RemoteLink } from '../../../src/sharing/client/remote-link.ts';
import { PATIENCE } from '../../../src/sharing/owner/session.ts';
import { STORE_PATH } from '../simulated-process.ts';
import { Clock } from './clock.ts';
import { SimulatedKeeper } from './simulated-keeper.ts';
import { Tenure } from './tenure.ts';

/** The processes that share one store: the real facade, client and owner in each, on simulated sockets. */
export class Machine {
  /** Those that have opened the store, and have neither closed it nor died: `{ store, keeper }`. */
  clients = [];
  /** `undefined` between two owners. */
  tenure;
  storeId;
  patience = PATIENCE;
  maxLatencyMs = 1;
  /** Counts the owners' I/O steps, and each sending and each arrival on a socket. */
  steps = 0;
  /** Counts the owners. */
  tenures = 0;
  random;
  clock;
  #startProcess;
  #planned = [];
  /** All who have opened the store and not died. One that is closing may still be the owner. */
  #living = [];

  constructor(random, startProcess) {
    this.random = random;
    this.clock = new Clock(random, () => this.tenure?.process.events.isRunning === true);
    this.#startProcess = startProcess;
  }

  /** The client in whose process the owner runs, or is starting or closing. */
  get host() {
    return this.#living.find(({ keeper }) => keeper === this.tenure?.keeper);
  }

  /** It counts among the clients once `setUp` has ended. */
  async join(options, setUp = async (_client) => {}) {
    const keeper = new SimulatedKeeper(this, options);
    const client = { keeper, store: new Store(await RemoteLink.join(STORE_PATH, options, () => keeper)) };
    await setUp(client);
    this.clients.push(client);
    this.#living.push(client);
    return client;
  }

  close(client) {
    this.clients = this.clients.filter((other) => other !== client);
    return client.store.close();
  }

  kill(client) {
    if (this.tenure?.keeper === client.keeper) this.tenure = undefined;
    client.keeper.kill();
    this.clients = this.clients.filter((other) => other !== client);
    this.#living = this.#living.filter((other) => other !== client);
    // A step may fall in the middle of the client's own code.
    this.clock.after(0, () => client.store.close().catch(ignore));
  }

  seat(keeper) {
    const process = this.#startProcess();
    this.tenures++;
    process.crashesAt = () => void this.step();
    return (this.tenure = new Tenure(this, keeper, process));
  }

  /** Runs `action` just before the step that follows this many more. */
  after(steps, action) {
    this.#planned.push({ at: this.steps + steps, action });
  }

  /** Calls off the actions that have not run, and returns their number. */
  callOff() {
    return this.#planned.splice(0).length;
  }

  step() {
    const due = this.#planned.filter(({ at }) => at <= this.steps);
    this.#planned = this.#planned.filter(({ at }) => at > this.steps);
    this.steps++;
    for (const { action } of due) action();
  }

  /** Mostly short, so that one connection often overtakes another. */
  latencyMs() {
    return this.maxLatencyMs * (this.random.below(100) / 100) ** 3;
  }
}
