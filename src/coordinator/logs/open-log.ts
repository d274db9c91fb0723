import { clearTimeout, setImmediate, setTimeout } from 'node:timers';
import { ignore, toShardkeepError, type ShardkeepError } from '../../protocol/errors.js';
import type { Payload } from '../../protocol/frame.js';
import { closedLog, type LogLocation, type LogOptions, type Reused } from '../../protocol/link/logs.js';
import { LogOp, type LogOperation, type LogPlace } from '../../protocol/logs/operations.js';
import type { Engine, Member } from '../engine/engine.js';
import { cancelFlushBeforeExit, flushBeforeExit } from '../engine/exit-flush.js';
import { Parts } from '../engine/parts.js';
import type { ShardClient } from '../engine/shard-client.js';
import type { Named } from '../tables/named.js';
import type { LogDescription } from './description.js';
import { Listeners } from './listeners.js';
import type { Retainer } from './retainer.js';
import { Unflushed } from './unflushed.js';

/** A flush that is due later than this does not keep the process alive, which flushes instead as it ends. */
const MAX_LINGER_MS = 1000;

export type AppendOperation = Extract<LogOperation<Payload>, { type: typeof LogOp.Append }>;

/** The life of a log from `start` to `stop`. Appends and transactions share its access, and prunings have it alone. */
export class OpenLog implements Member {
  readonly named: Named<LogDescription>;
  readonly engine: Engine;
  readonly shard: ShardClient;
  readonly id: number;
  readonly listeners = new Listeners();
  readonly unflushed = new Unflushed(this.listeners);
  /** Set once `close` or `drop` has been called. */
  closing: Promise<void> | undefined;
  #stopped = false;
  /** The last append that was sent. Once it has settled, `appended` has heard of those before it. */
  lastSent: Promise<unknown> | undefined;
  /** What the appends that were called since the last flush add up to. */
  readonly buffered = { bytes: 0, items: 0 };
  /** The shard's loss, if it may have cost appends to this log. */
  #loss: ShardkeepError | undefined;
  /** These positions may turn out to be gone when the shard is reloaded. Readers then go back, and may see items twice. */
  readonly doubts: (Reused | undefined)[] = [];
  #timer: NodeJS.Timeout | undefined;
  readonly #retainer: Retainer;

  constructor(retainer: Retainer) {
    const { named } = retainer;
    retainer.listener = this.listeners;
    this.#retainer = retainer;
    this.named = named;
    this.engine = named.engine;
    this.shard = named.engine.shards[named.description.shard];
    this.id = named.description.tables[0];
    this.engine.members.add(this);
    this.shard.failureListeners.add(this.#onShardFailure);
    this.shard.reloadListeners.add(this.#onReload);
  }

  checkUsable(): void {
    this.named.checkUsable();
    if (this.closing !== undefined) throw closedLog(this.named.name);
  }

  checkWritable(): void {
    this.checkUsable();
    this.engine.calls.checkWritable();
  }

  appendOperation(data: Payload, { maxFileSize }: Required<LogOptions>): AppendOperation {
    return { type: LogOp.Append, log: this.id, maxFileSize, data };
  }

  /** Takes note of an append that has committed. One that is not durable says how soon it must be. */
  appended({ index, position }: LogPlace, size: number, flushIntervalMs?: number): LogLocation {
    const location = { index, position, size };
    this.listeners.changed();
    this.#retainer.appended(index, size);
    if (flushIntervalMs !== undefined && this.#timer === undefined) {
      this.#timer = setTimeout(() => this.flushUnasked('shared'), flushIntervalMs);
      if (flushIntervalMs > MAX_LINGER_MS) this.#timer.unref();
      flushBeforeExit(this.flush);
    }
    this.unflushed.appended(location, flushIntervalMs === undefined);
    return location;
  }

  /** Makes every append that was called before it durable. With `exclusive`, later ones wait. */
  readonly flush = (mode: 'shared' | 'exclusive' = 'shared'): Promise<void> => {
    Object.assign(this.buffered, { bytes: 0, items: 0 });
    const cleared = this.#loss === this.shard.loss ? undefined : this.#loss;
    return this.named.access.run(mode, async () => {
      await this.flushSent().catch((error: unknown) => {
        throw this.shard.loss ?? error;
      });
      if (this.#loss !== undefined && this.#loss !== cleared) throw this.#loss;
    });
  };

  flushUnasked(mode: 'shared' | 'exclusive'): void {
    this.flush(mode).catch((error: unknown) => {
      if ((this.shard.failure ?? this.shard.loss) === undefined)
        this.listeners.hear('failure', toShardkeepError(error));
    });
  }

  /** The caller has access. */
  async flushSent(): Promise<void> {
    await Promise.allSettled([this.lastSent, this.engine.coordinator.settled()]);
    clearTimeout(this.#timer);
    this.#timer = undefined;
    cancelFlushBeforeExit(this.flush);
    const { appendedBytes } = this.unflushed;
    await this.shard.call((api) => api.flush());
    this.unflushed.flushed(appendedBytes);
  }

  close(): Promise<void> {
    // A store that is closing flushes its logs itself.
    const flushed = (): Promise<void> =>
      this.engine.calls.closed
        ? this.engine.close()
        : this.engine.calls.accept(() => this.flush('exclusive'));
    return (this.closing ??= flushed().finally(() => this.onClosed()));
  }

  async drop(): Promise<void> {
    const parts = new Parts();
    parts.add(this.shard, { type: LogOp.Remove, log: this.id });
    try {
      await this.named.drop(parts, this.engine.pruning);
      await this.shard.call((api) => api.awaitRemovals()).catch(ignore);
    } finally {
      // This one may have been closed, and the log started again.
      for (const member of this.named.removed ? this.engine.members : []) {
        if (member instanceof OpenLog && member.named === this.named) member.onClosed();
      }
    }
  }

  onClosed(): void {
    if (this.#stopped) return;
    this.#stopped = true;
    this.closing ??= Promise.resolve();
    clearTimeout(this.#timer);
    cancelFlushBeforeExit(this.flush);
    this.engine.members.delete(this);
    this.shard.failureListeners.delete(this.#onShardFailure);
    this.shard.reloadListeners.delete(this.#onReload);
    this.listeners.hear('stop', { timestamp: Date.now() });
    if (this.#retainer.listener === this.listeners) this.#retainer.listener = undefined;
  }

  /** An append with an unknown outcome may have turned out to be there, too. */
  readonly #onReload = (): void => {
    for (const reused of this.doubts.splice(0)) this.listeners.pruned(reused);
    this.listeners.changed();
  };

  readonly #onShardFailure = (error: ShardkeepError): void => {
    const { loss } = this.shard;
    queueMicrotask(() => this.listeners.hear('failure', error));
    // By then the appends that were answered just before the failure have been noted.
    setImmediate(() => {
      const from = loss && this.unflushed.forget();
      if (from === undefined) return;
      this.#loss = loss;
      this.doubts.push({ from, lastIndex: Infinity });
    });
  };
}
