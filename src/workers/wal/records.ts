import type { ByteReader } from '../../protocol/byte-reader.js';
import type { ByteWriter } from '../../protocol/byte-writer.js';
import { ShardkeepError } from '../../protocol/errors.js';
import { MAX_SHARDS } from '../../protocol/limits.js';
import { readNumbers, writeNumbers } from '../../protocol/number-list.js';

export const RecordType = {
  /** A commit on this shard alone. */
  Commit: 1,
  /** A transaction that is known to have committed. In format 1 it was the commit point, and carried this shard's part. */
  Decision: 3,
  Aborted: 5,
  /** This shard's part of a transaction, which commits once its `peers` have logged theirs too. */
  Prepare: 6,
  /** For each of the prepare's peers, it names a group by which that one's prepare was durable. */
  Committed: 7,
} as const;

/** In format 1, one shard decided, and logged no prepare. With that one as its peer, a prepare commits only by the decision. */
const FORMAT_1 = { Prepare: 2, Committed: 4 } as const;

/** `effects` are the changes to the data models, which the engine carries without looking inside. */
export type WalRecord =
  | { type: typeof RecordType.Commit; effects: Buffer }
  | { type: typeof RecordType.Prepare; transaction: number; peers: readonly number[]; effects: Buffer }
  | { type: typeof RecordType.Decision; transaction: number; effects: Buffer }
  | { type: typeof RecordType.Committed; transaction: number; groups: readonly number[] }
  | { type: typeof RecordType.Aborted; transaction: number };

/** The most that a record with effects takes besides them. An outcome fits in a group of one sector. */
export const RECORD_OVERHEAD_BYTES = 13 + MAX_SHARDS;

export function writeRecord(writer: ByteWriter, record: WalRecord): void {
  writer.u8(record.type);
  if (record.type !== RecordType.Commit) writer.u64(record.transaction);
  if (record.type === RecordType.Prepare) writeNumbers(writer, record.peers);
  if (record.type === RecordType.Committed) writeNumbers(writer, record.groups);
  if ('effects' in record) writer.bytes(record.effects);
}

export function readRecord(reader: ByteReader): WalRecord {
  const type = reader.u8();
  switch (type) {
    case RecordType.Commit:
      return { type, effects: reader.bytes() };
    case RecordType.Prepare:
      return { type, transaction: reader.u64(), peers: readNumbers(reader), effects: reader.bytes() };
    case RecordType.Decision:
      return { type, transaction: reader.u64(), effects: reader.bytes() };
    case RecordType.Committed:
      return { type, transaction: reader.u64(), groups: readNumbers(reader) };
    case RecordType.Aborted:
      return { type, transaction: reader.u64() };
    case FORMAT_1.Prepare:
      return {
        type: RecordType.Prepare,
        transaction: reader.u64(),
        peers: [reader.u8()],
        effects: reader.bytes(),
      };
    case FORMAT_1.Committed:
      return { type: RecordType.Committed, transaction: reader.u64(), groups: [reader.u64()] };
    default:
      throw new ShardkeepError('CORRUPTED', `A record has the unknown type ${type}.`);
  }
}
