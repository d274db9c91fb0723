// What the store's own `verify` and `backup` need from its trees.
import { basename, dirname, resolve } from 'node:path';
import type { KnownDirectory } from '../../protocol/directories.js';
import { childPath, fullPath } from '../../protocol/file-trees/places.js';
import { describeKind } from '../../protocol/file-trees/refusals.js';
import type { Kind } from '../../protocol/file-trees/steps.js';
import type { Stop } from '../../protocol/stop.js';
import type { Problem } from '../../protocol/upkeep-api.js';
import { copy, survey, type Survey } from './bulk.js';
import { descendantsOf, pathOf } from './item.js';
import { inSlices } from './slices.js';
import { StepQueue } from './step-queue.js';
import type { Tree } from './tree.js';
import { walk } from './walk.js';

/** While it lasts, no tree changes. */
export interface BackupHold {
  totalBytes: number;
  /** Durably copies every tree that is inside the store to the same place in another. */
  copyTo(destination: KnownDirectory, onBytes: (bytes: number) => void): Promise<void>;
  release(): void;
}

export async function findProblems(tree: Tree, stop: Stop): Promise<Problem[]> {
  const top = tree.place({ path: '' });
  if ((await tree.steps.run('look', { place: top })) === undefined) {
    return [{ file: top.root, message: "The tree's directory is missing.", key: tree.name }];
  }
  const problems: Problem[] = [];
  const kinds = new Map<string, Kind>();
  const unreadable: string[] = [];
  for await (const listings of walk(tree.steps, top, { stop })) {
    for (const { folder, entries, problem } of listings) {
      for (const { name, kind } of entries) kinds.set(childPath(folder, name), kind);
      if (problem === undefined || (tree.index.at(folder)?.children?.size ?? 0) === 0) continue;
      unreadable.push(folder === '' ? '' : `${folder}/`);
      problems.push({ file: fullPath({ ...top, path: folder }), message: problem, key: tree.name });
    }
  }
  await inSlices(descendantsOf(tree.index.root), (item) => {
    const { name, index, kind } = item;
    const path = pathOf(item);
    const found = kinds.get(path);
    if (found === kind || unreadable.some((folder) => path.startsWith(folder))) return;
    const message = `The index has ${describeKind(kind)} here, and the disk has ${found ? describeKind(found) : 'nothing'}. A scan brings the index up to date.`;
    problems.push({ file: fullPath({ ...top, path }), message, key: `${tree.name}/${name}#${index}` });
  });
  return problems;
}

/** `undefined` for a tree that a backup leaves out. */
export async function surveyForBackup(tree: Tree, stop: Stop): Promise<Survey | undefined> {
  const { steps } = tree;
  const place = tree.place({ path: '' });
  if (!tree.isInsideStore || (await steps.run('look', { place })) === undefined) return undefined;
  return survey(steps, { root: await steps.run('realPath', { path: place.root }), path: '' }, stop, 'skip');
}

export async function copyForBackup(
  tree: Tree,
  original: Survey,
  destination: KnownDirectory,
  stop: Stop,
  onBytes: (bytes: number) => void,
): Promise<void> {
  const steps = new StepQueue(tree.engine.jobsWith(destination));
  const directory = resolve(destination.path, tree.description.directory);
  await steps.run('ensureDirectory', { path: dirname(directory) });
  const place = { root: dirname(directory), path: basename(directory) };
  await copy(steps, original, place, stop, onBytes);
  await steps.run('syncName', { place });
}
