import type { ShardkeepError } from '../errors.js';
import type { OpenOptions } from '../open-options.js';
import type { Stop } from '../stop.js';
import type { BlocksLink, DataFilesLink } from './blocks.js';
import type { Calls } from './calls.js';
import type { CollectionLink, CollectionWishes } from './collections.js';
import type { DumpsLink } from './dumps.js';
import type { FeedLink, FeedListener, FeedRequest } from './feeds.js';
import type { TreeLink } from './file-trees.js';
import type { NameKind } from './handles.js';
import type { KeyReads, KeyspaceLink, OpenKeyspaceOptions } from './keyspaces.js';
import type { LogLink, LogOptions } from './logs.js';
import type { RecordReads } from './record-reads.js';
import type { TransactionLink } from './transactions.js';
import type { UpkeepLink } from './upkeep.js';

export interface SnapshotLink {
  keys(keyspace: KeyspaceLink): KeyReads;
  records(collection: CollectionLink): RecordReads;
  close(): void;
}

export interface StoreListener {
  failed(error: ShardkeepError): void;
  closed(): void;
}

/**
 * All that a facade knows of the engine. It sends arguments that are checked and encoded, and gets bytes back.
 * Whatever must exist once in a store is behind it, so any number of facades can share one engine.
 * Calls apply in the order in which they are made, and bytes are borrowed only during the call.
 */
export interface Link {
  readonly path: string;
  readonly options: Readonly<Required<OpenOptions>>;
  readonly calls: Calls;
  readonly blocks: BlocksLink;
  readonly dataFiles: DataFilesLink;
  readonly dumps: DumpsLink;
  readonly upkeep: UpkeepLink;
  list(): Promise<{ name: string; kind: NameKind }[]>;
  keyspace(name: string, options: OpenKeyspaceOptions): Promise<KeyspaceLink>;
  collection(name: string, wishes: CollectionWishes): Promise<CollectionLink>;
  /** While the log is open, it gives the same one. */
  log(name: string, options: LogOptions): Promise<LogLink>;
  fileTree(name: string, directory: string | undefined): Promise<TreeLink>;
  feed(source: KeyspaceLink | CollectionLink, request: FeedRequest, listener: FeedListener): FeedLink;
  snapshot(): SnapshotLink;
  /** Its first run starts at once. `stop` ends any wait of its own. */
  transaction(stop: Stop): TransactionLink;
  listen(listener: StoreListener): void;
  flush(): Promise<void>;
  close(): Promise<void>;
  destroy(): Promise<void>;
}
