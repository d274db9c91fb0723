import { ShardkeepError } from '../../protocol/errors.js';
import { decodeValue, encodeValue } from '../../protocol/records/codec.js';
import { EVERYTHING, rawFromText, textFromRaw } from '../../protocol/tables/keys.js';
import { TableOp } from '../../protocol/tables/operations.js';
import type { Engine } from '../engine/engine.js';
import { Parts } from '../engine/parts.js';
import { invalid } from '../input.js';
import { KeyQueue } from '../key-queue.js';
import { scanTable } from './scan.js';

/** What a name in a store can stand for. */
export type NameKind = 'keyspace' | 'collection' | 'log' | 'fileTree';

/** What is stored about a name. Each kind adds fields of its own. */
export interface Description {
  kind: NameKind;
  /** Every table that belongs to it. */
  tables: number[];
}

/** It lives on the first shard. */
const CATALOG_TABLE = 0;
const MAX_NAME_BYTES = 255;

export function checkName(name: string): void {
  if (
    typeof name === 'string' &&
    name !== '' &&
    name.isWellFormed() &&
    Buffer.byteLength(name) <= MAX_NAME_BYTES
  )
    return;
  throw invalid('name', `a string of 1 to ${MAX_NAME_BYTES} bytes`, name);
}

export function checkFixed(
  name: string,
  option: string,
  stored: string | number,
  requested: string | number | undefined,
): void {
  if (requested === undefined || requested === stored) return;
  const message = `${JSON.stringify(name)} was created with ${option} '${stored}', which cannot change to '${requested}'. Leave the option out.`;
  throw new ShardkeepError('INCOMPATIBLE', message);
}

/** The names in a store, and the tables that belong to each. It is read on first use. */
export class Catalog {
  readonly #engine: Engine;
  readonly #descriptions = new Map<string, Description>();
  readonly #turns = new KeyQueue<string>();
  #loaded: Promise<void> | undefined;
  #lastTable = CATALOG_TABLE;

  constructor(engine: Engine) {
    this.#engine = engine;
  }

  async list(): Promise<{ name: string; kind: NameKind }[]> {
    await this.#load();
    const names = [...this.#descriptions].map(([name, { kind }]) => ({ name, kind }));
    return names.sort((a, b) => (a.name < b.name ? -1 : 1));
  }

  /** Runs `task` with what is stored about a name, after every earlier task on that name. */
  withName<Stored extends Description, Value>(
    name: string,
    kind: Stored['kind'],
    task: (stored: Stored | undefined) => Promise<Value>,
  ): Promise<Value> {
    return this.#turns.run(name, async () => {
      await this.#load();
      const stored = this.#descriptions.get(name);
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
    const { shards, coordinator } = this.#engine;
    const cell = { table: CATALOG_TABLE, key: rawFromText(name) };
    parts.add(
      shards[0],
      description
        ? { type: TableOp.Put, ...cell, data: encodeValue(description) }
        : { type: TableOp.Delete, ...cell },
    );
    for (const table of this.#descriptions.get(name)?.tables ?? []) {
      if (description?.tables.includes(table) === true) continue;
      for (const shard of shards) parts.add(shard, { type: TableOp.Clear, table, range: EVERYTHING });
    }
    await parts.commit(coordinator, true);
    if (description === undefined) this.#descriptions.delete(name);
    else this.#descriptions.set(name, description);
  }

  #load(): Promise<void> {
    this.#loaded ??= this.#read().catch((error: unknown) => {
      this.#loaded = undefined;
      throw error;
    });
    return this.#loaded;
  }

  async #read(): Promise<void> {
    const request = {
      table: CATALOG_TABLE,
      range: EVERYTHING,
      reverse: false,
      limit: Infinity,
      withValues: true,
    };
    for await (const rows of scanTable(this.#engine.shards.slice(0, 1), request)) {
      for (const { key, value } of rows) {
        const description = decodeValue(value) as Description;
        this.#descriptions.set(textFromRaw(key), description);
        this.#lastTable = Math.max(this.#lastTable, ...description.tables);
      }
    }
  }
}
