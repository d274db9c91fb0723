import { basename, dirname, join, relative, resolve, sep } from 'node:path';
import type { Engine } from '../../coordinator/engine/engine.js';
import type { Catalog } from '../../coordinator/tables/catalog.js';
import { isWithin } from '../../protocol/directories.js';
import { ShardkeepError } from '../../protocol/errors.js';
import { QUARANTINE_FOLDER, TREES_FOLDER } from '../../protocol/shard-api.js';
import { IndexTables } from './index-tables.js';
import type { StepQueue } from './step-queue.js';
import type { TreeDescription } from './tree-state.js';

const ENGINE_NAMES = new RegExp(`^(shardkeep\\..*|shard-\\d+|${QUARANTINE_FOLDER}|${TREES_FOLDER})$`, 'is');

export function overlaps(a: string, b: string): boolean {
  return isWithin(a, b) || isWithin(b, a);
}

export function overlapping(path: string, what: string): ShardkeepError {
  return new ShardkeepError('INVALID_ARGUMENT', `${path} overlaps ${what}. Choose a place apart from it.`);
}

/** Knows which directories belong to the engine and to its trees. It compares real paths, so links hide nothing. */
export class Territory {
  readonly #engine: Engine;
  readonly #catalog: Catalog;
  readonly #steps: StepQueue;
  /** Where trees are being created or migrated, and their names. */
  readonly #claimed = new Map<string, string>();

  constructor(engine: Engine, catalog: Catalog, steps: StepQueue) {
    this.#engine = engine;
    this.#catalog = catalog;
    this.#steps = steps;
  }

  realPath(path: string): Promise<string> {
    return this.#steps.run('realPath', { path });
  }

  /** Where the entry itself is, even if it is a link. */
  async realEntry(path: string): Promise<string> {
    return join(await this.realPath(dirname(path)), basename(path));
  }

  /** The form in which a directory is stored. */
  async remember(directory: string): Promise<string> {
    const [store, real] = await Promise.all([this.realPath(this.#engine.path), this.realPath(directory)]);
    return isWithin(real, store) ? relative(store, real).replaceAll(sep, '/') : directory;
  }

  /** For a new tree. Links on the way are kept, unless one is in a tree, whose changes could take it away. */
  async rememberChosen(directory: string): Promise<string> {
    const real = await this.realPath(directory);
    if (real === directory) return this.remember(real);
    const trees = [real, ...(await this.#directories()).map(([, other]) => other)];
    for (let way = dirname(directory); way !== dirname(way); way = dirname(way)) {
      const folder = await this.realPath(way);
      if (trees.some((tree) => isWithin(folder, tree))) return this.remember(real);
    }
    return this.remember(directory);
  }

  async treeNames(): Promise<string[]> {
    return (await this.#catalog.list()).filter(({ kind }) => kind === 'fileTree').map(({ name }) => name);
  }

  async checkApartFromEngine(real: string): Promise<void> {
    const store = await this.realPath(this.#engine.path);
    const isEngines = isWithin(real, store) && ENGINE_NAMES.test(relative(store, real).split(sep)[0]);
    if (isEngines || isWithin(store, real)) throw overlapping(real, `the store's own files in ${store}`);
  }

  /** An export may add to another tree, as any program may, and must not replace one. */
  async checkExport(name: string, real: string): Promise<void> {
    let isInAnotherTree = false;
    for (const [other, directory] of await this.#directories()) {
      if (isWithin(directory, real) || (other === name && isWithin(real, directory))) {
        throw overlapping(real, describeTree(other, directory));
      }
      isInAnotherTree ||= isWithin(real, directory);
    }
    if (!isInAnotherTree) await this.checkApartFromEngine(real);
  }

  /** Keeps other trees away from a directory while `task` makes it that of the tree `name`. */
  async claim<Value>(name: string, real: string, task: () => Promise<Value>): Promise<Value> {
    for (const [directory, other] of this.#claimed) {
      if (overlaps(real, directory)) throw overlapping(real, describeTree(other, directory));
    }
    this.#claimed.set(real, name);
    try {
      for (const [other, directory] of await this.#directories()) {
        if (overlaps(real, directory)) throw overlapping(real, describeTree(other, directory));
      }
      await this.checkApartFromEngine(real);
      return await task();
    } finally {
      this.#claimed.delete(real);
    }
  }

  /** A tree whose migration has not been settled may be at either end of it. */
  async #directories(): Promise<[name: string, real: string][]> {
    const describe = (name: string): Promise<TreeDescription | undefined> =>
      this.#catalog.withName(name, 'fileTree', (description?: TreeDescription) =>
        Promise.resolve(description),
      );
    const find = async (name: string): Promise<[string, string][]> => {
      const stored = await describe(name);
      if (stored === undefined) return [];
      const intents = await new IndexTables(this.#engine, stored.tables, false).readIntents();
      // A migration may have been settled meanwhile, which changes the description before the intent goes.
      const directories = [await describe(name), ...intents].flatMap((found) => found?.directory ?? []);
      return Promise.all(
        directories.map(async (directory) => [
          name,
          await this.realPath(resolve(this.#engine.path, directory)),
        ]),
      );
    };
    return (await Promise.all((await this.treeNames()).map(find))).flat();
  }
}

function describeTree(name: string, directory: string): string {
  return `the tree ${JSON.stringify(name)} in ${directory}`;
}
