// The changes that take something to another place, in the tree or outside it.
import { basename, dirname, join } from 'node:path';
import { idOf, type ItemId } from '../../protocol/file-trees/ids.js';
import { childPath, fullPath } from '../../protocol/file-trees/places.js';
import { missing, taken } from '../../protocol/file-trees/refusals.js';
import { invalid } from '../../protocol/invalid.js';
import { survey } from './bulk.js';
import { beside, newIntent, type Spot } from './intent.js';
import { isInside, pathOf, type Item } from './item.js';
import { checkVacant, putInPlace, relocate, stageCopy, type Running } from './placing.js';
import type { Territory } from './territory.js';
import type { Tree } from './tree.js';
import { withIntent } from './with-intent.js';

export interface Departure extends Running {
  /** The directory to go into. */
  into: string;
  overwrite: boolean;
}

export async function rename(tree: Tree, id: ItemId, name: string): Promise<ItemId> {
  const item = tree.index.get(id);
  if (name !== item.name) await moveWithin(tree, item, item.parent as Item, name, false);
  return idOf(item);
}

export function move(tree: Tree, id: ItemId, parent: ItemId, overwrite: boolean): Promise<void> {
  const [item, folder] = [tree.index.get(id), tree.index.get(parent, 'directory')];
  if (isInside(folder, item)) throw invalid('parent', 'outside the folder that is moved', pathOf(folder));
  if (folder === item.parent)
    throw invalid('parent', 'another folder than the one the item is in', pathOf(folder));
  return moveWithin(tree, item, folder, item.name, overwrite);
}

function moveWithin(tree: Tree, item: Item, folder: Item, name: string, overwrite: boolean): Promise<void> {
  const target = { path: childPath(pathOf(folder), name) };
  const occupant = folder.children?.get(name);
  if (occupant !== undefined && !overwrite) throw taken(fullPath(tree.place(target)));
  if (occupant !== undefined && isInside(item, occupant)) {
    throw invalid('The target', 'something other than a folder that holds the item', target.path);
  }
  return relocate(tree, { source: { path: pathOf(item) }, target, overwrite }, {});
}

export async function exportTo(
  tree: Tree,
  territory: Territory,
  id: ItemId,
  departure: Departure & { mode: 'copy' | 'move' },
): Promise<void> {
  const { into, overwrite, mode } = departure;
  const item = tree.index.get(id);
  const source = { path: pathOf(item) };
  await territory.checkExport(tree.name, join(await territory.realPath(into), item.name));
  const original = mode === 'copy' ? await survey(tree.steps, tree.place(source), departure.stop) : undefined;
  const target = await prepareTarget(tree, territory, source, item.name, departure);
  if (original === undefined) return relocate(tree, { source, target, overwrite }, departure);

  const [staged, aside] = [beside(target), overwrite ? beside(target) : undefined];
  const intent = newIntent({ target, ...(aside && { aside }), litter: aside ? [staged, aside] : [staged] });
  await withIntent(tree, intent, async () => {
    await stageCopy(tree, original, staged, departure);
    await putInPlace(tree, staged, target, aside);
  });
}

export async function migrate(tree: Tree, territory: Territory, departure: Departure): Promise<void> {
  const { into, overwrite } = departure;
  const name = basename(tree.directory);
  const [from, realInto] = await Promise.all([territory.realPath(tree.directory), territory.realPath(into)]);
  await territory.claim(tree.name, join(realInto, name), async () => {
    const source = { base: await territory.remember(dirname(from)), path: basename(from) };
    const target = await prepareTarget(tree, territory, source, name, departure);
    const directory = childPath(target.base, name);
    await relocate(tree, { source, target, overwrite, directory }, departure);
  });
}

/** Makes the directory only once nothing is left to refuse. */
async function prepareTarget(
  tree: Tree,
  territory: Territory,
  source: Spot,
  name: string,
  { into, overwrite, stop }: Departure,
): Promise<Required<Spot>> {
  // A link on the way there may be among what is moved or overwritten.
  const target = { base: await territory.remember(await territory.realPath(into)), path: name };
  const place = tree.place(source);
  if ((await tree.steps.run('look', { place })) === undefined) throw missing(fullPath(place));
  if (!overwrite) await checkVacant(tree, target);
  stop?.throwIfAborted();
  await tree.steps.run('ensureDirectory', { path: into });
  return target;
}
