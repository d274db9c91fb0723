// Makes the index agree with the disk after a change that was cut short. It never finishes or undoes the change
// itself, and removes nothing but the change's own temporary names.
import { lastName, parentPath } from '../../protocol/file-trees/places.js';
import { allOrFirstFailure } from '../engine/all-or-first-failure.js';
import { removeAll } from './bulk.js';
import type { Intent, Spot } from './intent.js';
import { reconcile } from './reconcile.js';
import type { Tree } from './tree.js';

/** Puts back an overwritten target whose replacement never came. */
export async function restoreTarget(tree: Tree, { aside, target }: Intent): Promise<void> {
  if (aside === undefined || target === undefined) return;
  await tree.steps.run('restore', { aside: tree.place(aside), target: tree.place(target) });
}

/** What the index is about to record may exist only in the page cache. */
export async function syncNames(tree: Tree, { source, target }: Intent): Promise<void> {
  const spots = [target, source].filter((spot) => spot !== undefined);
  await allOrFirstFailure(spots.map((spot) => tree.steps.run('syncName', { place: tree.place(spot) })));
}

export async function followDisk(tree: Tree, intent: Intent): Promise<void> {
  const { source, target, index } = intent;
  const exists = async (spot: Spot): Promise<boolean> =>
    (await tree.steps.run('look', { place: tree.place(spot), exact: true })) !== undefined;
  if (source && target && !(await exists(source)) && (await exists(target))) {
    await recordMove(tree, intent);
    return;
  }
  if (source && source.base === undefined)
    await reconcile(tree, source.path, { adds: false, restamps: false });
  if (target === undefined || target.base !== undefined) return;
  // Where names ignore case, a rename that did not happen would otherwise be found under both spellings.
  if (tree.index.at(target.path) !== undefined || (await exists(target))) {
    // A change that has just failed still holds the id that it reserved.
    const reserved =
      index === undefined ? undefined : tree.index.ids.get({ name: lastName(target.path), index });
    if (reserved !== undefined) tree.index.release(reserved);
    const preferredIndex = (path: string): number | undefined => (path === target.path ? index : undefined);
    await reconcile(tree, target.path, { adds: true, restamps: true, preferredIndex });
  }
}

/** Records that the source has become the target. It may have been recorded already. */
export async function recordMove(tree: Tree, { source, target, directory }: Intent): Promise<void> {
  if (directory !== undefined) return tree.setDirectory(directory);
  const { index } = tree;
  const item = source && index.at(source.path);
  if (item === undefined || target === undefined) return;
  if (target.base !== undefined) return index.remove([item]);
  const [folder, overwritten] = [index.at(parentPath(target.path)), index.at(target.path)];
  if (overwritten !== undefined) await index.remove([overwritten]);
  if (folder !== undefined) index.move(item, folder, lastName(target.path));
}

/** Removes the litter, and with it the intent. Litter that will not go must not hold up the tree, and is kept for later. */
export async function sweep(tree: Tree, { key, litter }: Intent): Promise<void> {
  const rest = { key, litter };
  try {
    await removeAll(
      tree.steps,
      litter.map((spot) => tree.place(spot)),
    );
    tree.index.tables.deleteIntent(rest);
  } catch {
    tree.index.tables.putIntent(rest);
    tree.leftovers.push(rest);
  }
}
