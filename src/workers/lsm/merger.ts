import { ignore, isDamage, ShardkeepError } from '../../protocol/errors.js';
import type { Host } from '../host.js';
import { SLICE_BYTES } from '../pacer.js';
import type { ShareOf } from './file-ends.js';
import type { Flusher } from './flusher.js';
import { ALL_KEYS, isBefore, type Range } from './keys.js';
import { bytesOf, chooseRuns, isTight, isWasteful } from './merge-plan.js';
import { merge } from './merge.js';
import { within, type Run } from './runs.js';
import { fileOf, filesOf, type Tree } from './tree.js';

/** With more runs than this, writers wait for merges, and the longer the more there are. */
const SLOW_RUNS = 12;
/** After a failure, as on a full disk, nothing is tried for this many idle periods. */
const PAUSE_PERIODS = 40;

export interface MergerParts {
  tree: Tree;
  flusher: Flusher;
  host: Host;
  shareOf: ShareOf;
  liveWeight: () => number;
  /** Dead entries of this weight are not worth a merge. */
  slackBytes: number;
}

/** Starts the merges that are due. Small ones run beside a large one, so that the runs stay few meanwhile. */
export class Merger {
  readonly #parts: MergerParts;
  readonly #running = new Set<Promise<void>>();
  readonly #waiting: (() => void)[] = [];
  /** The merging that writers have yet to wait for. */
  #owedBytes = 0;
  /** Set while all runs are being merged, or are about to be. */
  #isMergingAll = false;
  #cancelPause: (() => void) | undefined;
  #isClosing = false;

  constructor(parts: MergerParts) {
    this.#parts = parts;
  }

  look(): void {
    if (this.#isClosing || this.#cancelPause !== undefined) return;
    const runs = this.#due();
    if (runs !== undefined)
      this.#start(runs === 'all' ? this.#mergeAll(ALL_KEYS) : this.#merge(runs, ALL_KEYS));
  }

  /** Returns a promise if a write of this size must wait for merges to catch up. */
  slowDown(bytes: number): Promise<void> | undefined {
    const excess = this.#parts.tree.runs.length - SLOW_RUNS;
    if (excess <= 0 || this.#running.size === 0) return undefined;
    this.#owedBytes += excess * bytes;
    return this.#owedBytes < SLICE_BYTES ? undefined : new Promise((resolve) => this.#waiting.push(resolve));
  }

  /** Rewrites a range without its dead entries. `check` must throw once `stop` has been called. */
  async compact(range: Range, check: () => void): Promise<void> {
    while (this.#isMergingAll) await Promise.allSettled(this.#running);
    const merging = this.#mergeAll(range, check);
    this.#start(merging);
    await merging;
  }

  /** Ends the merges under way, and starts no more. */
  async stop(): Promise<void> {
    this.#isClosing = true;
    this.#cancelPause?.();
    await Promise.allSettled(this.#running);
  }

  /** After `stop`: does the merges that are short, or that a closed store should not be left without. */
  async tidy(): Promise<void> {
    const { tree, host } = this.#parts;
    for (let runs = this.#due(); runs !== undefined; runs = this.#due()) {
      if (runs === 'all') await this.#mergeAll(ALL_KEYS, ignore);
      else if (tree.runs.length > SLOW_RUNS || bytesOf(runs) <= host.tuning.sortedFileBytes)
        await this.#merge(runs, ALL_KEYS, ignore);
      else return;
    }
  }

  #due(): readonly Run[] | 'all' | undefined {
    const { tree, liveWeight, slackBytes } = this.#parts;
    const runs = tree.fileRuns;
    // Only adjacent runs can be merged, so those below one that is taken or damaged must wait.
    const blocked = runs.findIndex(
      (run) => tree.busy.has(run.id) || filesOf([run]).some((file) => file.isDamaged),
    );
    if (blocked >= 0) return chooseRuns(runs.slice(0, blocked));
    if (this.#isMergingAll) return undefined;
    const mayGain = !isTight(runs) || tree.bufferedBytes > 0;
    return mayGain && isWasteful(runs, liveWeight(), slackBytes) ? 'all' : chooseRuns(runs);
  }

  #start(merging: Promise<void>): void {
    const running = merging
      .catch(() => this.#pause())
      .finally(() => {
        this.#running.delete(running);
        this.#pay(Infinity);
        this.look();
      });
    this.#running.add(running);
  }

  #pause(): void {
    const { host } = this.#parts;
    if (this.#isClosing) return;
    this.#cancelPause ??= host.after(
      PAUSE_PERIODS * host.tuning.idleMs,
      () => (this.#cancelPause = undefined),
    );
  }

  /** The tombstones that make the files wasteful may still be in the buffer. */
  async #mergeAll(range: Range, check = this.#checkOpen): Promise<void> {
    const { tree, flusher } = this.#parts;
    this.#isMergingAll = true;
    try {
      check();
      await flusher.flushAll();
      while (tree.busy.size > 0) await new Promise<void>((resolve) => this.#waiting.push(resolve));
      if (!isTight(tree.fileRuns)) await this.#merge(tree.fileRuns, widened(range, tree.fileRuns), check);
    } finally {
      this.#isMergingAll = false;
    }
  }

  async #merge(runs: readonly Run[], range: Range, check = this.#checkOpen): Promise<void> {
    const { tree, shareOf, host } = this.#parts;
    const onRest = (): void => {
      check();
      tree.files.directory.health.check();
      this.#pay(SLICE_BYTES);
    };
    for (const { id } of runs) tree.busy.add(id);
    try {
      await merge({ tree, shareOf, tuning: host.tuning, onRest }, runs, range);
    } catch (error) {
      const { file: path, message } = error as ShardkeepError;
      for (const file of isDamage(error) ? filesOf(runs) : [])
        file.isDamaged ||= path === tree.files.directory.path || message.includes(file.file.path);
      throw error;
    } finally {
      for (const { id } of runs) tree.busy.delete(id);
      tree.collect();
    }
  }

  #pay(bytes: number): void {
    this.#owedBytes = Math.max(0, this.#owedBytes - bytes);
    if (this.#owedBytes < SLICE_BYTES) for (const resume of this.#waiting.splice(0)) resume();
  }

  readonly #checkOpen = (): void => {
    if (this.#isClosing) throw new ShardkeepError('CLOSED', 'The shard has stopped merging.');
  };
}

/** A file gives its space back only when all of it has been merged. */
function widened(range: Range, runs: readonly Run[]): Range {
  let { from, to } = range;
  for (const { facts } of runs.flatMap(({ slices }) => within(slices, range)).map(fileOf)) {
    if (isBefore(facts.from, from)) from = facts.from;
    if (isBefore(to, facts.to)) to = facts.to;
  }
  return { from, to };
}
