import { sep } from 'node:path';
import type { Place } from '../../protocol/file-trees/places.js';
import { removeAll } from './bulk.js';
import { idOf, type ItemId, type ItemRef } from './ids.js';
import { pathOf, type Item } from './item.js';
import { reconcile, type Finding } from './reconcile.js';
import type { Tree } from './tree.js';

/** Something that another program did. `path` is relative to the tree's directory. */
export interface ExternalChange {
  /** Of a removed item, the id that it had. */
  id: ItemId;
  /** With the system's own separator. */
  path: string;
}

/** What a scan found below `scannedFrom`. */
export interface ScanReport {
  /** The `from` option, as an id. */
  scannedFrom: ItemId;
  /** If false, only the items directly in that folder were compared. */
  recursive: boolean;
  /** Under `removeNew`, what was deleted. Unless the policy is `addNew`, the ids are those that they would have had. */
  added: ExternalChange[];
  /** Gone from the disk, and now from the index, under every policy. */
  removed: ExternalChange[];
  /** Files whose size or modification time differs from the index. */
  modified: ExternalChange[];
  /** The indexed items that were found as they were. */
  unchangedCount: number;
}

/** What to scan, and what to do about it. Missing items always leave the index. */
export interface ScanOptions {
  /** Default ROOT. */
  from?: ItemRef;
  /** What becomes of new items: nothing, they are indexed, or they are deleted. Default `addNew`. */
  policy?: 'detectOnly' | 'addNew' | 'removeNew';
  /** Default true. */
  recursive?: boolean;
  /** Stops the scan. What it has indexed or deleted by then stays so. */
  signal?: AbortSignal;
}

export function nativePath(item: Item): string {
  return pathOf(item).replaceAll('/', sep);
}

/** It needs no intent: a crash leaves part of what other programs did still to be found. */
export async function scan(
  tree: Tree,
  { from, policy, recursive }: Required<Omit<ScanOptions, 'signal'>> & { from: ItemId },
  stop: AbortSignal,
): Promise<ScanReport> {
  const top = tree.index.get(from, 'directory');
  const report: ScanReport = {
    scannedFrom: from,
    recursive,
    added: [],
    removed: [],
    modified: [],
    unchangedCount: 0,
  };
  const intruders: Place[] = [];
  const onFinding = (finding: Finding, item: Item): void => {
    if (finding === 'unchanged') {
      if (item !== top) report.unchangedCount++;
      return;
    }
    report[finding].push({ id: idOf(item), path: nativePath(item) });
    if (finding === 'added' && policy === 'removeNew' && item.parent?.isListed)
      intruders.push(tree.placeOf(item));
  };
  try {
    const options = {
      adds: policy === 'addNew',
      restamps: policy !== 'detectOnly',
      recursive,
      stop,
      onFinding,
    };
    await reconcile(tree, pathOf(top), options);
    await removeAll(tree.steps, intruders, stop);
  } finally {
    await tree.index.tables.save();
  }
  return report;
}
