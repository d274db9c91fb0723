import { ShardkeepError } from '../../../src/protocol/errors.ts';

/** The `Keeper` of one opener. Whoever finds no owner becomes it, with none of the real election's races. */
export class SimulatedKeeper {
  options;
  dead = false;
  /** The tenure that it has connected to last. */
  reached;
  /** Its client's end of that connection. */
  socket;
  #machine;
  /** The latest of its own. */
  #tenure;

  constructor(machine, options) {
    this.#machine = machine;
    this.options = options;
  }

  /** Whether a client may still be waiting for an answer from it. */
  get hasConnections() {
    return this.#tenure?.hasConnections === true;
  }

  async connect() {
    const machine = this.#machine;
    await this.#takeTime();
    while (machine.tenure === undefined) {
      await (this.#tenure = machine.seat(this)).begin().catch((error) => {
        if (!this.dead) throw error;
      });
      await this.#takeTime();
    }
    this.reached = machine.tenure;
    this.socket = machine.tenure.accept();
    if (this.dead) this.socket.cut();
    return this.socket;
  }

  async inspect() {
    await this.#takeTime();
    return { storeId: this.#machine.storeId, folderId: undefined };
  }

  async leave(end) {
    await this.#takeTime();
    await this.#tenure?.owner?.leave(end);
  }

  async stop() {}

  /** Its client lives on, cut off for good. So each of its calls ends, and says whether it had been sent. */
  kill() {
    this.dead = true;
    this.socket?.cut();
    // An owner that has closed the store may still be saying farewell.
    this.#tenure?.kill();
  }

  async #takeTime() {
    await this.#machine.clock.sleep(this.#machine.latencyMs());
    if (this.dead) throw new ShardkeepError('CLOSED', 'The process is dead.');
  }
}
