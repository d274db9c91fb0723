import { ShardkeepError } from '../../protocol/errors.js';
import type { Change } from '../../protocol/feeds/changes.js';
import { readNow } from '../input.js';
import type { Subscription } from './subscription.js';

const abandoned = new FinalizationRegistry<Subscription>((subscription) => subscription.close());

/** What a watcher reads, and how. */
export interface Source<Event> {
  subscription: Subscription;
  /** Runs the caller's predicates. */
  narrow?: ((changes: Change[]) => Promise<Change[]>) | undefined;
  decode: (change: Change) => Event;
}

/** It throws at once. Other mistakes fail the loop, but one who passes a callback writes no loop. */
export function refuseCallback(argument: unknown): void {
  if (typeof argument !== 'function') return;
  const message = 'watch takes no callback. Loop over it: for await (const change of watch(…)).';
  throw new ShardkeepError('INVALID_ARGUMENT', message);
}

/** The changes since a call of `watch`, for one loop. Leaving the loop closes it. */
export class Watcher<Event> implements AsyncIterableIterator<Event>, AsyncDisposable {
  readonly #subscription: Subscription | undefined;
  readonly #events: AsyncGenerator<Event, undefined>;
  readonly #progress = { hasEnded: false };

  /** @internal */
  constructor(open: () => Source<Event>) {
    let subscription: Subscription | undefined;
    const source = readNow(() => {
      const opened = open();
      ({ subscription } = opened);
      return opened;
    });
    this.#subscription = subscription;
    this.#events = eventsOf(source, this.#progress);
    // A pending `next` keeps the generator, and not this object.
    if (subscription !== undefined) abandoned.register(this.#events, subscription);
  }

  /** A watcher that has ended is INVALID_ARGUMENT, since a second loop would miss every change. */
  [Symbol.asyncIterator](): this {
    if (this.#progress.hasEnded)
      throw new ShardkeepError('INVALID_ARGUMENT', 'This watcher has ended. Call watch again.');
    return this;
  }

  /** Waits for the next change. */
  next(): Promise<IteratorResult<Event, undefined>> {
    return this.#events.next();
  }

  /** As `close`. A loop calls it when it is left. */
  return(): Promise<IteratorResult<Event, undefined>> {
    this.#progress.hasEnded = true;
    this.#subscription?.close();
    return this.#events.return(undefined);
  }

  /** Ends the loop, also one that is waiting, and drops the changes that it has not read. Safe to repeat. */
  async close(): Promise<void> {
    await this.return();
  }

  /** Closes the watcher at the end of an `await using` block. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}

async function* eventsOf<Event>(
  source: () => Source<Event>,
  progress: { hasEnded: boolean },
): AsyncGenerator<Event, undefined> {
  let subscription: Subscription | undefined;
  try {
    const { narrow, decode } = ({ subscription } = source());
    for (let page; (page = await subscription.nextPage()) !== undefined;) {
      for (const change of narrow === undefined ? page : await narrow(page)) {
        if (subscription.isCalledOff) break;
        yield decode(change);
      }
    }
  } finally {
    progress.hasEnded = true;
    subscription?.close();
  }
  return undefined;
}
