import { systemCode } from '../../protocol/errors.js';
import { afterChange } from '../../protocol/file-trees/refusals.js';
import { isAnyAway, recognizeBases, withBases } from './bases.js';
import { followDisk, restoreTarget, sweep, syncNames } from './healing.js';
import type { Intent } from './intent.js';
import type { Tree } from './tree.js';

/** If this fails, the disk has not been touched, whatever became of the commit. */
export async function recordIntent(tree: Tree, planned: Intent): Promise<Intent> {
  const intent = await withBases(tree, planned);
  tree.index.tables.putIntent(intent);
  await tree.index.tables.save();
  return intent;
}

/**
 * The protocol of every change: record the intent, let `act` change the disk and then the index, and commit the
 * index without the intent. `act` fails as OUTCOME_UNKNOWN if, and only if, the change may show on the disk.
 */
export async function withIntent(tree: Tree, planned: Intent, act: () => Promise<void>): Promise<void> {
  const { tables } = tree.index;
  const intent = await recordIntent(tree, planned);
  try {
    await act();
  } catch (error) {
    await cleanUp(tree, intent, systemCode(error) === 'OUTCOME_UNKNOWN').catch(() => tree.markStale());
    throw error;
  }
  // What was staged has its proper name by now. Only what was removed or overwritten is left.
  if (intent.litter.length > 0 && (intent.source ?? intent.aside) !== undefined) await sweep(tree, intent);
  else tables.deleteIntent(intent);
  await afterChange(() => tables.save());
}

async function cleanUp(tree: Tree, intent: Intent, mayHaveHappened: boolean): Promise<void> {
  // The change may have failed because a disk went away. The next load decides what can be settled without it.
  if (intent.bases !== undefined && isAnyAway(await recognizeBases(tree, intent))) {
    tree.markStale();
    return;
  }
  await restoreTarget(tree, intent);
  if (mayHaveHappened) {
    await syncNames(tree, intent);
    await tree.view.run('exclusive', () => followDisk(tree, intent));
  }
  await sweep(tree, intent);
  await tree.index.tables.save();
}
