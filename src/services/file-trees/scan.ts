import { idOf } from '../../protocol/file-trees/ids.js';
import type { Place } from '../../protocol/file-trees/places.js';
import type { ScanReport, ScanRequest } from '../../protocol/link/file-trees.js';
import type { Stop } from '../../protocol/stop.js';
import { removeAll } from './bulk.js';
import { pathOf, type Item } from './item.js';
import { reconcile, type Finding } from './reconcile.js';
import type { Tree } from './tree.js';
import { sep } from 'node:path';

export function nativePath(item: Item): string {
  return pathOf(item).replaceAll('/', sep);
}

/** It needs no intent: a crash leaves part of what other programs did still to be found. */
export async function scan(
  tree: Tree,
  { from, policy, recursive }: ScanRequest,
  stop: Stop,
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
