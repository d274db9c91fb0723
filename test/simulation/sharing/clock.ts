import timers, { setImmediate } from 'node:timers';
import timerPromises from 'node:timers/promises';
import { patch } from './patches.ts';

const TURN_MS = 0.1;
/** After so many turns in which nothing happens, time jumps to the next timer. Some work rests for a few. */
const QUIET_TURNS = 30;
const HUNG_TURNS = 20_000;
const MAX_RUN_MS = 600_000;

class Timer {
  at;
  run;
  /** As in Node, nobody waits for a timer without it. */
  hasRef = true;

  unref() {
    this.hasRef = false;
    return this;
  }
}

/** Time that passes with the turns of the event loop, so that a run depends on its seed and not on the machine's load. */
export class Clock {
  now = 0;
  #random;
  #isBusy;
  /** The earliest is first. */
  #timers = [];
  #quietTurns = 0;
  #whenQuiet = [];

  /** `isBusy` says whether there is work that the clock does not see. */
  constructor(random, isBusy) {
    this.#random = random;
    this.#isBusy = isBusy;
  }

  /** Runs `body` with this in the place of Node's timers. It fails if the body hangs. One may run at a time. */
  async run(body) {
    const restore = this.#install();
    let hasEnded = false;
    try {
      return await new Promise((resolve, reject) => {
        const turn = () => {
          if (hasEnded) return;
          if (this.#quietTurns > HUNG_TURNS || this.now > MAX_RUN_MS) reject(new Error('a call hangs'));
          setImmediate(turn);
          this.#turn();
        };
        setImmediate(turn);
        body().then(resolve, reject);
      });
    } finally {
      hasEnded = true;
      restore();
    }
  }

  after(delayMs, run, timer = new Timer()) {
    Object.assign(timer, { at: this.now + delayMs, run });
    this.#timers.splice(this.#timers.findLastIndex(({ at }) => at <= timer.at) + 1, 0, timer);
    return timer;
  }

  sleep(delayMs) {
    return new Promise((resolve) => this.after(delayMs, resolve));
  }

  /** Resolves once nothing is left to happen. */
  quiet() {
    this.#quietTurns = 0;
    return new Promise((resolve) => this.#whenQuiet.push(resolve));
  }

  #turn() {
    this.now += TURN_MS;
    this.#quietTurns = this.#isBusy() ? 0 : this.#quietTurns + 1;
    if (this.#quietTurns >= QUIET_TURNS) {
      const next = this.#timers.find(({ hasRef }) => hasRef);
      if (next !== undefined) this.now = Math.max(this.now, next.at);
      else for (const resolve of this.#whenQuiet.splice(0)) resolve();
    }
    if (this.#timers.length === 0 || this.#timers[0].at > this.now) return;
    const timer = this.#timers.shift();
    if (!timer.repeats) this.#quietTurns = 0;
    timer.run();
  }

  #every(intervalMs, run) {
    const tick = () => {
      this.after(intervalMs, tick, timer);
      run();
    };
    const timer = Object.assign(this.after(intervalMs, tick), { repeats: true });
    return timer;
  }

  #install() {
    const clear = (timer) => void (this.#timers = this.#timers.filter((other) => other !== timer));
    const standIns = {
      setTimeout: (run, delayMs, ...args) => this.after(delayMs, () => run(...args)),
      setInterval: (run, intervalMs) => this.#every(intervalMs, run),
      clearTimeout: clear,
      clearInterval: clear,
    };
    return patch(
      [timers, standIns],
      [timerPromises, { setTimeout: (delayMs) => this.sleep(delayMs) }],
      [performance, { now: () => this.now }],
      [Math, { random: () => this.#random.word() / 2 ** 32 }],
      // A handle that is collected sends a message, at a moment that no seed decides.
      [FinalizationRegistry.prototype, { register: () => {}, unregister: () => true }],
    );
  }
}
