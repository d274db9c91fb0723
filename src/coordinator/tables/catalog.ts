import { isDeepStrictEqual } from 'node:util';
import { ignore, needsReload, ShardkeepError, systemCode } from '../../protocol/errors.js';
import type { NameKind } from '../../protocol/link/handles.js';
import { EVERYTHING } from '../../protocol/tables/keys.js';
import { CATALOG_TABLE, TableOp } from '../../protocol/tables/operations.js';
import type { Engine } from '../engine/engine.js';
import { Parts } from '../engine/parts.js';
import { KeyQueue } from '../key-queue.js';
import { missingForReader } from '../opening.js';
import { makeListing, readListings, type Listing } from './catalog-keys.js';
import type { Description } from './description.js';

export function checkFixed(
  name: string,
  option: string,
  stored: string | number | boolean,
  requested: string | number | boolean | undefined,
): void {
  if (requested === undefined || requested === stored) return;
  const message = `${JSON.stringify(name)} was created with ${option} '${stored}', which cannot change to '${requested}'. Leave the option out.`;
  throw new ShardkeepError('INCOMPATIBLE', message);
}

/** The names in a store, and the tables that belong to each. It is read on first use. */
export class Catalog {
  readonly #engine: Engine;
  readonly #listings = new Map<string, Listing>();
  /** The names whose last change has an unknown outcome. */
  readonly #uncertain = new Set<string>();
  readonly #turns = new KeyQueue<string>();
  #loaded: Promise<void> | undefined;
  #lastTable = CATALOG_TABLE;

  constructor(engine: Engine) {
    this.#engine = engine;
  }

  async list(): Promise<{ name: string; kind: NameKind }[]> {
    const names = [...(await this.describeAll())].map(([name, { kind }]) => ({ name, kind }));
    return names.sort((a, b) => (a.name < b.name ? -1 : 1));
  }

  async describeAll(): Promise<Map<string, Description>> {
    await this.#load();
    for (const name of this.#uncertain) await this.#turns.run(name, () => this.#settle(name)).catch(ignore);
    return new Map([...this.#listings].map(([name, { description }]) => [name, description]));
  }

  /** What is stored about a name. It fails while the outcome of the last change to that is unknown. */
  async describe(name: string): Promise<Description | undefined> {
    await this.#settle(name);
    return this.#listings.get(name)?.description;
  }

  /** Runs `task` with what is stored about a name, after every earlier task on that name. */
  withName<Stored extends Description, Value>(
    name: string,
    kind: Stored['kind'],
    task: (stored: Stored | undefined) => Promise<Value>,
  ): Promise<Value> {
    return this.#turns.run(name, async () => {
      await this.#load();
      await this.#settle(name);
      const stored = this.#listings.get(name)?.description;
      if (stored === undefined || stored.kind === kind) return task(stored as Stored | undefined);
      throw new ShardkeepError(
        'INCOMPATIBLE',
        `${JSON.stringify(name)} is a ${stored.kind}, not a ${kind}. Choose another name.`,
      );
    });
  }

  /** The table must be in a saved description before anything is written to it. */
  newTable(): number {
    return ++this.#lastTable;
  }

  /**
   * Replaces or removes a description, and in the same commit empties the tables that it no longer has.
   * It is always durable, or a crash could leave tables that nothing owns, whose numbers would be used again.
   * `parts` may hold more for that commit.
   */
  async save(name: string, description: Description | undefined, parts = new Parts()): Promise<void> {
    const { shards, coordinator, options } = this.#engine;
    await this.#settle(name);
    const old = this.#listings.get(name);
    if (old === undefined && options.readOnly) throw missingForReader(name);
    const listing = description && makeListing(name, description, (old?.revision ?? 0) + 1);
    for (const key of old?.keys ?? [])
      parts.add(shards[0], { type: TableOp.Delete, table: CATALOG_TABLE, key });
    for (const key of listing?.keys ?? [])
      parts.add(shards[0], { type: TableOp.Mark, table: CATALOG_TABLE, key, version: 1 });
    for (const table of old?.description.tables ?? []) {
      if (description?.tables.includes(table) === true) continue;
      for (const shard of shards) parts.add(shard, { type: TableOp.Clear, table, range: EVERYTHING });
    }
    try {
      await parts.commit(coordinator, true);
    } catch (error) {
      if (systemCode(error) === 'OUTCOME_UNKNOWN') this.#uncertain.add(name);
      throw error;
    }
    this.#take(name, listing);
  }

  /** After commits have been lost: stores again what this process knows, which its handles rely on. */
  async rewrite(): Promise<void> {
    const shard = this.#engine.shards[0];
    await this.#load();
    for (const name of new Set([...this.#listings.keys(), ...(await readListings(shard)).keys()])) {
      await this.#turns.run(name, async () => {
        await this.#settle(name);
        const [known, stored] = [this.#listings.get(name), (await readListings(shard, name)).get(name)];
        if (isDeepStrictEqual(known, stored)) return;
        this.#take(name, stored);
        await this.save(name, known?.description).catch((error: unknown) => {
          this.#take(name, known);
          throw error;
        });
      });
    }
  }

  /** Until a reload has settled the change, a handle could be given tables that are about to lose their name. */
  async #settle(name: string): Promise<void> {
    if (!this.#uncertain.has(name)) return;
    const { shards, supervisor } = this.#engine;
    await supervisor.awaitIdle();
    const failed = shards.find(({ failure }) => failure !== undefined);
    if (failed !== undefined)
      throw needsReload(
        'IO',
        `The last change to ${JSON.stringify(name)} has an unknown outcome.`,
        failed.index,
      );
    this.#take(name, (await readListings(shards[0], name)).get(name));
    this.#uncertain.delete(name);
  }

  #take(name: string, listing: Listing | undefined): void {
    if (listing === undefined) this.#listings.delete(name);
    else this.#listings.set(name, listing);
    this.#lastTable = Math.max(this.#lastTable, ...(listing?.description.tables ?? []));
  }

  #load(): Promise<void> {
    this.#loaded ??= this.#read().catch((error: unknown) => {
      this.#loaded = undefined;
      throw error;
    });
    return this.#loaded;
  }

  async #read(): Promise<void> {
    for (const [name, listing] of await readListings(this.#engine.shards[0])) this.#take(name, listing);
  }
}
