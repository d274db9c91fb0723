// Makes the index agree with the disk after a change that was cut short. It never finishes or undoes the change
// itself, and removes nothing but the change's own temporary names.
import { allOrFirstFailure } from '../../coordinator/engine/all-or-first-failure.js';
import { ShardkeepError } from '../../protocol/errors.js';
import { lastName, parentPath } from '../../protocol/file-trees/places.js';
import { isAnyAway, isAway, recognizeBases, type Likenesses } from './bases.js';
import { removeAll } from './bulk.js';
import type { Intent, Spot } from './intent.js';
import { reconcile } from './reconcile.js';
import type { TreeState } from './tree-state.js';

/** Settles an intent that was found in the tables. NOT_FOUND if that takes a directory which is away. */
export async function heal(tree: TreeState, intent: Intent): Promise<void> {
  const { tables } = tree.index;
  if (intent.storeId !== undefined && intent.storeId !== tree.engine.settings.manifest.storeId) {
    tables.deleteIntent(intent);
    return;
  }
  const found = await recognizeBases(tree, intent);
  if (isAnyAway(found)) return postpone(tree, intent, found);
  if (tables.isWritable) {
    await restoreTarget(tree, intent);
    await syncNames(tree, intent);
  }
  await followDisk(tree, intent);
  if (tables.isWritable) await sweep(tree, intent);
}

/**
 * Lets the tree be used if its own part of the change is certain. That part leaves the intent, since later changes
 * would make it false, and all else waits for the directory.
 */
async function postpone(tree: TreeState, intent: Intent, found: Likenesses): Promise<void> {
  const { source, directory, ...rest } = intent;
  const refuse = (): never => {
    const base = [...found].find(([, likeness]) => isAway(likeness))?.[0];
    const { root } = tree.place({ ...(base !== undefined && { base }), path: '' });
    const message = `A change to the tree was cut short, and ${root} is missing or is not the directory that it was. Mount its disk.`;
    throw new ShardkeepError('NOT_FOUND', message);
  };
  if (tree.index.tables.isWritable) await syncNames(tree, intent);
  if (directory === undefined) {
    const isInTree = [source, intent.target].some((spot) => spot !== undefined && spot.base === undefined);
    if (isInTree && isAway(found.get(undefined))) refuse();
    if (source !== undefined) await reconcile(tree, source.path, { adds: false, restamps: false });
  } else if (directory === tree.description.directory) {
    // A read may have settled that in memory only.
    await tree.setDirectory(directory);
    keep(tree, litterOf(intent));
    return;
  } else if (await hasArrivedInCopy(tree, intent, found)) {
    await tree.setDirectory(directory);
  } else if (source === undefined || isAway(found.get(source.base)) || !(await exists(tree, source))) {
    refuse();
  }
  keep(tree, rest);
}

/** Once all is restored from a copy, nothing marks the directory that a tree has left. A target that was vacant tells. */
async function hasArrivedInCopy(
  tree: TreeState,
  { source, target, aside }: Intent,
  found: Likenesses,
): Promise<boolean> {
  if (source === undefined || target === undefined || aside !== undefined) return false;
  return found.get(source.base) === 'other' && found.get(target.base) === 'copy' && exists(tree, target);
}

async function exists(tree: TreeState, spot: Spot): Promise<boolean> {
  return (await tree.steps.run('look', { place: tree.place(spot), exact: true })) !== undefined;
}

/** Puts back an overwritten target whose replacement never came. */
export async function restoreTarget(tree: TreeState, { aside, target }: Intent): Promise<void> {
  if (aside === undefined || target === undefined) return;
  await tree.steps.run('restore', { aside: tree.place(aside), target: tree.place(target) });
}

/** What the index is about to record may exist only in the page cache. */
export async function syncNames(tree: TreeState, { source, target }: Intent): Promise<void> {
  const spots = [target, source].filter((spot) => spot !== undefined);
  await allOrFirstFailure(spots.map((spot) => tree.steps.run('syncName', { place: tree.place(spot) })));
}

export async function followDisk(tree: TreeState, intent: Intent): Promise<void> {
  const { source, target, index } = intent;
  if (source && target && !(await exists(tree, source)) && (await exists(tree, target))) {
    await recordMove(tree, intent);
    return;
  }
  if (source && source.base === undefined)
    await reconcile(tree, source.path, { adds: false, restamps: false });
  if (target === undefined || target.base !== undefined) return;
  // Where names ignore case, a rename that did not happen would otherwise be found under both spellings.
  if (tree.index.at(target.path) !== undefined || (await exists(tree, target))) {
    // A change that has just failed still holds the id that it reserved.
    const reserved =
      index === undefined ? undefined : tree.index.ids.get({ name: lastName(target.path), index });
    if (reserved !== undefined) tree.index.release(reserved);
    const preferredIndex = (path: string): number | undefined => (path === target.path ? index : undefined);
    await reconcile(tree, target.path, { adds: true, restamps: true, preferredIndex });
  }
}

/** Records that the source has become the target. It may have been recorded already. */
export async function recordMove(tree: TreeState, { source, target, directory }: Intent): Promise<void> {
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
export async function sweep(tree: TreeState, intent: Intent): Promise<void> {
  try {
    await removeAll(
      tree.steps,
      intent.litter.map((spot) => tree.place(spot)),
    );
    tree.index.tables.deleteIntent(intent);
  } catch {
    keep(tree, litterOf(intent));
  }
}

/** Tries again to finish with an intent that was kept. */
export async function retry(tree: TreeState, intent: Intent): Promise<void> {
  try {
    if (!isAnyAway(await recognizeBases(tree, intent))) {
      await restoreTarget(tree, intent);
      await sweep(tree, intent);
      return;
    }
  } catch {
    // It must not hold up the tree.
  }
  tree.leftovers.push(intent);
}

function litterOf({ key, litter, bases, storeId }: Intent): Intent {
  return { key, litter, ...(bases && { bases }), ...(storeId !== undefined && { storeId }) };
}

function keep(tree: TreeState, intent: Intent): void {
  tree.index.tables.putIntent(intent);
  tree.leftovers.push(intent);
}
