import { BTree } from '../../protocol/btree.js';
import { compareIds, idOf, type ItemId } from '../../protocol/file-trees/ids.js';
import type { ItemIndex } from './item-index.js';
import type { Item } from './item.js';
import { inSlices, mapInSlices } from './slices.js';

/** By name, then by index. A B-tree can be filled in slices, where a sort would hold up the event loop. */
export async function sortItems(items: Iterable<Item>): Promise<Iterable<Item>> {
  const sorted = new BTree<Item, undefined>(undefined, compareIds);
  await inSlices(items, (item) => item.isListed && sorted.set(item, undefined));
  return sorted.keys();
}

export async function listIds(items: Iterable<Item>, sorted: boolean): Promise<ItemId[]> {
  return mapInSlices(sorted ? await sortItems(items) : items, idOf);
}

export async function idsWithIndex(items: ItemIndex, index: number): Promise<ItemId[]> {
  return listIds(await mapInSlices(items.ids.names(), (name) => items.find({ name, index })), true);
}
