// The handles of feeds. A feed ends with its session, since nobody collects its changes between two owners.
import { ignore, ShardkeepError } from '../../protocol/errors.js';
import type { FeedLink, FeedListener, FeedRequest } from '../../protocol/link/feeds.js';
import type { NamedLink } from '../../protocol/link/handles.js';
import type { Context } from './context.js';
import { handleOf } from './named.js';
import { stubsOf } from './stubs.js';

interface OpenFeed {
  listener: FeedListener;
  failure?: Error;
}

function sessionEnded(): ShardkeepError {
  return new ShardkeepError(
    'CONFLICT',
    'The owner of the shared store has closed or died, or has given up waiting for this thread, so the watcher may have missed changes. Watch again and read anew.',
  );
}

/** The feeds that an opener has open. */
export class RemoteFeeds {
  readonly #context: Context;
  readonly #byHandle = new Map<number, OpenFeed>();

  constructor(context: Context) {
    this.#context = context;
  }

  get listeners(): FeedListener[] {
    return [...this.#byHandle.values()].map(({ listener }) => listener);
  }

  open(source: NamedLink, request: FeedRequest, listener: FeedListener): FeedLink {
    const context = this.#context;
    const [named, handle, feed] = [handleOf(context, source), context.newHandle(), { listener }];
    const { outbox } = context.line.pending;
    const kind = named.kind === 'keyspace' ? 'keyspace' : 'collection';
    named.checkUsable();
    this.#byHandle.set(handle, feed);
    if (outbox.sink === undefined) fail(feed, sessionEnded());
    else
      context.store
        .feed(handle, kind, named.handle, request)
        .catch((error: unknown) => fail(feed, error as Error));
    // It then gets to the owner ahead of a write that the caller goes on to ask another opener for.
    outbox.flush();
    return {
      take: (asksAll) => this.#take(handle, feed, asksAll),
      test: stubsOf(context.line, 'feed', { handle }).test,
      expect: (isExpecting) => context.line.expect(isExpecting ? 1 : -1),
      close: () => this.#byHandle.delete(handle) && !context.calls.closed && context.release(handle),
    };
  }

  onChanged(handle: number): void {
    this.#byHandle.get(handle)?.listener.changed();
  }

  onSessionEnd(): void {
    for (const feed of this.#byHandle.values()) fail(feed, sessionEnded());
  }

  /** A feed that has failed asks all the same. So its reader hears of it once there is an owner, and can start again at once. */
  async #take(handle: number, feed: OpenFeed, asksAll: boolean): ReturnType<FeedLink['take']> {
    const { line, calls } = this.#context;
    if (feed.failure !== undefined && calls.closed) throw feed.failure;
    const taking = stubsOf(line, 'feed', { handle }).take(asksAll);
    await taking.catch(ignore);
    if (feed.failure !== undefined) throw feed.failure;
    return taking;
  }
}

/** The reader may make a call, which must find the session ended. */
function fail(feed: OpenFeed, error: Error): void {
  feed.failure ??= error;
  queueMicrotask(() => feed.listener.changed());
}
