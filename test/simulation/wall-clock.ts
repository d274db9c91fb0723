/** The time of day on a simulated machine. It stands still until a test sets it. */
export class WallClock {
  now = Date.UTC(2030, 0);
  #alarms = new Set();

  /** `ring` is called once, when the time has come. Returns a function that cancels it. */
  at(time, ring) {
    const alarm = { time, ring };
    this.#alarms.add(alarm);
    this.advance(0);
    return () => this.#alarms.delete(alarm);
  }

  advance(ms) {
    this.now += ms;
    for (const alarm of this.#alarms) if (alarm.time <= this.now && this.#alarms.delete(alarm)) alarm.ring();
  }
}
