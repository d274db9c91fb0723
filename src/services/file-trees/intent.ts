import { randomUUID } from 'node:crypto';
import { childPath, parentPath } from '../../protocol/file-trees/places.js';

/** A place, in a form that stays true when the store or the tree is moved. */
export interface Spot {
  /** A directory outside the tree: absolute, or relative to the store. Without it, `path` is in the tree. */
  base?: string;
  path: string;
}

/** The directory that spots with this `base` are in. Device numbers change between boots, so none is kept. */
export interface Base extends Pick<Spot, 'base'> {
  inode: number;
}

/** Where a change is about to touch the disk. It is durable before that, and is deleted once the index agrees. */
export interface Intent {
  key: string;
  /** What may go away. */
  source?: Spot;
  /** What may appear, or be replaced. */
  target?: Spot;
  /** The index that a new item at the target is to have. */
  index?: number;
  /** The directory of the tree once the source, which is the whole tree, has become the target. */
  directory?: string;
  /** Where an overwritten target waits until its replacement is in place. */
  aside?: Spot;
  /** The temporary names that the change may use. */
  litter: Spot[];
  /** What tells the directories that it names from others at their paths. */
  bases?: Base[];
  /** The store whose stream this is. A backup may hold the intent while the stream goes on. */
  storeId?: string;
}

function randomHex(): string {
  const uuid = randomUUID();
  return uuid.slice(0, 4) + uuid.slice(-12);
}

export function newIntent(fields: Omit<Intent, 'key'>): Intent {
  return { key: randomHex(), ...fields };
}

/** A new temporary name in the same folder, which is to say on the same file system. */
export function beside(spot: Spot): Spot {
  return { ...spot, path: childPath(parentPath(spot.path), `.shardkeep-${randomHex()}.tmp`) };
}
