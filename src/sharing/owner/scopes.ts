// The snapshots and transactions of a client.
import { Access } from '../../coordinator/access.js';
import type { CollectionEndpoint } from '../../coordinator/records/endpoint.js';
import { KeyedTable } from '../../coordinator/tables/keyed-table.js';
import { RUNS_BEFORE_LEASE } from '../../coordinator/transactions/contention.js';
import { ignore, ShardkeepError, toShardkeepError } from '../../protocol/errors.js';
import type { KeyReads } from '../../protocol/link/keyspaces.js';
import type { Link, SnapshotLink } from '../../protocol/link/link.js';
import type { LogLocation } from '../../protocol/link/logs.js';
import type { RecordReads } from '../../protocol/link/record-reads.js';
import { ended, type Standing, type TransactionLink } from '../../protocol/link/transactions.js';
import { Stopper } from '../../protocol/stop.js';
import type { RawKey } from '../../protocol/tables/keys.js';
import type { Ttl } from '../../protocol/tables/ttl.js';
import type { TransactionApi } from '../wire/apis.js';
import { ownerReplaced } from '../wire/messages.js';
import { Held, type Handles } from './handles.js';
import { ServedLog } from './served-log.js';

export abstract class Scope extends Held {
  /** Counts the calls that are under way in it. */
  readonly calls = new Access();
  abstract keys(keyspace: KeyedTable): KeyReads;
  abstract records(collection: CollectionEndpoint): RecordReads;
}

export class ServedSnapshot extends Scope {
  readonly #snapshot: SnapshotLink;
  /** Each looks up its collection's indexes once. */
  readonly #records = new Map<CollectionEndpoint, RecordReads>();

  constructor(link: Link) {
    super();
    this.#snapshot = link.snapshot();
  }

  keys(keyspace: KeyedTable): KeyReads {
    return this.#snapshot.keys(keyspace);
  }

  records(collection: CollectionEndpoint): RecordReads {
    const reads = this.#records.get(collection) ?? this.#snapshot.records(collection);
    this.#records.set(collection, reads);
    return reads;
  }

  release(): undefined {
    this.#snapshot.close();
  }
}

/** It holds a client to the order of a transaction's steps, and ends the run of one that has gone. */
export class ServedTransaction extends Scope implements TransactionApi {
  readonly #stop = new Stopper();
  readonly #handles: Handles;
  readonly #transaction: TransactionLink;
  #isInRun = true;
  #runs = 1;
  /** The last `commit`, `abandon` or `restart`. */
  #step: Promise<unknown> | undefined;
  /** The client does not wait for its puts and appends, so the commit checks that none is missing. */
  #staged = 0;
  #refusal: ShardkeepError | undefined;
  #locations: LogLocation[] = [];
  /** Whether the run has been given anything to write. */
  hasWrites = false;

  constructor(link: Link, handles: Handles) {
    super();
    this.#handles = handles;
    this.#transaction = link.transaction(this.#stop);
  }

  get mayHoldOthers(): boolean {
    return this.#runs > RUNS_BEFORE_LEASE;
  }

  get run(): TransactionLink {
    if (!this.#isInRun) throw ended();
    return this.#transaction;
  }

  keys(keyspace: KeyedTable): KeyReads {
    return this.run.keys(keyspace);
  }

  records(collection: CollectionEndpoint): RecordReads {
    return this.run.records(collection);
  }

  put(keyspace: number, key: RawKey, value: Buffer | undefined, ttlMs: Ttl): void {
    this.#stage(() => this.run.keys(this.#handles.get(keyspace, KeyedTable)).write(key, value, ttlMs));
  }

  append(log: number, item: Buffer): void {
    const place = this.#locations.length++;
    this.#stage(() =>
      this.run
        .log(this.#handles.get(log, ServedLog).endpoint)
        .append(item, (location) => (this.#locations[place] = location)),
    );
  }

  commit(staged: number): Promise<LogLocation[] | undefined> {
    return this.#endRun(async (run) => {
      if (staged === this.#staged) return (await run.commit()) ? this.#locations : undefined;
      await run.abandon();
      throw this.#refusal ?? ownerReplaced();
    });
  }

  commitReads(): Promise<boolean> {
    return this.#endRun((run) => (this.hasWrites ? run.abandon().then(() => false) : run.commit()));
  }

  abandon(): Promise<Standing> {
    return this.#endRun((run) => run.abandon());
  }

  restart(): Promise<void> {
    if (this.#isInRun || this.#step !== undefined) throw ended();
    return this.#take(async () => {
      this.#runs++;
      await this.#transaction.restart();
      [this.#isInRun, this.hasWrites, this.#staged, this.#refusal, this.#locations] = [
        true,
        false,
        0,
        undefined,
        [],
      ];
    });
  }

  abort(): void {
    this.#stop.abort(new ShardkeepError('ABORTED', 'The transaction was aborted.'));
  }

  release(): Promise<void> | undefined {
    if (!this.#isInRun && this.#step === undefined) return undefined;
    this.abort();
    const abandon = (): unknown => this.#isInRun && this.abandon();
    return Promise.resolve(this.#step).then(abandon, abandon).then(ignore, ignore);
  }

  #stage(write: () => void): void {
    try {
      write();
      this.#staged++;
    } catch (error) {
      this.#refusal ??= toShardkeepError(error);
    }
  }

  #endRun<Value>(end: (run: TransactionLink) => Promise<Value>): Promise<Value> {
    const { run } = this;
    this.#isInRun = false;
    return this.#take(() => this.calls.settled()?.then(() => end(run)) ?? end(run));
  }

  #take<Value>(step: () => Promise<Value>): Promise<Value> {
    return (this.#step = step().finally(() => (this.#step = undefined)));
  }
}
