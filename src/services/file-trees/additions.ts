// The changes that put something new into a tree.
import { basename, dirname } from 'node:path';
import { ShardkeepError } from '../../protocol/errors.js';
import { describeId, idOf, type ItemId } from '../../protocol/file-trees/ids.js';
import { childPath, fullPath, type Place } from '../../protocol/file-trees/places.js';
import { afterChange, taken } from '../../protocol/file-trees/refusals.js';
import type { Kind } from '../../protocol/file-trees/steps.js';
import { invalid } from '../../protocol/invalid.js';
import { survey } from './bulk.js';
import { beside, newIntent } from './intent.js';
import { isInside, pathOf, type Item } from './item.js';
import { checkVacant, putInPlace, stageCopy, type Running } from './placing.js';
import { reconcile } from './reconcile.js';
import { overlapping, overlaps, type Territory } from './territory.js';
import type { Tree } from './tree.js';
import { withIntent } from './with-intent.js';

export interface NewItem {
  name: string;
  kind: Kind;
  /** Default: the lowest that is free. */
  index?: number | undefined;
}

/** Holds an id for the new item while `make` runs, since other additions go on meanwhile. */
async function withNewItem(
  tree: Tree,
  folder: Item,
  { name, kind, index }: NewItem,
  make: (item: Item) => Promise<void>,
): Promise<ItemId> {
  if (folder.children?.has(name) === true)
    throw taken(fullPath(tree.place({ path: childPath(pathOf(folder), name) })));
  if (index !== undefined && tree.index.ids.get({ name, index }) !== undefined) {
    const message = `The tree already has an item ${describeId({ name, index })}. Pass a bare name to take a free index.`;
    throw new ShardkeepError('ALREADY_EXISTS', message);
  }
  const item = tree.index.reserve({ name, kind, size: 0, modified: 0 }, folder, index);
  try {
    await make(item);
    return idOf(item);
  } finally {
    tree.index.release(item);
  }
}

export function create(
  tree: Tree,
  wanted: NewItem & { kind: 'file' | 'directory' },
  parent: ItemId,
): Promise<ItemId> {
  return withNewItem(tree, tree.index.get(parent, 'directory'), wanted, (item) => {
    const target = { path: pathOf(item) };
    return withIntent(tree, newIntent({ target, index: item.index, litter: [] }), async () => {
      const { size, modified } = await tree.steps.run('create', {
        place: tree.place(target),
        kind: wanted.kind,
      });
      tree.index.add(Object.assign(item, { size, modified }));
    });
  });
}

export function duplicate(
  tree: Tree,
  id: ItemId,
  parent: ItemId,
  name: string,
  running: Running,
): Promise<ItemId> {
  const [item, folder] = [tree.index.get(id), tree.index.get(parent, 'directory')];
  if (isInside(folder, item))
    throw invalid('parent', 'outside the folder that is duplicated', pathOf(folder));
  return copyIn(tree, tree.placeOf(item), folder, name, running);
}

export async function importFrom(
  tree: Tree,
  territory: Territory,
  source: string,
  parent: ItemId,
  running: Running,
): Promise<ItemId> {
  const folder = tree.index.get(parent, 'directory');
  const [real, directory] = await Promise.all([
    territory.realEntry(source),
    territory.realPath(tree.directory),
  ]);
  if (overlaps(real, directory)) throw overlapping(source, `the tree in ${directory}`);
  return copyIn(tree, { root: dirname(real), path: basename(real) }, folder, basename(source), running);
}

function copyIn(tree: Tree, from: Place, folder: Item, name: string, running: Running): Promise<ItemId> {
  return withNewItem(tree, folder, { name, kind: 'file' }, async (item) => {
    const target = { path: pathOf(item) };
    const staged = beside(target);
    await checkVacant(tree, target);
    const original = await survey(tree.steps, from, running.stop);
    await withIntent(tree, newIntent({ target, index: item.index, litter: [staged] }), async () => {
      await stageCopy(tree, original, staged, running);
      await putInPlace(tree, staged, target);
      tree.index.add(Object.assign(item, { kind: original.entries[0].kind }));
      tree.arriving.add(item);
      try {
        await afterChange(() => reconcile(tree, target.path, { adds: true, restamps: true }));
      } finally {
        tree.arriving.delete(item);
      }
    });
  });
}
