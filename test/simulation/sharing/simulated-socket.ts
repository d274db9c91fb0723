import { Duplex } from 'node:stream';

/** One end of a connection in memory. Bytes arrive in order, late, and cut at random places. */
export class SimulatedSocket extends Duplex {
  #machine;
  #peer;
  /** Whether the system's buffer is always full, so that a write ends only when the peer has it. */
  #isFull;
  /** On their way to the peer: `{ bytes, done }`. `null` stands for the end. */
  #inFlight = [];
  #isDelivering = false;
  #hasEnded = false;

  static pair(machine) {
    const [a, b] = [new SimulatedSocket(machine), new SimulatedSocket(machine)];
    [a.#peer, b.#peer] = [b, a];
    return [a, b];
  }

  constructor(machine) {
    super({ allowHalfOpen: false });
    this.#machine = machine;
    this.#isFull = machine.random.chance(0.2);
  }

  get isPeerClosed() {
    return this.#peer.destroyed;
  }

  /** Its process dies. What it has sent gets through up to any byte. */
  cut() {
    const { random } = this.#machine;
    if (this.destroyed) return;
    const [torn] = this.#inFlight.splice(random.below(this.#inFlight.length + 1));
    if (torn?.bytes) this.#inFlight.push({ bytes: torn.bytes.subarray(0, random.below(torn.bytes.length)) });
    this.#hasEnded = false;
    this.destroy();
  }

  _read() {}

  _write(chunk, _encoding, done) {
    this.#machine.step();
    if (this.destroyed) return done();
    this.#send({ bytes: Buffer.from(chunk), done: this.#isFull ? done : undefined });
    if (!this.#isFull) done();
  }

  _final(done) {
    this.#end();
    done();
  }

  /** As with a real socket, a write that has not ended is lost. */
  _destroy(error, done) {
    this.#inFlight = this.#inFlight.filter((part) => part.done === undefined);
    this.#end();
    done(error);
  }

  #end() {
    if (!this.#hasEnded) this.#send({ bytes: null });
    this.#hasEnded = true;
  }

  #send(part) {
    this.#inFlight.push(part);
    this.#deliverLater();
  }

  #deliverLater() {
    if (this.#isDelivering || this.#inFlight.length === 0) return;
    this.#isDelivering = true;
    this.#machine.clock.after(this.#machine.latencyMs(), () => {
      this.#machine.step();
      this.#isDelivering = false;
      this.#deliver();
      this.#deliverLater();
    });
  }

  #deliver() {
    const { random } = this.#machine;
    const { bytes, done } = this.#inFlight.shift();
    if (bytes?.length > 1 && random.chance(0.1)) {
      const length = random.between(1, bytes.length - 1);
      this.#inFlight.unshift({ bytes: bytes.subarray(length), done });
      this.#peer.#receive(bytes.subarray(0, length));
      return;
    }
    this.#peer.#receive(bytes);
    done?.();
  }

  #receive(bytes) {
    if (!this.destroyed) this.push(bytes);
  }
}
