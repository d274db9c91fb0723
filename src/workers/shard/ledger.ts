import { Malformed } from '../../protocol/byte-reader.js';
import type { Committed, RecoveredShard } from '../../protocol/settings.js';
import { RecordType, type WalRecord } from '../wal/records.js';

const NO_EFFECTS = Buffer.alloc(0);

/**
 * What a shard has durably promised about two-phase commits, and must not forget when a checkpoint
 * releases the WAL that holds those promises.
 */
export class Ledger {
  /** Transactions with no outcome yet. */
  readonly prepared = new Map<number, { peers: readonly number[]; effects: Buffer }>();
  /** Those that have committed here. A peer that lacks the outcome would take a shard's silence for an abort. */
  readonly committed = new Set<number>();
  /** For each shard, the highest of its groups that was said to be durable. */
  readonly witnessedGroups: number[];
  lastTransaction = 0;

  constructor(shards: number) {
    this.witnessedGroups = new Array<number>(shards).fill(0);
  }

  /** Takes note of a record, and returns the effects that apply at its place. */
  record(record: WalRecord): Buffer {
    if (record.type === RecordType.Commit) return record.effects;
    const { transaction } = record;
    this.lastTransaction = Math.max(this.lastTransaction, transaction);
    switch (record.type) {
      case RecordType.Prepare:
        this.prepared.set(transaction, record);
        return NO_EFFECTS;
      case RecordType.Committed:
        return this.#commit(transaction, record.groups);
      case RecordType.Aborted:
        this.prepared.delete(transaction);
        return NO_EFFECTS;
      case RecordType.Decision:
        this.committed.add(transaction);
        return record.effects;
    }
  }

  describe(walPath: string, lastGroup: number): RecoveredShard {
    const { witnessedGroups, lastTransaction, committed } = this;
    const inDoubt = new Map([...this.prepared].map(([transaction, { peers }]) => [transaction, peers]));
    return { walPath, lastGroup, witnessedGroups, lastTransaction, inDoubt, committed: new Set(committed) };
  }

  /** The outcome of each prepared transaction. */
  outcomes(committed: Committed): WalRecord[] {
    return [...this.prepared.keys()].map((transaction) => {
      const groups = committed.get(transaction);
      return groups === undefined
        ? { type: RecordType.Aborted, transaction }
        : { type: RecordType.Committed, transaction, groups };
    });
  }

  /** Records that, replayed on top of a checkpoint, restore these promises. */
  carriedRecords(): WalRecord[] {
    const records: WalRecord[] = [];
    for (const [transaction, { peers, effects }] of this.prepared)
      records.push({ type: RecordType.Prepare, transaction, peers, effects });
    for (const transaction of this.committed)
      records.push({ type: RecordType.Decision, transaction, effects: NO_EFFECTS });
    return records;
  }

  #commit(transaction: number, groups: readonly number[]): Buffer {
    this.committed.add(transaction);
    const prepared = this.prepared.get(transaction);
    // A checkpoint may already hold a transaction whose outcome was logged after it.
    if (prepared === undefined) return NO_EFFECTS;
    const { peers, effects } = prepared;
    if (groups.length !== peers.length) throw new Malformed('an outcome does not fit its prepare');
    this.prepared.delete(transaction);
    for (let index = 0; index < peers.length; index++)
      this.witnessedGroups[peers[index]] = Math.max(this.witnessedGroups[peers[index]], groups[index]);
    return effects;
  }
}
