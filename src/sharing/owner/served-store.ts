import { readCuts } from '../../coordinator/logs/cuts.js';
import { identityOf, type Opening } from '../../coordinator/opening.js';
import { CollectionEndpoint } from '../../coordinator/records/endpoint.js';
import type { Description } from '../../coordinator/tables/description.js';
import { KeyedTable } from '../../coordinator/tables/keyed-table.js';
import type { BlockAddress } from '../../protocol/blocks/block-key.js';
import type { Span } from '../../protocol/blocks/queries.js';
import { ignore, ShardkeepError, toShardkeepError } from '../../protocol/errors.js';
import type { ItemId } from '../../protocol/file-trees/ids.js';
import type { HeldBlock } from '../../protocol/link/blocks.js';
import { Calls } from '../../protocol/link/calls.js';
import type { CollectionWishes } from '../../protocol/link/collections.js';
import type { FeedRequest } from '../../protocol/link/feeds.js';
import type { FileReader } from '../../protocol/link/file-trees.js';
import type { OpenKeyspaceOptions } from '../../protocol/link/keyspaces.js';
import type { LogOptions } from '../../protocol/link/logs.js';
import { TreeEndpoint } from '../../services/file-trees/endpoint.js';
import type { StoreEndpoint } from '../../services/store-endpoint.js';
import type { Binding, Bound, Hello, OwnersOptions, StoreApi } from '../wire/apis.js';
import type { Announce } from '../wire/events.js';
import { Handles, Held } from './handles.js';
import { ServedSnapshot, ServedTransaction } from './scopes.js';
import { ServedFeed } from './served-feed.js';
import { ServedLog } from './served-log.js';

/** What a session needs of the owner. */
export interface Host {
  readonly link: StoreEndpoint;
  readonly storeId: string;
  /** How many clients have said hello, and not left. */
  readonly openers: number;
  /** Makes durable every write that has been answered. */
  sync(): Promise<void>;
  /** An owner that only reads is asked to leave when a writer comes. */
  makeWay(): void;
  onTreeMoved(): void;
  onDiagnosing(): void;
}

export class ServedBlock extends Held {
  readonly block: HeldBlock;

  constructor(block: HeldBlock) {
    super();
    this.block = block;
    block.size().catch(ignore);
  }

  release(): undefined {
    this.block.release();
  }
}

export class ServedFile implements FileReader {
  readonly nextPart: FileReader['nextPart'];

  constructor(reader: FileReader) {
    this.nextPart = () => reader.nextPart();
  }
}

/** The store as one client has it open: who that is, and what it holds. */
export class ServedStore implements StoreApi {
  readonly handles = new Handles();
  readonly calls: Calls;
  client: Hello | undefined;
  isDiagnosing = false;
  readonly #host: Host;
  readonly #link: StoreEndpoint;
  readonly #announce: Announce;

  constructor(host: Host, announce: Announce) {
    this.#host = host;
    this.#link = host.link;
    this.#announce = announce;
    this.calls = new Calls(host.link.path, host.link.options);
  }

  get shards(): number {
    return this.#link.options.shards;
  }

  hello(client: Hello): OwnersOptions {
    const { path, options } = this.#link;
    if (client.storeId !== this.#host.storeId)
      throw new ShardkeepError('INCOMPATIBLE', `The socket in ${path} leads to another store.`);
    if (options.readOnly && !client.readOnly) {
      this.#host.makeWay();
      throw new ShardkeepError('CLOSED', 'The owner only reads, and is leaving.');
    }
    this.client ??= client;
    const { shards, chunkSize, maxFileSize, memoryBytes } = options;
    return { shards, chunkSize, maxFileSize, memoryBytes };
  }

  list(): ReturnType<StoreApi['list']> {
    return this.#link.list();
  }

  flush(): Promise<void> {
    return this.#link.flush();
  }

  async keyspace(binding: Binding, options: OpenKeyspaceOptions): ReturnType<StoreApi['keyspace']> {
    const keyspace = await this.#open(binding, (opening) =>
      this.#link.keyspace(binding.name, options, opening),
    );
    return {
      ...this.#bind(binding, keyspace, () => keyspace),
      encodings: keyspace.encodings,
      home: keyspace.home,
    };
  }

  async collection(binding: Binding, wishes: CollectionWishes): Promise<Bound> {
    const collection = await this.#open(binding, (opening) =>
      this.#link.collection(binding.name, wishes, opening),
    );
    return this.#bind(binding, collection.records, () => collection);
  }

  async log(binding: Binding, given: LogOptions): ReturnType<StoreApi['log']> {
    const log = await this.#open(binding, (opening) => this.#link.log(binding.name, given, opening));
    const bound = this.#bind(binding, log.log.named, (handle) => new ServedLog(log, handle, this.#announce));
    // Without them a follower could skip items, so the handle fails instead.
    const cuts = await this.#open(binding, () => readCuts(log.log));
    return { ...bound, directory: log.directory, options: log.options, cuts };
  }

  async fileTree(binding: Binding, directory: string | undefined): ReturnType<StoreApi['fileTree']> {
    const tree = await this.#open(binding, (opening) =>
      this.#link.fileTree(binding.name, directory, opening),
    );
    return { ...this.#bind(binding, tree, () => tree), directory: tree.directory };
  }

  feed(handle: number, kind: 'keyspace' | 'collection', source: number, request: FeedRequest): void {
    const named = this.handles.get<KeyedTable | CollectionEndpoint>(
      source,
      kind === 'keyspace' ? KeyedTable : CollectionEndpoint,
    );
    const feed = new ServedFeed(
      (listener) => this.#link.feed(named, request, listener, this.calls),
      () => this.#announce('feedChanged', handle),
    );
    this.handles.set(handle, feed);
  }

  snapshot(handle: number): void {
    this.handles.set(handle, new ServedSnapshot(this.#link));
  }

  transaction(handle: number): void {
    this.handles.set(handle, new ServedTransaction(this.#link, this.handles));
  }

  holdBlock(handle: number, block: BlockAddress): void {
    this.handles.set(handle, new ServedBlock(this.#link.blocks.hold(block)));
  }

  readFile(handle: number, tree: number, id: ItemId, span: Span): void {
    this.handles.set(handle, new ServedFile(this.handles.get(tree, TreeEndpoint).reader(id, span)));
  }

  release(handle: number): void {
    this.handles.release(handle);
  }

  diagnose(isWanted: boolean): void {
    this.isDiagnosing = isWanted;
    this.#host.onDiagnosing();
  }

  beginClose(): Promise<void> {
    this.calls.closed = true;
    return this.calls.stopAll();
  }

  checkAlone(): void {
    if (this.#host.openers === 1) return;
    throw new ShardkeepError(
      'LOCKED',
      `${this.#link.path} is open in another process or thread. Close it there first.`,
    );
  }

  announceTrees(): void {
    for (const [handle, { directory }] of this.handles.all(TreeEndpoint))
      this.#announce('treeMoved', handle, directory);
  }

  /** If a handle cannot be opened again, its calls fail for the same reason. */
  async #open<Opened>(
    { known, fresh }: Binding,
    open: (opening: Opening) => Promise<Opened>,
  ): Promise<Opened> {
    const again = fresh === undefined ? known : undefined;
    try {
      return await open({ readOnly: this.client?.readOnly !== false, identity: again?.identity });
    } catch (error) {
      if (again !== undefined) this.handles.set(again.handle, toShardkeepError(error));
      throw error;
    }
  }

  #bind(
    { known, fresh = 0 }: Binding,
    named: { description: Description },
    make: (handle: number) => object,
  ): Bound {
    const identity = identityOf(named.description);
    const handle = known?.identity === identity ? known.handle : fresh;
    this.handles.set(handle, make(handle));
    return { handle, identity };
  }
}
