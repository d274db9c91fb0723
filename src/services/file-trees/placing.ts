import { Progress } from '../../coordinator/progress.js';
import { ShardkeepError } from '../../protocol/errors.js';
import { fullPath } from '../../protocol/file-trees/places.js';
import { afterChange, taken } from '../../protocol/file-trees/refusals.js';
import type { Oversight } from '../../protocol/link/handles.js';
import type { Stop } from '../../protocol/stop.js';
import { checkUnchanged, copy, removeAll, survey, type Survey } from './bulk.js';
import { recordMove } from './healing.js';
import { beside, newIntent, type Spot } from './intent.js';
import type { Tree } from './tree.js';
import { withIntent } from './with-intent.js';
// How something gets to a new place: by one rename if it can, or else as a copy that a rename completes.

export interface Running extends Pick<Oversight, 'onProgress'> {
  stop?: Stop;
}

export interface Move {
  source: Spot;
  target: Spot;
  overwrite: boolean;
  /** For a migration, the tree's new directory. */
  directory?: string;
}

/** Spares a long copy that would be refused at its end. */
export async function checkVacant(tree: Tree, target: Spot): Promise<void> {
  const place = tree.place(target);
  if ((await tree.steps.run('look', { place })) !== undefined) throw taken(fullPath(place));
}

export function stageCopy(tree: Tree, original: Survey, staged: Spot, running: Running): Promise<void> {
  const progress = new Progress(original.totalBytes, running.onProgress);
  return copy(tree.steps, original, tree.place(staged), running.stop, (bytes) => progress.advance(bytes, 0));
}

/** False across file systems, and for a folder that an overlay file system has in a lower layer. */
export function tryRename(tree: Tree, from: Spot, to: Spot, aside?: Spot): Promise<boolean> {
  return tree.steps.run('rename', {
    from: tree.place(from),
    to: tree.place(to),
    aside: aside && tree.place(aside),
  });
}

/** Gives a copy its name, in the same folder. */
export async function putInPlace(tree: Tree, from: Spot, to: Spot, aside?: Spot): Promise<void> {
  if (await tryRename(tree, from, to, aside)) return;
  throw new ShardkeepError(
    'IO',
    `${fullPath(tree.place(to))} is a mount point, or cannot be renamed for a like reason.`,
  );
}

export function relocate(tree: Tree, { overwrite, ...move }: Move, running: Running): Promise<void> {
  const { source, target } = move;
  const [staged, trash, aside] = [beside(target), beside(source), overwrite ? beside(target) : undefined];
  const intent = newIntent({
    ...move,
    ...(aside && { aside }),
    litter: aside ? [staged, trash, aside] : [staged, trash],
  });
  return withIntent(tree, intent, async () => {
    running.stop?.throwIfAborted();
    const wasRenamed = await tree.view.run('exclusive', async () => {
      if (!(await tryRename(tree, source, target, aside))) return false;
      await afterChange(() => recordMove(tree, intent));
      return true;
    });
    if (wasRenamed) return;

    const original = await survey(tree.steps, tree.place(source), running.stop);
    await stageCopy(tree, original, staged, running);
    await checkUnchanged(tree.steps, original, running.stop);
    await tree.view.run('exclusive', async () => {
      // The source goes only once the copy is durable under its final name.
      await putInPlace(tree, staged, target, aside);
      await afterChange(async () => {
        const wasTrashed = await tryRename(tree, source, trash);
        await recordMove(tree, intent);
        if (wasTrashed) return;
        await tree.index.tables.save();
        await removeAll(tree.steps, [original.place]);
      });
    });
  });
}
