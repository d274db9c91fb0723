export type { Batch } from './main/blocks/batch.js';
export type { BatchResult } from './protocol/link/blocks.js';
export type { Blocks } from './main/blocks/blocks.js';
export type { DataFiles } from './main/blocks/data-files.js';
export { parseBlockKey } from './protocol/blocks/locate.js';
export type { ByteRange } from './main/blocks/byte-range.js';
export type {
  ColumnType,
  LoadNotice,
  LoadOptions,
  MoreDumpFormats,
  SaveOptions,
} from './main/collections/dump-options.js';
export * from './main/collections/exports.js';
export type { DiskMessage, OperationMessage } from './protocol/diagnostics.js';
export type { Emitter } from './main/emitter.js';
export type { KeyspaceChange, WatchOptions } from './main/feeds/key-changes.js';
export type { CollectionChange } from './main/feeds/record-changes.js';
export type { Watcher } from './main/feeds/watcher.js';
export * from './main/file-trees/exports.js';
export { I_KNOW_WHAT_I_AM_DOING } from './main/input.js';
export type { Abortable, Bytes, ByteSource, Confirmation, LongRunning } from './main/input.js';
export type { KeyspaceOptions, OpenKeyspaceOptions } from './protocol/link/keyspaces.js';
export type { KeyBounds, KeyRange } from './main/keyspaces/key-range.js';
export type { KeyspaceReads } from './main/keyspaces/keyspace-reads.js';
export type { Keyspace, KeyspaceView } from './main/keyspaces/keyspace.js';
export type { PutOptions } from './main/keyspaces/put-options.js';
export type { KeyspaceOperation } from './main/keyspaces/batch.js';
export type { EntriesOptions, LogEntry } from './main/logs/entries.js';
export { decodeLocation, encodeLocation } from './main/logs/location.js';
export { type LogLocation } from './protocol/link/logs.js';
export type { LogEvents } from './protocol/link/logs.js';
export type { Log, LogView } from './main/logs/log.js';
export type { LogOptions } from './protocol/link/logs.js';
export type { TrimOptions } from './main/logs/log.js';
export type { LogTransaction, PendingAppend } from './main/logs/transaction.js';
export { open, recover } from './main/open.js';
export type { Durability, OpenOptions } from './protocol/open-options.js';
export { closeOnSignals } from './main/signals.js';
export type { Snapshot } from './main/snapshot.js';
export type { StoreStats } from './protocol/link/upkeep.js';
export type { Store, StoreEvents } from './main/store.js';
export type { BlocksView } from './main/transactions/blocks-view.js';
export type { Transaction, TransactionOptions } from './main/transactions/transactions.js';
export type { VerifyReport } from './protocol/link/upkeep.js';
export type { ByteSize } from './protocol/blocks/block-api.js';
export type { BlockKey } from './protocol/blocks/block-key.js';
export { ShardkeepError, type ErrorCode, type RepairAction } from './protocol/errors.js';
export type { DumpFormat } from './protocol/jobs.js';
export type { LogIndex, LogRetention } from './protocol/logs/log-api.js';
export type { Problem, RecoveryReport } from './protocol/upkeep-api.js';
