import { isAbsolute, resolve } from 'node:path';
import type { Engine } from '../../coordinator/engine/engine.js';
import type { Catalog } from '../../coordinator/tables/catalog.js';
import type { Description } from '../../coordinator/tables/description.js';
import { Named } from '../../coordinator/tables/named.js';
import type { Place } from '../../protocol/file-trees/places.js';
import { TREES_FOLDER } from '../../protocol/shard-api.js';
import { IndexTables } from './index-tables.js';
import type { Intent, Spot } from './intent.js';
import { ItemIndex } from './item-index.js';
import { pathOf, type Item } from './item.js';
import type { StepQueue } from './step-queue.js';

export interface TreeDescription extends Description {
  kind: 'fileTree';
  /** Absolute, or, if it is inside the store, relative to the store and joined by `/`. */
  directory: string;
}

/** Where a tree is, and what is known to be in it. */
export class TreeState extends Named<TreeDescription> {
  readonly steps: StepQueue;
  /** The intents whose litter would not go, or is on a disk that is away. */
  leftovers: Intent[] = [];
  index: ItemIndex;

  constructor(
    engine: Engine,
    catalog: Catalog,
    steps: StepQueue,
    name: string,
    description: TreeDescription,
  ) {
    super(engine, catalog, name, description);
    this.steps = steps;
    this.index = new ItemIndex(new IndexTables(engine, description.tables, false));
  }

  get directory(): string {
    return resolve(this.engine.path, this.description.directory);
  }

  get isInsideStore(): boolean {
    return !isAbsolute(this.description.directory);
  }

  get hasDefaultDirectory(): boolean {
    return this.description.directory.startsWith(`${TREES_FOLDER}/`);
  }

  place({ base, path }: Spot): Place {
    return { root: resolve(this.engine.path, base ?? this.description.directory), path };
  }

  placeOf(item: Item): Place {
    return this.place({ path: pathOf(item) });
  }

  async setDirectory(directory: string): Promise<void> {
    const description = { ...this.description, directory };
    if (this.index.tables.isWritable) await this.catalog.save(this.name, description);
    this.description = description;
  }
}
