import { RELOAD_SHARD, ShardkeepError, type RepairAction } from '../protocol/errors.js';
import { invalid } from '../protocol/invalid.js';
import type { NameKind } from '../protocol/link/handles.js';
import type { OpenKeyspaceOptions } from '../protocol/link/keyspaces.js';
import type { Link } from '../protocol/link/link.js';
import type { LogLink, LogOptions } from '../protocol/link/logs.js';
import type { StoreStats, VerifyReport } from '../protocol/link/upkeep.js';
import type { OpenOptions } from '../protocol/open-options.js';
import type { RecoveryReport } from '../protocol/upkeep-api.js';
import { Blocks } from './blocks/blocks.js';
import { DataFiles } from './blocks/data-files.js';
import { Collection } from './collections/collection.js';
import { checkCollectionOptions, type CollectionOptions } from './collections/options.js';
import { emit, TypedEmitter } from './emitter.js';
import { FileTree, type FileTreeOptions } from './file-trees/file-tree.js';
import {
  checkConfirmation,
  checkFields,
  checkLongRunning,
  checkName,
  type Confirmation,
  type LongRunning,
} from './input.js';
import { checkKeyspaceOptions } from './keyspaces/encodings.js';
import { Keyspace } from './keyspaces/keyspace.js';
import { Log } from './logs/log.js';
import { checkLogOptions } from './logs/options.js';
import { Snapshot } from './snapshot.js';
import { runTransaction, type Body, type TransactionOptions } from './transactions/transactions.js';
import { checkPath } from './user-paths.js';

/** The events of a store, with their arguments. */
export interface StoreEvents {
  /** A shard failed, or its thread died. Never thrown if nobody listens. */
  failure: [error: ShardkeepError];
  /** The threads have stopped, and the directory may be opened again. */
  close: [];
}

/** An open store. `open` returns one. */
export class Store extends TypedEmitter<StoreEvents> implements AsyncDisposable {
  /** The store's directory, as an absolute path. */
  readonly path: string;
  /** The options in force, with defaults and remembered values filled in. */
  readonly options: Readonly<Required<OpenOptions>>;
  /** Byte blocks, under keys that the store issues. */
  readonly blocks: Blocks;
  /** The files that hold the blocks. */
  readonly dataFiles: DataFiles;
  readonly #link: Link;
  readonly #logs = new WeakMap<LogLink, Log>();

  /** @internal */
  constructor(link: Link) {
    super();
    this.path = link.path;
    this.options = link.options;
    this.blocks = new Blocks(link);
    this.dataFiles = new DataFiles(link);
    this.#link = link;
    link.listen({
      failed: (error) => emit<StoreEvents, 'failure'>(this, 'failure', error),
      closed: () => emit<StoreEvents, 'close'>(this, 'close'),
    });
  }

  /** Opens a keyspace, creating it on first use. */
  async keyspace<Value = unknown, Key extends string | Uint8Array = string>(
    name: string,
    options: OpenKeyspaceOptions = {},
  ): Promise<Keyspace<Value, Key>> {
    const keyspace = await this.#link.keyspace(this.#checkOpening(name), checkKeyspaceOptions(options));
    return new Keyspace(this.#link, keyspace);
  }

  /** Opens a file tree, creating it on first use. */
  async fileTree(name: string, options: FileTreeOptions = {}): Promise<FileTree> {
    this.#checkOpening(name);
    const { directory } = checkFields('options', options, ['directory']);
    const path = directory === undefined ? undefined : checkPath('directory', directory);
    return new FileTree(await this.#link.fileTree(name, path));
  }

  /** Opens a collection, creating it on first use. */
  async collection<Item = unknown>(
    name: string,
    options: CollectionOptions<Item> = {},
  ): Promise<Collection<Item>> {
    this.#checkOpening(name);
    const { schema, ...wishes } = checkCollectionOptions(options);
    return new Collection(this.#link, await this.#link.collection(name, wishes), schema);
  }

  /** Opens a log, creating it on first use. While it is open, every call returns the same one. */
  async log(name: string, options: LogOptions = {}): Promise<Log> {
    const opened = await this.#link.log(this.#checkOpening(name), checkLogOptions(options));
    const log = this.#logs.get(opened) ?? new Log(opened);
    this.#logs.set(opened, log);
    return log;
  }

  /** Everything that has a name, in order. */
  list(): Promise<
    {
      /** Unique in the store, across all kinds. */
      name: string;
      /** Also the name of the method that opens it. */
      kind: NameKind;
    }[]
  > {
    return this.#link.list();
  }

  /**
   * Serializable, all or nothing, across shards and across blocks, keyspaces, collections and logs.
   * Commits when `body` resolves and rolls back when it throws. If something it read has changed,
   * `body` runs again; after `retries` (default 100) it fails as CONFLICT.
   */
  async transaction<Result>(body: Body<Result>, options: TransactionOptions = {}): Promise<Result> {
    return runTransaction(this.#link, body, options);
  }

  /** One moment of every keyspace and collection: all writes that have resolved, and none that is called later. Close it. */
  snapshot(): Snapshot {
    return new Snapshot(this.#link);
  }

  /** Makes every write called before it durable. Streams, loads and transactions count once they have resolved. */
  async flush(): Promise<void> {
    await this.#link.flush();
  }

  /** Space and load, shard by shard. */
  async stats(): Promise<StoreStats> {
    return this.#link.upkeep.stats();
  }

  /** Checks every checksum and every index against the files. Changes nothing. Reads and writes go on. */
  async verify(options: LongRunning = {}): Promise<VerifyReport> {
    return this.#link.upkeep.verify(checkLongRunning(options));
  }

  /** Copies one consistent moment into a new or empty directory that `open` accepts, while writes go on. */
  async backup(destination: string | URL, options: LongRunning = {}): Promise<void> {
    await this.#link.upkeep.backup(checkPath('destination', destination), checkLongRunning(options));
  }

  /** Rebuilds the state from the files on disk, dropping and reporting what is damaged. Damaged files are set aside. */
  async recover(): Promise<RecoveryReport> {
    return this.#link.upkeep.recover();
  }

  /** Resumes after an error that carries an `action`. Safe to repeat; fails again, with an action, while the cause lasts. */
  async uncorrupt(action: RepairAction): Promise<void> {
    const { kind, shard = -1 } = (action as RepairAction | null | undefined) ?? {};
    if (kind !== RELOAD_SHARD || !Number.isInteger(shard) || shard < 0 || shard >= this.options.shards)
      throw invalid('action', "the action of one of this store's errors", action);
    await this.#link.upkeep.uncorrupt(shard);
  }

  /** Finishes accepted writes, flushes and stops the threads. Unfinished streams, transactions, dumps, compactions, backups and the like fail as CLOSED. Safe to repeat. */
  close(): Promise<void> {
    return this.#link.close();
  }

  /** Closes the store and removes its own files, with its quarantine and the trees in its default place, and no others. The directory stays. */
  async destroy(confirm: Confirmation): Promise<void> {
    checkConfirmation('destroy', confirm);
    if (this.options.readOnly)
      throw new ShardkeepError('READ_ONLY', 'A store opened with readOnly cannot be destroyed.');
    await this.#link.destroy();
  }

  /** Closes the store at the end of an `await using` block. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #checkOpening(name: string): string {
    this.#link.calls.checkOpen();
    checkName(name);
    return name;
  }
}
