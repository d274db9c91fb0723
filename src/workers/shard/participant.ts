import type { ReceivedOperations } from '../../protocol/operations.js';
import { RecordType, type WalRecord } from '../wal/records.js';
import type { Health } from './health.js';
import type { Journal } from './journal.js';
import type { Ledger } from './ledger.js';
import type { Task } from './model.js';
import type { Models } from './models.js';
import type { Pipeline, StagedCommit, Submission } from './pipeline.js';

/** Exactly one of the two is called, once. */
export interface Reply<Value> {
  resolve: (value: Value) => void;
  reject: (error: unknown) => void;
}

/** A yes, with the WAL group that holds the prepare. */
export interface Vote {
  group: number;
  results: Buffer;
}

export interface ParticipantParts {
  models: Models;
  pipeline: Pipeline;
  journal: Journal;
  ledger: Ledger;
  health: Health;
  flushIntervalMs: number;
  outcomeDelayMs: number;
}

/** A shard's side of the commit protocol. Each method answers the request of the same name. */
export class Participant {
  /** Commits that were acknowledged ahead of their sync and still lack it. */
  unsyncedCommits = 0;
  /** Told when the first of them comes, ahead of its answer, and when the last goes. */
  onUnsynced: ((areAny: boolean) => void) | undefined;
  readonly #parts: ParticipantParts;
  /** Transactions that have voted yes and have no outcome. */
  readonly #voted = new Map<number, StagedCommit>();

  constructor(parts: ParticipantParts) {
    this.#parts = parts;
  }

  commit(operations: Submission, durable: boolean, reply: Reply<Buffer>): void {
    const { pipeline } = this.#parts;
    const log = (staged: StagedCommit): void => {
      if (staged.effects.length > 0) {
        this.#logCommit(staged, durable || staged.claim.exclusive, reply);
        return;
      }
      pipeline.claims.release(staged.claim);
      reply.resolve(staged.results);
    };
    pipeline.stage(operations, log, reply.reject);
  }

  prepare(
    transaction: number,
    peers: readonly number[],
    operations: ReceivedOperations,
    reply: Reply<Vote>,
  ): void {
    const { pipeline, journal, ledger } = this.#parts;
    const log = (staged: StagedCommit): void => {
      const record = { type: RecordType.Prepare, transaction, peers, effects: staged.effects };
      const onDurable = (group: number): void => {
        this.#voted.set(transaction, staged);
        reply.resolve({ group, results: staged.results });
      };
      const onLost = (error: unknown): void => {
        pipeline.claims.release(staged.claim);
        reply.reject(error);
      };
      journal.reserve(staged.effects, staged.need);
      const apply = (): void => void ledger.record(record);
      journal.append(record, { awaitsSync: true, delayMs: 0, apply, onDurable, onLost }, staged.files);
    };
    pipeline.stage(operations, log, reply.reject);
  }

  /** Applies at once, so that a read sent after the publishes sees the transaction on every shard. */
  publish(transaction: number, groups: readonly number[], reply: Reply<void>): void {
    const { models, pipeline, journal, ledger, health, outcomeDelayMs } = this.#parts;
    const { claim } = this.#staged(transaction);
    const record = { type: RecordType.Committed, transaction, groups };
    this.#voted.delete(transaction);
    // Every prepare is durable, so no crash can undo these effects.
    try {
      models.applyDurable(ledger.record(record));
    } catch (error) {
      throw health.stop('applying a batch', error);
    } finally {
      pipeline.claims.release(claim);
    }
    const onDurable = (): void => reply.resolve();
    journal.append(record, { awaitsSync: false, delayMs: outcomeDelayMs, onDurable, onLost: reply.reject });
  }

  abort(transaction: number): void {
    const { pipeline, journal, ledger, outcomeDelayMs } = this.#parts;
    const staged = this.#voted.get(transaction);
    if (staged === undefined) return;
    this.#voted.delete(transaction);
    pipeline.discard(staged);
    const record: WalRecord = { type: RecordType.Aborted, transaction };
    ledger.record(record);
    journal.append(record, { awaitsSync: false, delayMs: outcomeDelayMs });
  }

  /** The transaction keeps its space and its prepare record, for a reload or the next opening to settle. */
  strand(transaction: number): void {
    this.#parts.pipeline.claims.strand(this.#staged(transaction).claim);
    this.#voted.delete(transaction);
  }

  forget(transaction: number): void {
    this.#parts.ledger.committed.delete(transaction);
  }

  #logCommit(staged: StagedCommit, awaitsSync: boolean, reply: Reply<Buffer>): void {
    const { models, pipeline, journal, flushIntervalMs } = this.#parts;
    const { claim, need, effects, results, files } = staged;
    let whenDurable: Task[] | undefined;
    const apply = (): void => {
      whenDurable = models.apply(effects);
      if (!awaitsSync && this.unsyncedCommits++ === 0) this.onUnsynced?.(true);
      pipeline.claims.release(claim);
      reply.resolve(results);
    };
    const onDurable = (): void => {
      if (!awaitsSync && --this.unsyncedCommits === 0) this.onUnsynced?.(false);
      for (const task of whenDurable ?? []) task();
    };
    const onLost = (error: unknown): void => {
      pipeline.claims.release(claim);
      if (whenDurable === undefined) reply.reject(error);
    };
    journal.reserve(effects, need);
    const entry = { awaitsSync, delayMs: awaitsSync ? 0 : flushIntervalMs, apply, onDurable, onLost };
    journal.append({ type: RecordType.Commit, effects }, entry, files);
    if (claim.endsWhenLogged) pipeline.claims.release(claim);
  }

  #staged(transaction: number): StagedCommit {
    const staged = this.#voted.get(transaction);
    if (staged === undefined) throw new Error(`transaction ${transaction} has not voted on this shard`);
    return staged;
  }
}
