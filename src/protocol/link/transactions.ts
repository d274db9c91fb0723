import type { BlockKey } from '../blocks/block-key.js';
import type { Span } from '../blocks/queries.js';
import { ShardkeepError } from '../errors.js';
import type { Stop } from '../stop.js';
import type { RawKey } from '../tables/keys.js';
import type { Ttl } from '../tables/ttl.js';
import type { CollectionLink } from './collections.js';
import type { PartSource } from './handles.js';
import type { KeyReads, KeyspaceLink } from './keyspaces.js';
import type { LogLink, LogLocation } from './logs.js';
import type { RecordReads } from './record-reads.js';
import type { RecordWrites } from './record-writes.js';

export interface KeyDraftLink extends KeyReads {
  /** It keeps `value`. Without one, the key is deleted. */
  write(key: RawKey, value: Buffer | undefined, ttlMs: Ttl): void;
}

/** Its keys are well-formed. */
export interface BlockDraftLink {
  write(bytes: Uint8Array): Promise<BlockKey>;
  upload(source: PartSource, signal: Stop | undefined): Promise<BlockKey>;
  read(key: BlockKey, span: Span): Promise<Buffer | undefined>;
  free(key: BlockKey): Promise<number>;
}

export interface LogDraftLink {
  /** It keeps `item`. */
  append(item: Buffer, onCommitted: (location: LogLocation) => void): void;
}

/** Whether the reads of a run that has thrown were true together: still, once, or perhaps never. */
export type Standing = 'current' | 'outdated' | 'void';

/** A transaction, one run at a time. Each run ends with `commit` or `abandon`, when none of its calls is under way. */
export interface TransactionLink {
  keys(keyspace: KeyspaceLink): KeyDraftLink;
  /** A write must have ended before the next call is made. */
  records(collection: CollectionLink): RecordReads & RecordWrites;
  blocks(): BlockDraftLink;
  log(log: LogLink): LogDraftLink;
  /** False on a conflict. */
  commit(): Promise<boolean>;
  abandon(): Promise<Standing>;
  /** Starts the next run. */
  restart(): Promise<void>;
  /** There will be no other run. */
  close?(): void;
}

export function ended(): ShardkeepError {
  return new ShardkeepError(
    'TRANSACTION_ENDED',
    'This transaction has ended. Use its handles only inside its body, and await their calls.',
  );
}
