import assert from 'node:assert/strict';
import { ignore } from '../../../src/protocol/errors.ts';
import { Owner } from '../../../src/sharing/owner/owner.ts';
import { greetingFrame } from '../../../src/sharing/wire/outbox.ts';
import { SimulatedSocket } from './simulated-socket.ts';

/** One keeper's time as the owner, from before it opens the store until it has closed it or died. */
export class Tenure {
  keeper;
  process;
  /** Set once the store is open. */
  owner;
  /** The owner's ends of all connections. */
  #sockets = [];
  /** Those who come while the store is being opened or closed wait here. */
  #waiting = [];
  #machine;

  constructor(machine, keeper, process) {
    this.#machine = machine;
    this.keeper = keeper;
    this.process = process;
  }

  get hasConnections() {
    return this.#sockets.some((socket) => !socket.isPeerClosed);
  }

  async begin() {
    const machine = this.#machine;
    const engine = await this.process.startEngine(this.keeper.options);
    this.owner = new Owner(engine, () => this.#vacate(), machine.patience);
    if (this.process.dead) return this.owner.leave().catch(ignore);
    machine.storeId = this.owner.storeId;
    for (const socket of this.#waiting.splice(0)) if (!socket.destroyed) this.owner.admit(socket);
  }

  /** Returns the client's end of a new connection. */
  accept() {
    const [near, far] = SimulatedSocket.pair(this.#machine);
    this.#sockets.push(near);
    near.on('error', ignore).write(greetingFrame());
    if (near.destroyed) return far;
    if (this.owner?.isLeaving === false) this.owner.admit(near);
    else this.#waiting.push(near);
    return far;
  }

  /** The coordinator runs on until it has cleared up, but reaches neither the disk nor a client. */
  kill() {
    for (const socket of this.#sockets) socket.cut();
    this.process.kill();
    this.owner?.leave().catch(ignore);
  }

  #vacate() {
    if (this.process.dead) return;
    assert.equal(this.process.locks.size, 0, 'the next owner is let in while the store is locked');
    this.#machine.tenure = undefined;
    for (const socket of this.#waiting.splice(0)) socket.destroy();
  }
}
