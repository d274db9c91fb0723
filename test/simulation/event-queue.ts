import { setImmediate } from 'node:timers';

/** How many turns without an event count as a quiet moment, in which time passes. */
const QUIET_TURNS = 20;

/** Runs deliveries, I/O completions and timers one at a time, in a seeded random order. */
export class EventQueue {
  /** While this matches an event, that event waits. */
  held = (_event) => false;
  #random;
  #events = [];
  #timers = [];
  #quietTurns = 0;
  #running = false;
  #whenQuiet = [];

  constructor(random) {
    this.#random = random;
  }

  get isRunning() {
    return this.#running;
  }

  /** Events that share a `channel` keep their order. */
  add(event) {
    this.#events.push(event);
    this.wake();
  }

  addTimer(delayMs, run, thread) {
    const timer = { kind: 'timer', delayMs, run, thread };
    this.#timers.push(timer);
    this.wake();
    return () => (this.#timers = this.#timers.filter((other) => other !== timer));
  }

  hold(matches) {
    this.held = matches;
    this.wake();
  }

  release() {
    this.hold(() => false);
  }

  drop(matches) {
    this.#events = this.#events.filter((event) => !matches(event));
    this.#timers = this.#timers.filter((event) => !matches(event));
  }

  /** Resolves once nothing is left to happen, apart from what is held. */
  quiet() {
    return new Promise((resolve) => {
      this.#whenQuiet.push(resolve);
      this.wake();
    });
  }

  wake() {
    this.#quietTurns = 0;
    if (this.#running) return;
    this.#running = true;
    setImmediate(this.#turn);
  }

  #turn = () => {
    const events = this.#runnable();
    const timers = this.#timers.filter((timer) => !this.held(timer));
    const isQuiet = events.length === 0 && ++this.#quietTurns >= QUIET_TURNS;
    if (timers.length > 0 && (isQuiet || this.#random.chance(0.01))) {
      this.#run(this.#timers, this.#random.pick(timers));
    } else if (events.length > 0) {
      this.#run(this.#events, this.#random.pick(events));
    } else if (isQuiet) {
      this.#running = false;
      for (const resolve of this.#whenQuiet.splice(0)) resolve();
      return;
    }
    setImmediate(this.#turn);
  };

  #runnable() {
    const channels = new Set();
    return this.#events.filter((event) => {
      if (event.channel !== undefined && channels.has(event.channel)) return false;
      channels.add(event.channel);
      return !this.held(event);
    });
  }

  #run(list, event) {
    this.#quietTurns = 0;
    list.splice(list.indexOf(event), 1);
    event.run();
  }
}
