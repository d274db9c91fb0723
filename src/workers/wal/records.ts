import type { ByteReader } from '../../protocol/byte-reader.js';
import type { ByteWriter } from '../../protocol/byte-writer.js';
import { ShardkeepError } from '../../protocol/errors.js';

export const RecordType = {
  /** A commit on this shard alone. */
  Commit: 1,
  /** This shard's part of a transaction that another shard decides. */
  Prepare: 2,
  /** The commit point of a transaction, with this shard's own part. */
  Decision: 3,
  Committed: 4,
  Aborted: 5,
} as const;

/** `effects` are the changes to the data models, which the engine carries without looking inside. */
export type WalRecord =
  | { type: typeof RecordType.Commit; effects: Buffer }
  | { type: typeof RecordType.Prepare; transaction: number; decider: number; effects: Buffer }
  | { type: typeof RecordType.Decision; transaction: number; effects: Buffer }
  | { type: typeof RecordType.Committed; transaction: number; decisionGroup: number }
  | { type: typeof RecordType.Aborted; transaction: number };

/** The most that a record takes besides its effects. */
export const RECORD_OVERHEAD_BYTES = 17;

export function writeRecord(writer: ByteWriter, record: WalRecord): void {
  writer.u8(record.type);
  if (record.type !== RecordType.Commit) writer.u64(record.transaction);
  if (record.type === RecordType.Prepare) writer.u8(record.decider);
  if (record.type === RecordType.Committed) writer.u64(record.decisionGroup);
  if ('effects' in record) writer.bytes(record.effects);
}

export function readRecord(reader: ByteReader): WalRecord {
  const type = reader.u8();
  switch (type) {
    case RecordType.Commit:
      return { type, effects: reader.bytes() };
    case RecordType.Prepare:
      return { type, transaction: reader.u64(), decider: reader.u8(), effects: reader.bytes() };
    case RecordType.Decision:
      return { type, transaction: reader.u64(), effects: reader.bytes() };
    case RecordType.Committed:
      return { type, transaction: reader.u64(), decisionGroup: reader.u64() };
    case RecordType.Aborted:
      return { type, transaction: reader.u64() };
    default:
      throw new ShardkeepError('CORRUPTED', `A record has the unknown type ${type}.`);
  }
}
