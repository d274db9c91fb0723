import { clearTimeout, setTimeout } from 'node:timers';
import { ignore, needsReload, type ShardkeepError } from '../../protocol/errors.js';

/** Where a write has gone: the handle of a log, or this for all else. */
export const STORE = 0;

/** What one opener has written that is not known to be durable, and what of that may be lost. */
export class BufferedWrites {
  /** By where they have gone, the number of the last. */
  readonly #unflushed = new Map<number, number>();
  /** The latest of each place and shard. */
  #losses: { place: number; error: ShardkeepError }[] = [];
  readonly #flushAll: () => Promise<void>;
  #count = 0;
  #due: { at: number; timer: NodeJS.Timeout } | undefined;

  /** The owner flushes by itself too, but does not say so. */
  constructor(flushAll: () => Promise<void>) {
    this.#flushAll = flushAll;
  }

  get isFlushed(): boolean {
    return this.#unflushed.size === 0;
  }

  add(place: number, flushIntervalMs: number): void {
    const isFirst = !this.#unflushed.has(place);
    this.#unflushed.set(place, ++this.#count);
    if (!isFirst && this.#due !== undefined) return;
    const at = performance.now() + flushIntervalMs;
    if (this.#due !== undefined && this.#due.at <= at) return;
    this.stopTimer();
    const flush = (): void => {
      this.#due = undefined;
      if (!this.isFlushed) this.flush(this.#flushAll).catch(ignore);
    };
    this.#due = { at, timer: setTimeout(flush, flushIntervalMs).unref() };
  }

  /** Runs a flush of one log, or of all. It fails while a loss stands, or if one comes meanwhile. */
  async flush(send: () => Promise<void> = this.#flushAll, log?: number): Promise<void> {
    const [count, standing] = [this.#count, this.lossOf(log)];
    await send();
    for (const [place, last] of this.#unflushed)
      if (last <= count && place === (log ?? place)) this.#unflushed.delete(place);
    const loss = standing ?? this.lossOf(log);
    if (loss !== undefined) throw loss;
  }

  lossOf(log?: number): ShardkeepError | undefined {
    return this.#losses.find(({ place }) => place === (log ?? place))?.error;
  }

  /** Whatever is not flushed may be gone. */
  lose(error: ShardkeepError): void {
    const others = this.#losses.filter(
      (loss) => !this.#unflushed.has(loss.place) || loss.error.action?.shard !== error.action?.shard,
    );
    this.#losses = [...others, ...[...this.#unflushed.keys()].map((place) => ({ place, error }))];
    this.markFlushed();
  }

  markFlushed(): void {
    this.#unflushed.clear();
    this.stopTimer();
  }

  /** The caller has taken note of the losses that stand now. The function forgets them. */
  acknowledge(shard: number): () => void {
    const known = this.#losses.filter(({ error }) => error.action?.shard === shard);
    return () => (this.#losses = this.#losses.filter((loss) => !known.includes(loss)));
  }

  stopTimer(): void {
    clearTimeout(this.#due?.timer);
    this.#due = undefined;
  }
}

export function ownerDied(): ShardkeepError {
  const problem =
    'The owner of the shared store has gone before it had flushed, so buffered writes may be lost.';
  return needsReload('OUTCOME_UNKNOWN', problem, 0);
}
