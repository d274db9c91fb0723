import { ignore, ShardkeepError } from '../../protocol/errors.js';
import { Flusher } from '../lsm/flusher.js';
import type { Range } from '../lsm/keys.js';
import { Merger } from '../lsm/merger.js';
import type { UpkeepParts } from '../shard/model.js';
import { Expirer } from './expirer.js';
import { Reclaimer } from './reclaimer.js';
import { repackSmallValues, sweepOrphans } from './sweeper.js';
import type { TableSet, Upkeep } from './table-set.js';

/** What a shard that writes does for its tables unasked. A failure, as on a full disk, is tried again after the next change. */
export class TableUpkeep implements Upkeep {
  readonly flusher: Flusher;
  readonly merger: Merger;
  isSweeping = false;
  readonly #tables: TableSet;
  readonly #parts: UpkeepParts;
  readonly #reclaimer: Reclaimer;
  readonly #expirer: Expirer;
  #cancelTimer: (() => void) | undefined;
  #chores: Promise<void> | undefined;
  #isStopping = false;

  constructor(tables: TableSet, parts: UpkeepParts) {
    const [{ tree, values, directory }, { host }] = [tables, parts];
    const slackBytes = host.tuning.reclaimBytes / directory.settings.manifest.shards;
    const liveWeight = (): number => tables.liveWeight;
    const shareOf = (table: number): number => {
      const weight = tables.byNumber.get(table)?.weight ?? 0;
      // Adding up all tables for each of a thousand small ones would be slow.
      return weight < host.tuning.ownFileBytes ? 0 : weight / liveWeight();
    };
    this.#tables = tables;
    this.#parts = parts;
    this.flusher = new Flusher(tree, shareOf, host.tuning);
    this.merger = new Merger({ tree, flusher: this.flusher, host, shareOf, liveWeight, slackBytes });
    this.#reclaimer = new Reclaimer(values.store, parts, slackBytes);
    this.#expirer = new Expirer(tables, parts, this.#check);
    this.#expirer.plan();
    tree.onChange = () => {
      parts.suggestCheckpoint();
      // This may come in the middle of a commit, which no flush must split.
      queueMicrotask(() => this.merger.look());
    };
    if (tree.runs.length > 1 || this.#hasChores) this.lookSoon();
  }

  admit(bytes: number, onlyRemoves: boolean): Promise<void> | undefined {
    const room = this.flusher.makeRoom();
    return room === undefined ? this.merger.slowDown(bytes) : room.catch(onlyRemoves ? ignore : undefined);
  }

  lookSoon(): void {
    if (this.#cancelTimer !== undefined || this.#isStopping) return;
    const { host } = this.#parts;
    this.#cancelTimer = host.after(host.tuning.idleMs, () => {
      this.#cancelTimer = undefined;
      this.merger.look();
      this.#expirer.plan();
      if (this.#chores !== undefined) void this.#chores.then(() => this.lookSoon());
      else if (this.#hasChores) void this.#startChores(this.#check);
    });
  }

  async compact(range: Range, onRest: () => void): Promise<void> {
    const check = this.#checkWith(onRest);
    // Another table's damage is no reason to fail.
    for (const table of [...this.#tables.byNumber.keys()])
      await this.#expirer.sweep(table, check).catch(ignore);
    await this.merger.compact(range, check);
    while (this.#chores !== undefined) await this.#chores;
    check();
    await this.#startChores(check);
    check();
    await this.#parts.checkpoint();
    await this.#tables.directory.awaitRemovals();
  }

  removeExpired(table: number, onRest: () => void): Promise<number> {
    return this.#expirer.sweep(table, this.#checkWith(onRest));
  }

  async stop(isClosing: boolean): Promise<void> {
    const { tree, snapshots } = this.#tables;
    this.#isStopping = true;
    this.#cancelTimer?.();
    await this.#expirer.stop(isClosing);
    await Promise.all([this.#chores, this.merger.stop()]);
    if (isClosing) {
      snapshots.closeAll();
      await this.#doChores(ignore);
      if (tree.buffer.usedBytes > this.#parts.host.tuning.carriedBytes)
        await this.flusher.flushAll().catch(ignore);
      await this.merger.tidy().catch(ignore);
    }
    await this.flusher.awaitIdle();
  }

  get #hasChores(): boolean {
    const { hasOrphans, hasSmallValues } = this.#tables.values;
    return hasOrphans || hasSmallValues || this.#reclaimer.hasWork;
  }

  #startChores(check: () => void): Promise<void> {
    return (this.#chores = this.#doChores(check).finally(() => (this.#chores = undefined)));
  }

  async #doChores(check: () => void): Promise<void> {
    const { values } = this.#tables;
    if (values.hasOrphans) await this.#sweep(check);
    // Closing does not wait for this, which goes on at the next opening.
    if (values.hasSmallValues && !this.#isStopping)
      await repackSmallValues(this.#tables, this.#parts, check).then(
        () => (values.hasSmallValues = false),
        ignore,
      );
    await this.#reclaimer.reclaim(check).catch(ignore);
  }

  /** What is cleared during a sweep needs another. */
  async #sweep(check: () => void): Promise<void> {
    const { values } = this.#tables;
    [values.hasOrphans, this.isSweeping] = [false, true];
    const reclaim = (file: number): Promise<void> => this.#reclaimer.reclaim(check, file).catch(ignore);
    await sweepOrphans(this.#tables, this.#parts, check, reclaim).catch(() => (values.hasOrphans = true));
    this.isSweeping = false;
  }

  #checkWith(onRest: () => void): () => void {
    return () => {
      onRest();
      this.#check();
    };
  }

  readonly #check = (): void => {
    if (this.#isStopping)
      throw new ShardkeepError('CONFLICT', 'A shard was reloaded during the call. Try again.');
  };
}
