// The words that all lanes of a store share. Each group has a cache line to itself.
const LINE_WORDS = 16;
const BATON = 0;
const STOPPING = 1;
// For each end of each lane:
const ASLEEP = 0;
const PARCELS_TAKEN = 1;
const LONE = 2;

const NOBODY = 0;
const POLLING = -1;

/** Ends are numbered: each lane has one on the facade's side and one on the shard's. */
export function endOf(shard: number, side: 'facade' | 'shard'): number {
  return 1 + 2 * shard + (side === 'shard' ? 1 : 0);
}

/** How the ends of a store's lanes wake each other. */
export class Signals {
  readonly #words: Int32Array;

  static allocate(shards: number): SharedArrayBuffer {
    return new SharedArrayBuffer((1 + 2 * shards) * LINE_WORDS * 4);
  }

  constructor(memory: SharedArrayBuffer) {
    this.#words = new Int32Array(memory);
  }

  setAsleep(end: number, asleep: boolean): void {
    Atomics.store(this.#words, end * LINE_WORDS + ASLEEP, asleep ? 1 : 0);
  }

  isAsleep(end: number): boolean {
    return Atomics.load(this.#words, end * LINE_WORDS + ASLEEP) === 1;
  }

  /** Resolves once `end` has been woken. It does not keep the thread alive. */
  awaitWake(end: number): Promise<unknown> {
    return Promise.resolve(Atomics.waitAsync(this.#words, end * LINE_WORDS + ASLEEP, 1).value);
  }

  wake(end: number): void {
    const index = end * LINE_WORDS + ASLEEP;
    if (Atomics.exchange(this.#words, index, 0) === 1) Atomics.notify(this.#words, index);
  }

  /** All of the shards' threads are about to be terminated. */
  markStopping(): void {
    Atomics.store(this.#words, STOPPING, 1);
  }

  /**
   * Frees the baton, and wakes `own` and the other ends that live on. A needless wake does them no harm,
   * but notifying a thread that is being torn down can crash the process.
   */
  wakeSurvivors(own: number, dead: number): void {
    Atomics.store(this.#words, BATON, NOBODY);
    const isStopping = Atomics.load(this.#words, STOPPING) === 1;
    for (let end = 1; end * LINE_WORDS < this.#words.length; end++) {
      if (end === dead || (isStopping && end !== own)) continue;
      Atomics.store(this.#words, end * LINE_WORDS + ASLEEP, 0);
      Atomics.notify(this.#words, end * LINE_WORDS + ASLEEP);
    }
  }

  /** How many messages `end` has taken from its port, as a 32-bit count. */
  parcelsTaken(end: number): number {
    return Atomics.load(this.#words, end * LINE_WORDS + PARCELS_TAKEN);
  }

  /** For the ends of a lane that replaces another. */
  resetParcels(end: number): void {
    Atomics.store(this.#words, end * LINE_WORDS + PARCELS_TAKEN, 0);
  }

  countParcel(end: number): void {
    Atomics.add(this.#words, end * LINE_WORDS + PARCELS_TAKEN, 1);
  }

  /** Whether the last frame for `end` came from a caller who seems to be alone, and waits on each answer. */
  isLone(end: number): boolean {
    return this.#words[end * LINE_WORDS + LONE] === 1;
  }

  setLone(end: number, lone: boolean): void {
    this.#words[end * LINE_WORDS + LONE] = lone ? 1 : 0;
  }

  // Where cores are scarce, only the shard that holds the baton polls. When another shard is wanted, the
  // holder wakes it and goes to sleep, so the core changes hands without going idle, at a third of the cost.

  takeBaton(): boolean {
    return Atomics.compareExchange(this.#words, BATON, NOBODY, POLLING) === NOBODY;
  }

  get batonIsWanted(): boolean {
    return Atomics.load(this.#words, BATON) > NOBODY;
  }

  /** True if the baton's holder will wake `end`. */
  askBatonFor(end: number): boolean {
    return Atomics.compareExchange(this.#words, BATON, POLLING, end) === POLLING;
  }

  dropBaton(): void {
    const wanted = Atomics.exchange(this.#words, BATON, NOBODY);
    if (wanted > NOBODY) this.wake(wanted);
  }
}
