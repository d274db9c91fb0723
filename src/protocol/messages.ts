import type { ByteReader } from './byte-reader.js';
import type { ByteWriter } from './byte-writer.js';
import { flattenError, reviveError, type PlainError, type ShardkeepError } from './errors.js';

/** A request is its kind (u8), its id (u32), then the fields named here. */
export const Request = {
  /** Durable (u8), operations. Answered with their results once the commit is readable. */
  Commit: 1,
  /** Transaction (u64), the other shards that take part, operations. A yes vote is the WAL group (u64) of the prepare, and the results. */
  Prepare: 2,
  /** Transaction, the groups of those shards' votes. Answered once the outcome is durable on this shard. */
  Publish: 4,
  /** Transaction. One of the shards has no prepare and never will. */
  Abort: 5,
  /** Transaction. Nobody knows whether every shard has its prepare, until those in doubt are read anew. */
  Strand: 6,
  /** Transaction. Every shard has its outcome. */
  Forget: 7,
  /** A query of one data model. Answered from one moment in time. */
  Query: 8,
} as const;
export type RequestKind = (typeof Request)[keyof typeof Request];

/** A reply is the request's id (u32), a status (u8), then the answer or an error. */
export const Status = { Ok: 0, Failed: 1 } as const;

/** The id of a request that takes no reply, and of a shard's notices. One with an error says that it has stopped writing. */
export const NO_ID = 0;

export const Notice = {
  /** Every commit that the shard has acknowledged is durable. */
  Flushed: 0,
  Unflushed: 1,
  /** Followed by a `DiskEvent`, as bytes of JSON. */
  Disk: 2,
  /** Followed by the id of a change feed (u64) that has something to take. */
  Feed: 3,
} as const;

export interface DiskEvent {
  type: 'sync' | 'checkpoint';
  file: string;
  durationMs: number;
  bytes: number;
}

export function writeError(writer: ByteWriter, error: unknown): void {
  writer.bytes(Buffer.from(JSON.stringify(flattenError(error))));
}

export function readError(reader: ByteReader): ShardkeepError {
  return reviveError(JSON.parse(reader.bytes().toString()) as PlainError);
}
