import type { Place } from '../access.js';
import type { Fence } from '../engine/fence.js';
import type { Description } from './description.js';
import { Named } from './named.js';
import { Watches, type Changing, type Read } from './watches.js';

/** A commit, and what it changes. */
export interface Write<Change, Result> extends Changing<Change> {
  commit: () => Promise<Result>;
  /** What it has read, if it rests on that. */
  basis?: { fence: Fence; read: Read<Change> | undefined };
}

/** A keyspace or a collection: what can be read by ranges and filters, and written on the strength of that. */
export abstract class Watched<Stored extends Description, Change> extends Named<Stored> {
  readonly watches = new Watches<Change>(this.engine.shards);

  /** Resolves once the writes that have been sent so far have ended. */
  abstract settled(): Promise<void> | undefined;

  /** For a write whose turn has come, and that reads first: waits for the earlier writes, and opens its fence. */
  async awaitReadable(): Promise<Fence> {
    await this.settled();
    return this.engine.openFence();
  }

  /** Sends a write whose turn has come, and leaves the place. With nothing in its way, it does so during the call. */
  async send<Result>(place: Place, write: Write<Change, Result>): Promise<Result> {
    const [{ watches, access }, { basis }] = [this, write];
    const inTheWay = watches.inTheWayOf(write);
    if (inTheWay !== undefined) await inTheWay;
    const commit = (): Promise<Result> => {
      watches.note(write);
      const result = access.track(write.commit());
      if (basis?.read !== undefined) {
        const watch = watches.open();
        watch.reads.push(basis.read);
        watch.holdFor(result);
      }
      place.leave();
      return result;
    };
    return basis === undefined ? commit() : basis.fence.pass(commit);
  }
}
