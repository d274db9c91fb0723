import { systemCode } from '../../protocol/errors.js';
import { MIB } from '../../protocol/limits.js';
import { refusalOf } from '../engine/fence.js';
import type { ShardClient } from '../engine/shard-client.js';

/** A watch keeps no more than this, and compares no more pairs than this. Past either it counts as disturbed. */
const MAX_KEPT_BYTES = 16 * MIB;
const BYTES_PER_CHANGE = 1024;
const MAX_COMPARISONS = 200_000;

/** Something that has been read by a range or a filter, so that no version can vouch for it. */
export interface Read<Change> {
  /** Whether the change may alter what was read. */
  isTouchedBy(change: Change): boolean;
}

/** What a write changes. That is worked out only if anyone is watching. */
export interface Changing<Change> {
  changes(): readonly Change[];
  /** What the changes keep in memory. */
  readonly bytes?: number;
}

/** Keeps the changes to a table that are sent from its start on, to compare them with some reads. */
export class Watch<Change> {
  readonly reads: Read<Change>[] = [];
  /** Set while the commit that rests on the reads is under way. */
  commit: Promise<unknown> | undefined;
  /** That commit may yet come out of a reload. */
  isInDoubt = false;
  readonly close: () => void;
  /** `undefined` once they are too many, or unknown. */
  #changes: Change[] | undefined = [];
  #bytes = 0;

  constructor(close: () => void) {
    this.close = close;
  }

  get isDisturbed(): boolean {
    return this.isTouchedBy(this.#changes);
  }

  isTouchedBy(changes: readonly Change[] | undefined): boolean {
    const { reads } = this;
    if (changes === undefined || changes.length * reads.length > MAX_COMPARISONS) return reads.length > 0;
    return changes.some((change) => reads.some((read) => read.isTouchedBy(change)));
  }

  note(changes: readonly Change[] | undefined, bytes: number): void {
    this.#bytes += bytes + BYTES_PER_CHANGE * (changes?.length ?? 0);
    if (changes === undefined || this.#bytes > MAX_KEPT_BYTES) this.#changes = undefined;
    else this.#changes?.push(...changes);
  }

  /** Keeps it open, and holds back the writes that touch its reads, until the commit has ended. */
  holdFor(commit: Promise<unknown>): void {
    this.commit = commit.then(this.close, (error: unknown) => {
      if (systemCode(error) === 'OUTCOME_UNKNOWN') this.isInDoubt = true;
      else this.close();
    });
  }
}

/** The watches on one table. Every write to it passes here as it is sent. */
export class Watches<Change> {
  readonly #open = new Set<Watch<Change>>();
  readonly #shards: readonly ShardClient[];

  constructor(shards: readonly ShardClient[]) {
    this.#shards = shards;
  }

  get isIdle(): boolean {
    return this.#open.size === 0;
  }

  /** It misses the writes that have been sent already, so reading starts once those have ended. */
  open(): Watch<Change> {
    const watch: Watch<Change> = new Watch(() => void this.#open.delete(watch));
    this.#open.add(watch);
    return watch;
  }

  /**
   * The commits whose reads a write touches. If it went ahead it could apply first,
   * and a snapshot would see it without the commit that must come before it.
   */
  inTheWayOf(write: Changing<Change>): Promise<unknown> | undefined {
    if (this.isIdle) return undefined;
    let changes: readonly Change[] | undefined;
    const commits: Promise<unknown>[] = [];
    for (const watch of this.#open) {
      const refusal = watch.isInDoubt ? refusalOf(this.#shards) : undefined;
      if (watch.isInDoubt && refusal === undefined) watch.close();
      else if (watch.commit === undefined || !watch.isTouchedBy((changes ??= write.changes()))) continue;
      else if (refusal === undefined) commits.push(watch.commit);
      else throw refusal;
    }
    return commits.length === 0 ? undefined : Promise.all(commits).then(() => this.inTheWayOf(write));
  }

  /** Without `write`, anything may have changed. */
  note(write?: Changing<Change>): void {
    if (this.isIdle) return;
    let changes: readonly Change[] | undefined;
    for (const watch of this.#open)
      if (watch.commit === undefined) watch.note((changes ??= write?.changes()), write?.bytes ?? 0);
  }
}
