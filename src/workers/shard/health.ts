import { messageOf, needsReload, ShardkeepError } from '../../protocol/errors.js';

/**
 * Whether a shard may still write. After a failed sync the kernel may have dropped the dirty pages
 * and would report the next sync as a success, so the first failure is final.
 */
export class Health {
  #stop: { reason: string; cause: unknown } | undefined;
  readonly #listeners: ((error: ShardkeepError) => void)[] = [];
  readonly shard: number;

  constructor(shard: number) {
    this.shard = shard;
  }

  get stopped(): boolean {
    return this.#stop !== undefined;
  }

  onStop(listener: (error: ShardkeepError) => void): void {
    this.#listeners.push(listener);
  }

  /** Stops the shard. Returns the error for the writes in flight. */
  stop(action: string, failure: unknown): ShardkeepError {
    if (this.#stop === undefined) {
      const cause = failure instanceof ShardkeepError ? (failure.cause ?? failure) : failure;
      this.#stop = { reason: `${action} failed (${messageOf(cause)})`, cause };
      for (const listener of this.#listeners) listener(this.inFlightError());
    }
    return this.inFlightError();
  }

  /** Stops a shard that is at rest, and tells nobody. */
  retire(): void {
    this.#stop ??= { reason: 'it was being reloaded', cause: undefined };
  }

  inFlightError(): ShardkeepError {
    return this.#error('OUTCOME_UNKNOWN');
  }

  /** Refuses to begin a write once the shard has stopped. */
  check(): void {
    if (this.#stop !== undefined) throw this.#error('IO');
  }

  #error(code: 'OUTCOME_UNKNOWN' | 'IO'): ShardkeepError {
    const effect = code === 'IO' ? 'Nothing was written.' : 'Writes in flight may or may not have committed.';
    const message = `A shard has stopped writing: ${this.#stop?.reason ?? ''}. ${effect}`;
    return needsReload(code, message, this.shard, this.#stop?.cause);
  }
}
