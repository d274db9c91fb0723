import { basename, dirname } from 'node:path';
import { systemCode } from '../../protocol/errors.js';
import type { ItemId } from '../../protocol/file-trees/ids.js';
import { fullPath, type Place } from '../../protocol/file-trees/places.js';
import { afterChange, notEmpty } from '../../protocol/file-trees/refusals.js';
import { removeAll } from './bulk.js';
import { beside, newIntent } from './intent.js';
import { pathOf } from './item.js';
import { tryRename } from './placing.js';
import { reconcile } from './reconcile.js';
import type { Tree } from './tree.js';
import { walk } from './walk.js';
import { withIntent } from './with-intent.js';

/** A folder leaves by one rename, so that a crash cannot leave half of it. */
export async function deleteItem(tree: Tree, id: ItemId, force: boolean): Promise<void> {
  const item = tree.index.get(id);
  if (item === tree.index.root) return empty(tree, force);
  const source = { path: pathOf(item) };
  const place = tree.place(source);
  const trash = force && item.kind === 'directory' ? beside(source) : undefined;
  await withIntent(tree, newIntent({ source, litter: trash ? [trash] : [] }), () =>
    tree.view.run('exclusive', async () => {
      try {
        if (trash === undefined) await tree.steps.run('unlink', { place });
        else if (!(await tryRename(tree, source, trash)))
          await afterChange(() => removeAll(tree.steps, [place]));
      } catch (error) {
        // Another program got there first.
        if (systemCode(error) !== 'NOT_FOUND' || !(await hasDirectory(tree))) throw error;
      }
      await tree.index.remove([item]);
    }),
  );
}

async function hasDirectory(tree: Tree): Promise<boolean> {
  return (await tree.steps.run('look', { place: tree.place({ path: '' }) })) !== undefined;
}

/** The tree's own directory stays. */
async function empty(tree: Tree, force: boolean): Promise<void> {
  const source = { path: '' };
  const top = tree.place(source);
  const contents: Place[] = [];
  for await (const listings of walk(tree.steps, top, { recursive: false })) {
    for (const { entries } of listings) contents.push(...entries.map(({ name }) => ({ ...top, path: name })));
    if (!force && contents.length > 0) throw notEmpty(fullPath(top));
  }
  await withIntent(tree, newIntent({ source, litter: [] }), () =>
    tree.view.run('exclusive', () =>
      afterChange(async () => {
        await removeAll(tree.steps, contents);
        await reconcile(tree, '', { adds: false, restamps: false });
      }),
    ),
  );
}

/** The files go first: if the name went first, a crash would leave them for the next tree of that name to adopt. */
export async function drop(tree: Tree): Promise<void> {
  // Loading settles a migration that was cut short, and with it whose files these are.
  await tree.use('read', () => Promise.resolve());
  if (tree.hasDefaultDirectory && (await hasDirectory(tree))) {
    await tree.use('change', async () => {
      await empty(tree, true);
      tree.markStale();
      await afterChange(() =>
        removeAll(tree.steps, [{ root: dirname(tree.directory), path: basename(tree.directory) }]),
      );
    });
  }
  await tree.drop();
}
