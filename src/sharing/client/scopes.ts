// The handles of snapshots and transactions. The owner knows neither once it has been replaced.
import { CommitSize } from '../../protocol/commit-size.js';
import { ignore, ShardkeepError, systemCode } from '../../protocol/errors.js';
import { invalid } from '../../protocol/invalid.js';
import type { CollectionLink } from '../../protocol/link/collections.js';
import type { NamedLink } from '../../protocol/link/handles.js';
import type { KeyReads, KeyspaceLink } from '../../protocol/link/keyspaces.js';
import type { SnapshotLink } from '../../protocol/link/link.js';
import type { LogLink, LogLocation } from '../../protocol/link/logs.js';
import type { RecordReads } from '../../protocol/link/record-reads.js';
import type { RecordWrites } from '../../protocol/link/record-writes.js';
import type {
  BlockDraftLink,
  KeyDraftLink,
  LogDraftLink,
  Standing,
  TransactionLink,
} from '../../protocol/link/transactions.js';
import type { Stop } from '../../protocol/stop.js';
import { kindIn, type Method } from '../wire/methods.js';
import { recordReads } from './collection.js';
import type { Context } from './context.js';
import { RemoteLog } from './log.js';
import { handleOf, RemoteNamed } from './named.js';
import { stubsOf, type Sender, type Stubs } from './stubs.js';

export class RemoteSnapshot implements SnapshotLink {
  readonly close: () => void;
  readonly #context: Context;
  readonly #handle: number;

  constructor(context: Context) {
    this.#context = context;
    this.#handle = context.create(context.store.snapshot);
    this.close = context.releaseWith(this, this.#handle);
  }

  keys(keyspace: KeyspaceLink): KeyReads {
    const { handle } = this.#use(keyspace);
    return stubsOf(this.#context.line, 'keyReads', { handle, scope: this.#handle });
  }

  records(collection: CollectionLink): RecordReads {
    return recordReads(this.#use(collection), this.#handle);
  }

  #use(link: NamedLink): RemoteNamed {
    const named = handleOf(this.#context, link);
    named.checkExists();
    return named;
  }
}

/** One run of a transaction's body. */
class Run implements Sender {
  hasWrites = false;
  /** Counts the puts and the appends, which are not waited for. */
  readonly staged = new CommitSize();
  readonly onAppended: ((location: LogLocation) => void)[] = [];
  readonly records = new Map<RemoteNamed, RecordReads & RecordWrites>();
  blocks: BlockDraftLink | undefined;
  readonly #sender: Sender;

  constructor(sender: Sender) {
    this.#sender = sender;
  }

  call(method: Method, handle: number, scope: number, args: unknown[]): Promise<unknown> {
    this.hasWrites ||= kindIn(method, scope) === 'stage';
    return this.#sender.call(method, handle, scope, args);
  }

  iterate(...args: Parameters<Sender['iterate']>): AsyncGenerator {
    return this.#sender.iterate(...args);
  }
}

/** To the facade, a change of owner is a conflict: the body runs again. */
export class RemoteTransaction implements TransactionLink {
  readonly #context: Context;
  readonly #stop: Stop;
  #handle = 0;
  #calls!: Stubs<'transaction'>;
  #run: Run;
  /** Why a put or an append was not sent, or was refused. */
  #refusal: unknown;

  constructor(context: Context, stop: Stop) {
    this.#context = context;
    this.#stop = stop;
    this.#run = new Run(context.line);
    this.#begin();
    stop.addEventListener('abort', this.#onAbort);
  }

  keys(keyspace: KeyspaceLink): KeyDraftLink {
    const [{ handle }, run, calls] = [this.#use(keyspace), this.#run, this.#calls];
    return {
      ...stubsOf(run, 'keyReads', { handle, scope: this.#handle }),
      write: (key, value, ttlMs) => this.#stage(run, value, () => calls.put(handle, key, value, ttlMs)),
    };
  }

  records(collection: CollectionLink): RecordReads & RecordWrites {
    const [named, run, scope] = [this.#use(collection), this.#run, this.#handle];
    const records = run.records.get(named) ?? {
      ...recordReads(named, scope),
      ...stubsOf(run, 'recordWrites', { handle: named.handle, scope }),
    };
    run.records.set(named, records);
    return records;
  }

  blocks(): BlockDraftLink {
    return (this.#run.blocks ??= stubsOf(this.#run, 'blockDraft', { scope: this.#handle }));
  }

  log(log: LogLink): LogDraftLink {
    const [{ handle }, run, calls] = [
      this.#use(log instanceof RemoteLog ? log.named : log),
      this.#run,
      this.#calls,
    ];
    return {
      append: (item, onCommitted) => {
        this.#stage(run, item, () => calls.append(handle, item));
        run.onAppended.push(onCommitted);
      },
    };
  }

  async commit(): Promise<boolean> {
    const { hasWrites, staged, onAppended } = this.#run;
    try {
      if (!hasWrites) return await this.#calls.commitReads();
      // The body may have caught the refusal.
      staged.add(0, 0);
      const locations = await this.#calls.commit(staged.count);
      for (const [place, location] of locations?.entries() ?? []) onAppended[place](location);
      return locations !== undefined;
    } catch (error) {
      if (systemCode(error) === 'CONFLICT' && systemCode(this.#refusal ?? error) !== 'CONFLICT')
        throw this.#refusal;
      return this.#ifLost(error, false);
    }
  }

  abandon(): Promise<Standing> {
    return this.#calls
      .abandon()
      .catch((error: unknown) =>
        this.#stop.aborted || systemCode(error) !== 'CONFLICT' ? 'current' : 'void',
      );
  }

  async restart(): Promise<void> {
    this.#run = new Run(this.#context.line);
    this.#refusal = undefined;
    if (
      await this.#calls.restart().then(
        () => true,
        (error: unknown) => this.#ifLost(error, false),
      )
    )
      return;
    this.#context.release(this.#handle);
    this.#begin();
  }

  close(): void {
    this.#stop.removeEventListener('abort', this.#onAbort);
    this.#context.release(this.#handle);
  }

  #begin(): void {
    const context = this.#context;
    this.#handle = context.create(context.store.transaction);
    this.#calls = stubsOf(context.line, 'transaction', { handle: this.#handle });
  }

  #use(link: NamedLink): RemoteNamed {
    if (!(link instanceof RemoteNamed) || link.context !== this.#context)
      throw invalid('What a transaction uses', 'of the same store', link.name);
    link.checkExists();
    return link;
  }

  #stage(run: Run, value: Buffer | undefined, send: () => Promise<void>): void {
    run.hasWrites = true;
    run.staged.add(value?.length ?? 0);
    send().catch((error: unknown) => run === this.#run && (this.#refusal ??= error));
  }

  #ifLost<Value>(error: unknown, value: Value): Value {
    const isStopped = error instanceof ShardkeepError && ['ABORTED', 'CONFLICT'].includes(error.code);
    if (isStopped) this.#stop.throwIfAborted();
    if (systemCode(error) === 'CONFLICT') return value;
    throw error;
  }

  readonly #onAbort = (): void => {
    const { pending } = this.#context.line;
    this.#calls.abort().catch(ignore);
    // The run cannot end while one of its calls waits for the caller's code.
    for (const call of pending.all) if (call.scope === this.#handle) pending.cancel(call, this.#stop.reason);
  };
}
