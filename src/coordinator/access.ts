import { ignore } from '../protocol/errors.js';
import type { Stop } from '../protocol/stop.js';
import { stoppable } from '../protocol/until-stopped.js';

export type Mode = 'shared' | 'exclusive';

/** A place with fewer than this ahead of it may read ahead of its turn. */
const NEAR = 64;

/** A place in line. It holds up those behind it until it is left. */
export class Place {
  /** Resolves once all earlier places have been left. `undefined` if they had been from the start. */
  readonly turn: Promise<void> | undefined;
  hasLeft = false;
  #isNear: boolean;
  readonly #onLeave: () => void;
  #start = ignore;
  #approach = ignore;

  constructor(ahead: number, onLeave: () => void) {
    this.turn = ahead === 0 ? undefined : new Promise((resolve) => (this.#start = resolve));
    this.#isNear = ahead < NEAR;
    this.#onLeave = onLeave;
  }

  /** Resolves once the turn is not far off. `stop` ends the wait. */
  async awaitNear(stop?: Stop): Promise<void> {
    if (!this.#isNear) await stoppable(new Promise<void>((resolve) => (this.#approach = resolve)), stop);
  }

  async awaitTurn(stop?: Stop): Promise<void> {
    await stoppable(this.turn, stop);
  }

  /** Safe to repeat. */
  leave(): void {
    if (this.hasLeft) return;
    this.hasLeft = true;
    this.#onLeave();
  }

  moveUp(ahead: number): void {
    this.#isNear = true;
    this.#approach();
    if (ahead === 0) this.#start();
  }
}

/** Work that is under way, and began between two calls of `settled`. */
interface Group {
  count: number;
  onEmpty: () => void;
}

/**
 * A line in which work starts in call order. Shared work leaves the line as it starts, and so runs side by side.
 * Exclusive work waits for that to end, and keeps its place.
 */
export class Access {
  #places: Place[] = [];
  #first = 0;
  #exclusive = 0;
  #group: Group = { count: 0, onEmpty: ignore };
  #earlierGroups: Promise<void> | undefined;

  /** Whether shared work would start at once. */
  get isOpen(): boolean {
    return this.#first === this.#places.length;
  }

  /** Whether exclusive work is running or waiting, which may take any time. */
  get hasExclusive(): boolean {
    return this.#exclusive > 0;
  }

  /** Whether a place is still in line, with none behind it. */
  isLast(place: Place): boolean {
    return !place.hasLeft && this.#places.at(-1) === place;
  }

  enter(): Place {
    const place = new Place(this.#places.length - this.#first, this.#moveUp);
    this.#places.push(place);
    return place;
  }

  /** Gives `work` a place, during the call, and leaves it if that has not. */
  async withPlace<Value>(work: (place: Place) => Promise<Value>): Promise<Value> {
    const place = this.enter();
    try {
      return await work(place);
    } finally {
      place.leave();
    }
  }

  /** Counts work as shared work that has started. */
  track<Value>(work: Promise<Value>): Promise<Value> {
    const end = this.#begin();
    work.then(end, end);
    return work;
  }

  /** Resolves once the shared work that has started so far has ended. `undefined` if it has. */
  settled(): Promise<void> | undefined {
    const group = this.#group;
    if (group.count === 0) return this.#earlierGroups;
    this.#group = { count: 0, onEmpty: ignore };
    const ended = new Promise<void>((resolve) => (group.onEmpty = resolve));
    const all = Promise.all([this.#earlierGroups, ended]).then(() => {
      if (this.#earlierGroups === all) this.#earlierGroups = undefined;
    });
    return (this.#earlierGroups = all);
  }

  /** With nothing in its way, the task starts during the call. `stop` ends the wait. */
  async run<Value>(mode: Mode, task: () => Promise<Value>, stop?: Stop): Promise<Value> {
    const place = this.enter();
    let end = ignore;
    if (mode === 'exclusive') this.#exclusive++;
    try {
      if (place.turn !== undefined) await place.awaitTurn(stop);
      if (mode === 'shared') {
        end = this.#begin();
        place.leave();
      } else {
        const settled = this.settled();
        if (settled !== undefined) await stoppable(settled, stop);
      }
      return await task();
    } finally {
      if (mode === 'exclusive') this.#exclusive--;
      end();
      place.leave();
    }
  }

  /** Resolves, in its turn, to the function that ends the access. `stop` ends the wait. */
  hold(mode: Mode, stop: Stop): Promise<() => void> {
    return new Promise((resolve, reject) => {
      stop.throwIfAborted();
      this.run(mode, () => new Promise<void>((release) => resolve(release)), stop).catch(reject);
    });
  }

  #begin(): () => void {
    const group = this.#group;
    group.count++;
    return () => {
      if (--group.count === 0) group.onEmpty();
    };
  }

  readonly #moveUp = (): void => {
    const places = this.#places;
    while (this.#first < places.length && places[this.#first].hasLeft) {
      this.#first++;
      places.at(this.#first + NEAR - 1)?.moveUp(NEAR - 1);
    }
    places.at(this.#first)?.moveUp(0);
    // Dropping the left ones in bulk keeps a long line from being shifted for each.
    if (2 * this.#first < places.length) return;
    this.#places = places.slice(this.#first);
    this.#first = 0;
  };
}
