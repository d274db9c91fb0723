import { childPath, lastName, parentPath } from '../../protocol/file-trees/places.js';
import { missing } from '../../protocol/file-trees/refusals.js';
import { isSameStamp, type Entry } from '../../protocol/file-trees/steps.js';
import type { Stop } from '../../protocol/stop.js';
import { descendantsOf, type Item } from './item.js';
import { inSlices } from './slices.js';
import type { TreeState } from './tree-state.js';
import { walk } from './walk.js';

export type Finding = 'added' | 'removed' | 'modified' | 'unchanged';

export interface Reconciling {
  /** Whether new items enter the index. If not, they hold an id only until the end. */
  adds: boolean;
  /** Whether a modified file is taken as it now is. */
  restamps: boolean;
  recursive?: boolean;
  stop?: Stop | undefined;
  preferredIndex?: (path: string) => number | undefined;
  onFinding?: (finding: Finding, item: Item) => void;
}

let lastPass = 0;

/** Compares a part of the index with the disk. What is missing always leaves the index. */
class Pass {
  readonly #number = ++lastPass;
  readonly #tree: TreeState;
  readonly #options: Reconciling;
  readonly #folders = new Map<string, Item>();
  readonly #unlisted: Item[] = [];

  constructor(tree: TreeState, options: Reconciling) {
    this.#tree = tree;
    this.#options = options;
  }

  async run(path: string): Promise<void> {
    try {
      const item = await this.#compareTop(path);
      if (item?.kind === 'directory') await this.#compareContents(item, path);
    } finally {
      await inSlices(this.#unlisted, (item) => this.#tree.index.release(item));
    }
  }

  async #compareTop(path: string): Promise<Item | undefined> {
    const { index, steps } = this.#tree;
    const [root, status] = await Promise.all(
      ['', path].map((part) => steps.run('look', { place: this.#tree.place({ path: part }) })),
    );
    // Its disk may just not be mounted, which is no reason to forget every id.
    if (root === undefined) throw missing(this.#tree.directory);
    if (path === '') return index.root;
    const [folder, known] = [index.at(parentPath(path)), index.at(path)];
    if (known !== undefined && known.kind !== status?.kind) await this.#remove([known]);
    if (folder === undefined || status === undefined) return undefined;
    return this.#compare(folder, parentPath(path), { ...status, name: lastName(path) });
  }

  async #compareContents(top: Item, path: string): Promise<void> {
    this.#folders.set(path, top);
    let saving: Promise<void> | undefined;
    for await (const listings of walk(this.#tree.steps, this.#tree.place({ path }), this.#options)) {
      for (const { folder: folderPath, entries, problem } of listings) {
        const folder = this.#folders.get(folderPath) as Item;
        // What cannot be read is not known to be missing.
        if (problem !== undefined)
          await inSlices(descendantsOf(folder), (item) => (item.seenIn = this.#number));
        for (const entry of entries) {
          const known = folder.children?.get(entry.name);
          if (known !== undefined && known.kind !== entry.kind) await this.#remove([known]);
          const item = this.#compare(folder, folderPath, entry);
          if (item.kind === 'directory') this.#folders.set(childPath(folderPath, item.name), item);
        }
      }
      // Rows that piled up ahead of the shard would make the collector's pauses long.
      await saving;
      saving = this.#tree.index.tables.save();
    }
    const gone: Item[] = [];
    const known = this.#options.recursive === false ? (top.children?.values() ?? []) : descendantsOf(top);
    await inSlices(known, (item) => {
      if (item.seenIn !== this.#number && (item.parent === top || item.parent?.seenIn === this.#number)) {
        gone.push(item);
      }
    });
    await this.#remove(gone);
  }

  #compare(folder: Item, folderPath: string, entry: Entry): Item {
    const { index } = this.#tree;
    const { adds, restamps, preferredIndex, onFinding } = this.#options;
    let item = folder.children?.get(entry.name);
    if (item === undefined) {
      item = index.reserve(entry, folder, preferredIndex?.(childPath(folderPath, entry.name)));
      if (adds) index.add(item);
      else this.#unlisted.push(item);
      onFinding?.('added', item);
    } else if (item.kind === 'directory' || isSameStamp(item, entry)) {
      onFinding?.('unchanged', item);
    } else {
      if (restamps) index.restamp(item, entry);
      onFinding?.('modified', item);
    }
    item.seenIn = this.#number;
    return item;
  }

  #remove(items: Item[]): Promise<void> {
    return this.#tree.index.remove(items, (item) => this.#options.onFinding?.('removed', item));
  }
}

/** Brings the index into line with what is at `path` and below it. The caller saves the tables. */
export function reconcile(tree: TreeState, path: string, options: Reconciling): Promise<void> {
  return new Pass(tree, options).run(path);
}
