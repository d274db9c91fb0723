import { setImmediate as nextTurn } from 'node:timers/promises';
import { ignore } from '../../protocol/errors.js';

/** An iteration that ends within one answer outlives a change of owner, and saves its caller a round trip. */
const ENOUGH_ITEMS = 64;
const MAX_GATHER_MS = 5;

export interface Gathered {
  items: unknown[];
  isLast: boolean;
}

type Step = Promise<IteratorResult<unknown[]>>;

/** Takes the steps of an iteration as its client asks for more. */
export class Batches {
  /** Whether the client has a batch, and has not asked for the next. */
  isIdle = false;
  readonly #source: AsyncGenerator<unknown[]>;
  readonly #readsAhead: boolean;
  #ahead: Step | undefined;

  /** What a transaction reads must stay unchanged until it commits, so it reads only what it is asked for. */
  constructor(source: AsyncGenerator<unknown[]>, readsAhead: boolean) {
    this.#source = source;
    this.#readsAhead = readsAhead;
  }

  /** The first step is taken during the call. */
  async next(): Promise<Gathered> {
    const deadline = performance.now() + MAX_GATHER_MS;
    let items: unknown[] = [];
    for (let step = await (this.#ahead ?? this.#source.next()); step.done !== true;) {
      items = items.length === 0 ? step.value : items.concat(step.value);
      if (!this.#readsAhead) return { items, isLast: false };
      const hasEnough = items.length >= ENOUGH_ITEMS || performance.now() > deadline;
      // A failure is left for the next answer, after the items that came before it.
      const ahead = (this.#ahead = this.#source.next()).catch(ignore);
      const found = await (hasEnough ? Promise.race([ahead, nextTurn()]) : ahead);
      if (found === undefined || (hasEnough && found.done !== true)) return { items, isLast: false };
      step = found;
    }
    return { items, isLast: true };
  }

  async close(): Promise<void> {
    await this.#source.return(undefined).catch(ignore);
  }
}
