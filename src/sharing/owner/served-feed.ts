import type { FeedLink, FeedListener } from '../../protocol/link/feeds.js';
import { Held } from './handles.js';

/** A client's feed. If the owner leaves, the client finds that out by the end of its session. */
export class ServedFeed extends Held implements FeedListener {
  readonly feed: FeedLink;
  readonly changed: () => void;

  constructor(open: (listener: FeedListener) => FeedLink, changed: () => void) {
    super();
    this.changed = changed;
    this.feed = open(this);
  }

  closing(): Promise<void> {
    return Promise.resolve();
  }

  closed(): void {
    this.release();
  }

  release(): undefined {
    this.feed.close();
  }
}
