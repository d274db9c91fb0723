// Tells whether the directories that an intent names are there. A disk that is not mounted looks like absent files.
import { isAbsolute } from 'node:path';
import type { Likeness } from '../../protocol/file-trees/steps.js';
import type { Base, Intent, Spot } from './intent.js';
import type { ItemIndex } from './item-index.js';
import type { TreeState } from './tree-state.js';

/** By `Spot.base`. */
export type Likenesses = Map<string | undefined, Likeness>;

function spotsOf({ source, target, litter }: Intent): Spot[] {
  return [source, target, ...litter].filter((spot) => spot !== undefined);
}

function basesOf(intent: Intent): (string | undefined)[] {
  return [...new Set(spotsOf(intent).map(({ base }) => base))];
}

/** The inode that each loaded index last found at its tree's own directory. */
const ownInodes = new WeakMap<ItemIndex, { directory: string; inode: number | undefined }>();

export async function withBases(tree: TreeState, intent: Intent): Promise<Intent> {
  // A change that only writes or adds in the tree is frequent, and is spared a look of its own.
  const isPlain = intent.source === undefined && intent.target?.base === undefined;
  const bases: Base[] = [];
  for (const base of basesOf(intent)) {
    const directory = base ?? tree.description.directory;
    // What is inside the store goes with every copy of it, and gets another inode there.
    if (!isAbsolute(directory)) continue;
    const named = base === undefined ? {} : { base };
    const known = ownInodes.get(tree.index);
    let inode = isPlain && known?.directory === directory ? known.inode : undefined;
    inode ??= (await tree.steps.run('look', { place: tree.place({ ...named, path: '' }) }))?.inode;
    if (base === undefined) ownInodes.set(tree.index, { directory, inode });
    if (inode !== undefined) bases.push({ ...named, inode });
  }
  return bases.length === 0 ? intent : { ...intent, bases };
}

export async function recognizeBases(tree: TreeState, intent: Intent): Promise<Likenesses> {
  const found: Likenesses = new Map();
  for (const base of basesOf(intent)) {
    const spots = spotsOf(intent).filter((spot) => spot.base === base);
    const likeness = await tree.steps.run('recognize', {
      root: tree.place(spots[0]).root,
      inode: intent.bases?.find((recorded) => recorded.base === base)?.inode,
      signs: base === undefined ? [''] : spots.map(({ path }) => path),
    });
    found.set(base, likeness);
  }
  return found;
}

export function isAway(likeness: Likeness | undefined): boolean {
  return likeness === 'missing' || likeness === 'other';
}

export function isAnyAway(found: Likenesses): boolean {
  return [...found.values()].some(isAway);
}
