import { channel } from 'node:diagnostics_channel';
import { cancelFlushBeforeExit, flushBeforeExit } from '../../coordinator/engine/exit-flush.js';
import { operationChannel, wantsDiskEvents } from '../../protocol/diagnostics.js';
import { ignore, ShardkeepError, systemCode } from '../../protocol/errors.js';
import type { BlocksLink, DataFilesLink } from '../../protocol/link/blocks.js';
import { Calls } from '../../protocol/link/calls.js';
import type { CollectionLink, CollectionWishes } from '../../protocol/link/collections.js';
import type { DumpsLink } from '../../protocol/link/dumps.js';
import type { FeedLink, FeedListener, FeedRequest } from '../../protocol/link/feeds.js';
import type { TreeLink } from '../../protocol/link/file-trees.js';
import type { KeyspaceLink, OpenKeyspaceOptions } from '../../protocol/link/keyspaces.js';
import type { Link, SnapshotLink, StoreListener } from '../../protocol/link/link.js';
import type { LogLink, LogOptions } from '../../protocol/link/logs.js';
import type { TransactionLink } from '../../protocol/link/transactions.js';
import type { UpkeepLink } from '../../protocol/link/upkeep.js';
import { defaultOptions, type OpenOptions } from '../../protocol/open-options.js';
import type { Stop } from '../../protocol/stop.js';
import type { Keeper } from '../keeper.js';
import { BufferedWrites, ownerDied, STORE } from './buffered-writes.js';
import type { Call } from './call.js';
import { Context } from './context.js';
import { RemoteFeeds } from './feeds.js';
import { Line, type Subscriber } from './line.js';
import { RemoteNames } from './names.js';
import { blocksOf, dumpsOf, upkeepOf } from './parts.js';
import { RemoteSnapshot, RemoteTransaction } from './scopes.js';
import { stubsOf } from './stubs.js';

/** The link of one opener of a shared store. It leads to whichever opener owns the store, this one too. */
export class RemoteLink implements Link {
  readonly path: string;
  readonly options: Required<OpenOptions>;
  readonly calls: Calls;
  readonly blocks: BlocksLink;
  readonly dataFiles: DataFilesLink;
  readonly dumps: DumpsLink;
  readonly upkeep: UpkeepLink;
  readonly #newKeeper: () => Keeper;
  readonly #line: Line;
  readonly #context: Context;
  readonly #names: RemoteNames;
  readonly #feeds: RemoteFeeds;
  readonly #buffered = new BufferedWrites(() => this.#context.store.flush());
  readonly #listeners: StoreListener[] = [];
  #isDiagnosing = false;
  #closing: Promise<void> | undefined;
  #isDestroyed = false;

  /** With `like`, it joins only the store that that link had open. */
  static async join(
    path: string,
    options: OpenOptions,
    newKeeper: () => Keeper,
    like?: RemoteLink,
  ): Promise<RemoteLink> {
    const link = new RemoteLink(path, options, newKeeper);
    const line = link.#line;
    line.identity = like === undefined ? undefined : like.#line.identity;
    try {
      await line.connect();
    } catch (error) {
      await link.close().catch(ignore);
      throw error;
    }
    Object.freeze(Object.assign(link.options, line.ownersOptions));
    return link;
  }

  private constructor(path: string, requested: OpenOptions, newKeeper: () => Keeper) {
    this.path = path;
    this.options = { ...defaultOptions(), ...requested };
    this.calls = new Calls(path, this.options);
    this.#newKeeper = newKeeper;
    this.#line = new Line(path, this.options, newKeeper(), this.#subscribe());
    const context = (this.#context = new Context(this.#line, this.calls, this.#buffered, () => this.close()));
    this.#names = new RemoteNames(context);
    this.#feeds = new RemoteFeeds(context);
    this.blocks = blocksOf(context);
    this.dataFiles = stubsOf(this.#line, 'dataFiles', { guard: context });
    this.dumps = dumpsOf(context);
    this.upkeep = upkeepOf(context);
  }

  list(): ReturnType<Link['list']> {
    return this.calls.track(() => this.#context.store.list());
  }

  keyspace(name: string, options: OpenKeyspaceOptions): Promise<KeyspaceLink> {
    return this.#names.keyspace(name, options);
  }

  collection(name: string, wishes: CollectionWishes): Promise<CollectionLink> {
    return this.#names.collection(name, wishes);
  }

  log(name: string, options: LogOptions): Promise<LogLink> {
    const { durability, flushIntervalMs } = this.options;
    return this.#names.log(name, options, { durability, flushIntervalMs });
  }

  fileTree(name: string, directory: string | undefined): Promise<TreeLink> {
    return this.#names.fileTree(name, directory);
  }

  feed(source: KeyspaceLink | CollectionLink, request: FeedRequest, listener: FeedListener): FeedLink {
    return this.#feeds.open(source, request, listener);
  }

  snapshot(): SnapshotLink {
    return new RemoteSnapshot(this.#context);
  }

  transaction(stop: Stop): TransactionLink {
    return new RemoteTransaction(this.#context, stop);
  }

  listen(listener: StoreListener): void {
    this.#listeners.push(listener);
  }

  flush(): Promise<void> {
    return this.calls.track(() => this.#buffered.flush());
  }

  close(): Promise<void> {
    return (this.#closing ??= this.#shutDown('close'));
  }

  /** It is refused while the store has other openers. This one then stays open, unless they come while it is closing. */
  async destroy(): Promise<void> {
    if (this.#closing !== undefined) return this.#destroyClosed(this.#closing);
    await this.#context.store.checkAlone();
    if (this.calls.closed) return this.destroy();
    const destroying = this.#shutDown('destroy').then(() => void (this.#isDestroyed = true));
    this.#closing = destroying.catch(ignore);
    await destroying;
  }

  async #destroyClosed(closing: Promise<void>): Promise<void> {
    await closing.catch(ignore);
    if (this.#isDestroyed) return;
    const again = await RemoteLink.join(this.path, this.options, this.#newKeeper, this).catch(
      (error: unknown) => {
        if (systemCode(error) !== 'NOT_FOUND') throw error;
      },
    );
    try {
      await again?.destroy();
      this.#isDestroyed = true;
    } finally {
      await again?.close();
    }
  }

  async #shutDown(end: 'close' | 'destroy'): Promise<void> {
    const [{ pending }, buffered] = [this.#line, this.#buffered];
    this.calls.closed = true;
    this.#line.streaks.end();
    // Stopping a call runs the caller's code, which may call `close` again.
    await Promise.resolve();
    try {
      const closed = new ShardkeepError('CLOSED', `The store at ${this.path} is closed.`);
      for (const call of pending.all.filter(endsAtClose)) pending.cancel(call, closed);
      if (pending.isWaiting) this.#context.store.beginClose().catch(ignore);
      await this.calls.stopAll();
      await this.calls.accepted();
      await this.#line.streaks.settled();
      await pending.settled();
      await Promise.all(this.#feeds.listeners.map((listener) => listener.closing()));
      const [flushed] = await Promise.allSettled([buffered.isFlushed || buffered.flush()]);
      const loss = flushed.status === 'rejected' ? (flushed.reason as Error) : buffered.lossOf();
      buffered.markFlushed();
      await this.#line.close(end);
      if (loss !== undefined && end === 'close') throw loss;
    } finally {
      cancelFlushBeforeExit(this.#rest);
      for (const log of this.#names.logs) log.stop();
      for (const listener of [...this.#feeds.listeners, ...this.#listeners]) listener.closed();
    }
  }

  /** An owner whose thread has run out of work hands the store over, since it ends with that thread. */
  readonly #rest = async (): Promise<void> => {
    try {
      if (!this.#buffered.isFlushed) await this.#buffered.flush();
      const loss = this.#buffered.lossOf();
      if (loss !== undefined) throw loss;
    } finally {
      if (!this.calls.closed) await this.#line.rest();
    }
  };

  #subscribe(): Subscriber {
    const buffered = this.#buffered;
    const fail = (error: ShardkeepError): void =>
      this.#listeners.forEach((listener) => listener.failed(error));
    return {
      onSession: async (sender) => {
        const store = stubsOf(sender, 'store');
        if (!this.calls.closed) flushBeforeExit(this.#rest);
        await Promise.all([
          this.calls.closed && store.beginClose(),
          this.#isDiagnosing && store.diagnose(true),
          this.#names.reopenAll(sender),
        ]);
      },
      onSessionEnd: (isFlushed) => {
        if (isFlushed || buffered.isFlushed) buffered.markFlushed();
        else {
          const loss = ownerDied();
          buffered.lose(loss);
          // A listener may make calls, which must find the session ended.
          queueMicrotask(() => fail(loss));
        }
        if (!this.calls.closed) for (const log of this.#names.logs) log.onSessionEnd(isFlushed);
        this.#feeds.onSessionEnd();
      },
      onNoOwner: fail,
      onCall: () => this.#followSubscribers(),
      onBuffered: (log) => {
        const { flushIntervalMs } =
          log === STORE ? this.options : (this.#names.logOf(log)?.options ?? this.options);
        if (buffered.isFlushed) flushBeforeExit(this.#rest);
        buffered.add(log, flushIntervalMs);
      },
      storeFailure: fail,
      loss: (error) => buffered.lose(error),
      logChanged: (log) => this.#names.logOf(log)?.onChanged(),
      logPruned: (log, reused) => this.#names.logOf(log)?.onPruned(reused),
      logWrite: (log, event) => this.#names.logOf(log)?.onWrite(event),
      logIndexDrop: (log, event) => this.#names.logOf(log)?.hear('indexDrop', event),
      logFailure: (log, error) => this.#names.logOf(log)?.hear('failure', error),
      logDropped: (log) => this.#names.markDropped(log),
      feedChanged: (feed) => this.#feeds.onChanged(feed),
      treeMoved: (tree, directory) => this.#names.onTreeMoved(tree, directory),
      diagnostic: (name, message, error) => channel(name).publish({ ...message, ...(error && { error }) }),
    };
  }

  /** A channel does not say when it gains or loses a subscriber, so this looks before each call. */
  #followSubscribers(): void {
    const isWanted = operationChannel.hasSubscribers || wantsDiskEvents();
    if (isWanted === this.#isDiagnosing) return;
    this.#isDiagnosing = isWanted;
    this.#context.store.diagnose(isWanted).catch(ignore);
  }
}

/** Long work does, and a search whose own check now refuses it. The searches of accepted writes go on. */
function endsAtClose({ kind, check }: Call): boolean {
  if (kind === 'iterate' || kind === 'work' || kind === 'longWrite') return true;
  try {
    check?.();
    return false;
  } catch {
    return kind === 'read';
  }
}
