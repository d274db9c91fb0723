import { ShardkeepError } from '../../protocol/errors.js';
import { checkNewName, describeId, type ItemId } from '../../protocol/file-trees/ids.js';
import { wrongKind } from '../../protocol/file-trees/refusals.js';
import type { Entry, Stamp } from '../../protocol/file-trees/steps.js';
import { IdSlots } from './id-slots.js';
import type { IndexTables } from './index-tables.js';
import { descendantsOf, newItem, pathOf, type Item } from './item.js';
import { inSlices } from './slices.js';

/** A tree's index in memory. Each change to it is queued for the tables in the same synchronous step. */
export class ItemIndex {
  readonly root = newItem(0, { name: '', kind: 'directory', size: 0, modified: 0 }, 0);
  readonly ids = new IdSlots();
  readonly tables: IndexTables;
  #lastNumber: number;

  /** It gives out no number that `earlier` has, since a stream knows its file by one. */
  constructor(tables: IndexTables, earlier?: ItemIndex) {
    this.tables = tables;
    this.#lastNumber = earlier === undefined ? 0 : earlier.#lastNumber;
    this.root.isListed = true;
  }

  /** Reads the items. Returns false if any are missing or make no sense, as before the first scan or after damage. */
  async load(): Promise<boolean> {
    const byParent = new Map<number, Item[]>();
    const isWhole = await this.tables.readItems((item, parent) => {
      if (byParent.get(parent)?.push(item) === undefined) byParent.set(parent, [item]);
      this.#lastNumber = Math.max(this.#lastNumber, item.number, parent);
    });
    const [folders, strays] = [[this.root], [] as Item[]];
    function* reachable(): Generator<[Item, Item]> {
      for (const folder of folders) {
        for (const item of byParent.get(folder.number) ?? []) yield [item, folder];
        byParent.delete(folder.number);
      }
    }
    await inSlices(reachable(), ([item, folder]) => {
      if (this.ids.get(item) !== undefined || folder.children?.has(item.name) === true)
        return strays.push(item);
      this.ids.take(item);
      this.#link(item, folder);
      return item.kind === 'directory' && folders.push(item);
    });
    const orphans = [strays, ...byParent.values()].flat();
    if (isWhole && orphans.length === 0) return true;
    this.tables.setWhole(false);
    await inSlices(orphans, (item) => this.tables.deleteItem(item));
    return false;
  }

  find(id: ItemId): Item | undefined {
    const item = id.name === '' && id.index === 0 ? this.root : this.ids.get(id);
    return item?.isListed === true ? item : undefined;
  }

  get(id: ItemId, kind?: 'file' | 'directory'): Item {
    const item = this.find(id);
    if (item === undefined) {
      if (id.name !== '') checkNewName('A name', id.name);
      throw new ShardkeepError('NOT_FOUND', `The tree has no item ${describeId(id)}.`);
    }
    if (kind !== undefined && item.kind !== kind) throw wrongKind(pathOf(item), item.kind, kind);
    return item;
  }

  at(path: string): Item | undefined {
    let item: Item | undefined = this.root;
    if (path !== '') for (const name of path.split('/')) item = item?.children?.get(name);
    return item;
  }

  /** Takes an id for an item that is not listed yet. It ends with `add` or `release`. */
  reserve(entry: Entry, folder: Item, preferredIndex?: number): Item {
    const item = newItem(++this.#lastNumber, entry, this.ids.freeIndex(entry.name, preferredIndex));
    item.parent = folder;
    this.ids.take(item);
    return item;
  }

  release(item: Item): void {
    if (!item.isListed && this.ids.get(item) === item) this.ids.release(item);
  }

  add(reserved: Item): void {
    this.#link(reserved, reserved.parent as Item);
    this.tables.putItem(reserved, 'new');
  }

  restamp(item: Item, { size, modified }: Stamp): void {
    Object.assign(item, { size, modified });
    this.tables.putItem(item, 'changed');
  }

  move(item: Item, folder: Item, name: string): void {
    this.#unlink(item);
    item.index = this.ids.freeIndex(name, item.index);
    item.name = name;
    this.ids.take(item);
    this.#link(item, folder);
    this.tables.putItem(item, 'changed');
  }

  /** Contents go before their folder, so that no commit on the way leaves an orphan. */
  remove(items: Iterable<Item>, onRemoved?: (item: Item) => void): Promise<void> {
    function* withContents(): Generator<Item> {
      for (const item of items) {
        yield* descendantsOf(item);
        yield item;
      }
    }
    return inSlices(withContents(), (item) => {
      this.#unlink(item);
      this.tables.deleteItem(item);
      onRemoved?.(item);
    });
  }

  #link(item: Item, folder: Item): void {
    item.parent = folder;
    item.isListed = true;
    (folder.children ??= new Map()).set(item.name, item);
  }

  #unlink(item: Item): void {
    item.parent?.children?.delete(item.name);
    item.isListed = false;
    this.ids.release(item);
  }
}
