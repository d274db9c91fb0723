// What a client may ask of the owner and hear from it, where that differs from the link.
// A handle is a number that the client chooses, and never uses for anything else.
import type { BlockAddress } from '../../protocol/blocks/block-key.js';
import type { Span } from '../../protocol/blocks/queries.js';
import type { ShardkeepError } from '../../protocol/errors.js';
import type { ItemId } from '../../protocol/file-trees/ids.js';
import type { CollectionWishes } from '../../protocol/link/collections.js';
import type { Load, Save } from '../../protocol/link/dumps.js';
import type { FeedRequest } from '../../protocol/link/feeds.js';
import type { Oversight } from '../../protocol/link/handles.js';
import type { KeyspaceLink, OpenKeyspaceOptions } from '../../protocol/link/keyspaces.js';
import type { Link } from '../../protocol/link/link.js';
import type {
  Cut,
  LogEvents,
  LogLink,
  LogLocation,
  LogOptions,
  LogPage,
  Reused,
} from '../../protocol/link/logs.js';
import type { Inserted } from '../../protocol/link/record-writes.js';
import type { Standing } from '../../protocol/link/transactions.js';
import type { LogPlace } from '../../protocol/logs/operations.js';
import type { Durability } from '../../protocol/open-options.js';
import type { RecordBatch } from '../../protocol/records/batch.js';
import type { StoredOptions } from '../../protocol/settings.js';
import type { Stop } from '../../protocol/stop.js';
import type { KeyBatch } from '../../protocol/tables/batch.js';
import type { RawKey } from '../../protocol/tables/keys.js';
import type { PackedKeys } from '../../protocol/tables/readings.js';
import type { Ttl } from '../../protocol/tables/ttl.js';

export interface Hello {
  storeId: string;
  readOnly: boolean;
  durability: Durability;
}

/** The options that hold for all openers. */
export interface OwnersOptions extends StoredOptions {
  memoryBytes: number;
}

/** Which handle an opened name gets. */
export interface Binding {
  name: string;
  /** The one that the client has, if the name still stands for what it did. */
  known: { handle: number; identity: number } | undefined;
  /** Otherwise this one. Without it, the opening fails instead. */
  fresh: number | undefined;
}

export interface Bound {
  handle: number;
  identity: number;
}

export interface OpenedLog extends Bound, Pick<LogLink, 'directory' | 'options'> {
  /** The last ones, oldest first. Each later one comes as an event. */
  cuts: Cut[];
}

export interface StoreApi extends Pick<Link, 'list' | 'flush'> {
  /** It comes before any other call. */
  hello(hello: Hello): OwnersOptions;
  keyspace(
    binding: Binding,
    options: OpenKeyspaceOptions,
  ): Promise<Bound & Pick<KeyspaceLink, 'encodings' | 'home'>>;
  collection(binding: Binding, wishes: CollectionWishes): Promise<Bound>;
  log(binding: Binding, options: LogOptions): Promise<OpenedLog>;
  fileTree(binding: Binding, directory: string | undefined): Promise<Bound & { directory: string }>;
  feed(handle: number, kind: 'keyspace' | 'collection', source: number, request: FeedRequest): void;
  snapshot(handle: number): void;
  transaction(handle: number): void;
  holdBlock(handle: number, block: BlockAddress): void;
  readFile(handle: number, tree: number, id: ItemId, span: Span): void;
  /** Does nothing to a handle that is unknown. */
  release(handle: number): void;
  /** Whether the client has subscribers on the diagnostics channels. */
  diagnose(isWanted: boolean): void;
  /** Ends the client's searches that wait for a slow filter, now and from now on. */
  beginClose(): Promise<void>;
  /** Fails as LOCKED while the store has other openers. */
  checkAlone(): void;
}

export interface PackedKeyCalls {
  /** Each stripe succeeds or fails by itself. */
  putPacked(batch: KeyBatch): Promise<(ShardkeepError | undefined)[]>;
  /** Gives the shard's answer, for `readReadings`. */
  getPacked(stripes: PackedKeys[]): Promise<(Buffer | undefined)[]>;
}

export interface PackedInserts {
  /** Each record succeeds or fails by itself. */
  insertEach(batch: RecordBatch): Promise<Inserted[]>;
}

export interface DumpsApi {
  save(request: Save, signal: Stop | undefined): Promise<void>;
  load(request: Load, oversight: Oversight): Promise<number>;
}

export interface LogApi extends Pick<
  LogLink,
  'append' | 'appendAll' | 'read' | 'files' | 'flush' | 'trim' | 'dropFile' | 'drop'
> {
  /** It also says where the items begin that a crash of the owner could take back. */
  readPage(from: LogPlace, back: number | undefined): Promise<LogPage & { unflushed?: LogPlace | undefined }>;
  /** Ends the events. The log stays open for the others. */
  leave(): void;
}

export interface TransactionApi {
  put(keyspace: number, key: RawKey, value: Buffer | undefined, ttlMs: Ttl): void;
  append(log: number, item: Buffer): void;
  /** It is refused unless `staged` puts and appends have succeeded. Gives where the appends are, or on a conflict nothing. */
  commit(staged: number): Promise<LogLocation[] | undefined>;
  /** For a run that has written nothing. */
  commitReads(): Promise<boolean>;
  abandon(): Promise<Standing>;
  restart(): Promise<void>;
  abort(): void;
}

export interface Events {
  storeFailure: [error: ShardkeepError];
  /** A shard has failed, and may have lost buffered writes. */
  loss: [error: ShardkeepError];
  logChanged: [log: number];
  logPruned: [log: number, reused: Reused | undefined];
  logWrite: [log: number, ...LogEvents['write']];
  logIndexDrop: [log: number, ...LogEvents['indexDrop']];
  logFailure: [log: number, ...LogEvents['failure']];
  logDropped: [log: number];
  feedChanged: [feed: number];
  treeMoved: [tree: number, directory: string];
  diagnostic: [channel: string, message: object, error: ShardkeepError | undefined];
}
