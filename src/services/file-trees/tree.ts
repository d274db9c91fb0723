import { Access } from '../../coordinator/access.js';
import { ignore, systemCode } from '../../protocol/errors.js';
import type { Stop } from '../../protocol/stop.js';
import { heal, retry } from './healing.js';
import { IndexTables } from './index-tables.js';
import { ItemIndex } from './item-index.js';
import type { Item } from './item.js';
import { reconcile } from './reconcile.js';
import { TreeState, type TreeDescription } from './tree-state.js';

/** A change needs the tables healed. A read tries that, and makes do with the memory. An inspection writes nothing. */
export type Purpose = 'change' | 'read' | 'inspect';

/** What all handles on one tree share. Calls share `access`, and loading has it alone. */
export class Tree extends TreeState {
  /** Reads share it. A change has it alone from when paths change on the disk until they have in the index. */
  readonly view = new Access();
  /** The intents of streams, which go on while the index is reloaded. */
  readonly streaming = new Set<string>();
  /** The copied folders whose contents are still entering the index. */
  readonly arriving = new Set<Item>();
  /** The most demanding purpose that the index in memory is good for. */
  #fitFor: Purpose | undefined;
  #isSuspect = false;
  /** How many times it has been invalidated. */
  #epoch = 0;
  #beforeRepair: ItemIndex | undefined;
  #loading: Promise<void> | undefined;

  markStale(): void {
    this.#fitFor = undefined;
  }

  /** The tables may have lost anything, so the next load compares them with the disk. */
  invalidate(): void {
    this.#beforeRepair ??= this.index;
    this.#isSuspect = true;
    this.#epoch++;
    this.markStale();
  }

  /** Runs a task on an index that is loaded and healed. */
  async use<Value>(purpose: Purpose, task: () => Promise<Value>, stop?: Stop): Promise<Value> {
    while (!this.#isFitFor(purpose)) {
      this.checkExists();
      if (this.#loading === undefined) {
        this.#loading = this.#load(purpose, stop).finally(() => (this.#loading = undefined));
        await this.#loading;
        if (purpose !== 'change') break;
      } else {
        await this.#loading.catch(ignore);
      }
    }
    const outcome = await this.withAccess('shared', async () => {
      // Another call may have begun to reload, and failed.
      if (!this.#isFitFor(purpose === 'change' ? purpose : 'inspect')) return undefined;
      if (purpose === 'change') for (const intent of this.leftovers.splice(0)) await retry(this, intent);
      return { value: await task() };
    });
    return outcome === undefined ? this.use(purpose, task, stop) : outcome.value;
  }

  #isFitFor(purpose: Purpose): boolean {
    if (this.#fitFor === undefined || this.index.tables.hasFailed) return false;
    return this.#fitFor === 'change' || this.#fitFor === purpose || purpose === 'inspect';
  }

  async #load(purpose: Purpose, stop: Stop | undefined): Promise<void> {
    const mayWrite = purpose !== 'inspect' && !this.engine.options.readOnly;
    if (this.#isSuspect && mayWrite) await this.#rejoinCatalog();
    await this.withAccess('exclusive', async () => {
      try {
        await this.#rebuild(mayWrite, stop);
      } catch (error) {
        if (purpose === 'change' || !mayWrite) throw error;
        stop?.throwIfAborted();
        await this.#rebuild(false, stop);
      }
    });
  }

  #rejoinCatalog(): Promise<void> {
    return this.catalog.withName(this.name, 'fileTree', async (stored: TreeDescription | undefined) => {
      this.checkExists();
      // The numbers of tables that the catalog has forgotten may be given out again.
      const tables = stored?.tables ?? [this.catalog.newTable(), this.catalog.newTable()];
      const description = { ...this.description, tables };
      if (stored?.directory !== description.directory) await this.catalog.save(this.name, description);
      this.description = description;
    });
  }

  async #rebuild(isWritable: boolean, stop: Stop | undefined): Promise<void> {
    const epoch = this.#epoch;
    this.markStale();
    await this.index.tables.save().catch(ignore);
    const tables = new IndexTables(this.engine, this.description.tables, isWritable);
    const fence = await this.engine.openFence([tables.shard]);
    this.index = new ItemIndex(tables, this.index);
    this.leftovers = [];
    const isWhole = await this.index.load();
    const intents = (await tables.readIntents()).filter(({ key }) => !this.streaming.has(key));
    if (fence.isOutdated) return;
    if (isWritable) await fence.pass(ignore);

    try {
      // A migration decides where the directory is, so it comes first.
      for (const intent of intents) if (intent.directory !== undefined) await heal(this, intent);
      if (isWritable && this.hasDefaultDirectory)
        await this.steps.run('ensureDirectory', { path: this.directory });
      for (const intent of intents) if (intent.directory === undefined) await heal(this, intent);
      if (!isWhole || this.#isSuspect) await this.#adopt(stop);
    } catch (error) {
      // A tree whose directory has gone can still be listed, and dropped.
      if (isWritable || systemCode(error) !== 'NOT_FOUND') throw error;
    }
    await tables.save();
    if (this.#epoch !== epoch) return;

    if (isWritable) [this.#isSuspect, this.#beforeRepair] = [false, undefined];
    const isUnhealed = intents.length > 0 || !isWhole || this.#isSuspect;
    if (isWritable) this.#fitFor = 'change';
    else this.#fitFor = this.engine.options.readOnly || !isUnhealed ? 'read' : 'inspect';
  }

  async #adopt(stop: Stop | undefined): Promise<void> {
    const known = this.#beforeRepair;
    const preferredIndex = known && ((path: string): number | undefined => known.at(path)?.index);
    this.index.tables.setWhole(false);
    await reconcile(this, '', { adds: true, restamps: false, preferredIndex, stop });
    this.index.tables.setWhole(true);
  }
}
