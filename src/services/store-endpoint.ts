import { DataFilesEndpoint } from '../coordinator/blocks/data-files.js';
import { BlocksEndpoint } from '../coordinator/blocks/endpoint.js';
import { Placement } from '../coordinator/blocks/placement.js';
import { Uploads } from '../coordinator/blocks/uploads.js';
import { endpointOf } from '../coordinator/endpoint-of.js';
import type { Engine } from '../coordinator/engine/engine.js';
import { FeedEndpoint } from '../coordinator/feeds/endpoint.js';
import { KeyQueue } from '../coordinator/key-queue.js';
import type { LogEndpoint } from '../coordinator/logs/endpoint.js';
import { Logs } from '../coordinator/logs/logs.js';
import { Names } from '../coordinator/names.js';
import type { Opening } from '../coordinator/opening.js';
import { CollectionEndpoint } from '../coordinator/records/endpoint.js';
import { resumeSoon } from '../coordinator/resumption.js';
import { SnapshotEndpoint } from '../coordinator/snapshot.js';
import { KeyedTable } from '../coordinator/tables/keyed-table.js';
import { TransactionEndpoint } from '../coordinator/transactions/endpoint.js';
import type { Calls } from '../protocol/link/calls.js';
import type { CollectionLink, CollectionWishes } from '../protocol/link/collections.js';
import type { FeedLink, FeedListener, FeedRequest } from '../protocol/link/feeds.js';
import type { NameKind } from '../protocol/link/handles.js';
import type { KeyspaceLink, OpenKeyspaceOptions } from '../protocol/link/keyspaces.js';
import type { Link, SnapshotLink, StoreListener } from '../protocol/link/link.js';
import type { LogOptions } from '../protocol/link/logs.js';
import type { TransactionLink } from '../protocol/link/transactions.js';
import type { OpenOptions } from '../protocol/open-options.js';
import type { Stop } from '../protocol/stop.js';
import { dumps } from './dumps/endpoint.js';
import type { TreeEndpoint } from './file-trees/endpoint.js';
import { FileTrees } from './file-trees/file-trees.js';
import { Upkeep } from './upkeep/upkeep.js';

/** The engine's end of the link. It puts the coordinator and the services together. */
export class StoreEndpoint implements Link {
  readonly path: string;
  readonly options: Readonly<Required<OpenOptions>>;
  readonly calls: Calls;
  readonly blocks: BlocksEndpoint;
  readonly dataFiles: DataFilesEndpoint;
  readonly dumps = dumps;
  readonly upkeep: Upkeep;
  readonly #engine: Engine;
  readonly #uploads: Uploads;
  readonly #names: Names;
  readonly #logs: Logs;
  readonly #trees: FileTrees;
  readonly #contested = new KeyQueue<string>();

  constructor(engine: Engine) {
    const placement = new Placement(engine);
    this.#engine = engine;
    this.#uploads = new Uploads(engine, placement);
    this.#names = new Names(engine);
    this.#logs = new Logs(engine, this.#names.catalog);
    this.#trees = new FileTrees(engine, this.#names.catalog);
    this.path = engine.path;
    this.options = engine.options;
    this.calls = engine.calls;
    this.blocks = new BlocksEndpoint(engine, placement, this.#uploads);
    this.dataFiles = new DataFilesEndpoint(engine, placement);
    this.upkeep = new Upkeep({ engine, names: this.#names, trees: this.#trees });
  }

  /** Starts what the store does unasked. A recovery does without. */
  startUpkeep(): this {
    resumeSoon(this.#engine, this.#names.catalog, [this.#logs, this.#names]);
    return this;
  }

  list(): Promise<{ name: string; kind: NameKind }[]> {
    return this.calls.track(() => this.#names.catalog.list());
  }

  keyspace(name: string, options: OpenKeyspaceOptions, opening?: Opening): Promise<KeyedTable> {
    return this.calls.track(() => this.#names.keyspace(name, options, opening));
  }

  collection(name: string, wishes: CollectionWishes, opening?: Opening): Promise<CollectionEndpoint> {
    return this.calls.track((stop) => this.#names.collection(name, wishes, stop, opening));
  }

  log(name: string, options: LogOptions, opening?: Opening): Promise<LogEndpoint> {
    return this.calls.track(() => this.#logs.open(name, options, opening));
  }

  fileTree(name: string, directory: string | undefined, opening?: Opening): Promise<TreeEndpoint> {
    return this.calls.track((stop) => this.#trees.open(name, directory, stop, opening));
  }

  feed(
    source: KeyspaceLink | CollectionLink,
    request: FeedRequest,
    listener: FeedListener,
    opener?: Calls,
  ): FeedLink {
    const named = source instanceof CollectionEndpoint ? source.records : endpointOf(KeyedTable, source);
    return new FeedEndpoint(named, request, listener, opener);
  }

  snapshot(): SnapshotLink {
    return new SnapshotEndpoint(this.#engine);
  }

  transaction(stop: Stop): TransactionLink {
    return new TransactionEndpoint(this.#engine, this.#uploads, this.#contested, stop);
  }

  listen(listener: StoreListener): void {
    this.#engine.closeListeners.add(() => listener.closed());
    // A listener may call the store, so it waits until the engine has dealt with the failure.
    for (const { failureListeners } of this.#engine.shards)
      failureListeners.add((error) => queueMicrotask(() => listener.failed(error)));
  }

  flush(): Promise<void> {
    return this.calls.track(() => this.#engine.flush());
  }

  close(): Promise<void> {
    return this.#engine.close();
  }

  destroy(): Promise<void> {
    return this.#engine.destroy();
  }
}
