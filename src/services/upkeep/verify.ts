import { Progress } from '../../coordinator/progress.js';
import { auditCollection } from '../../coordinator/records/audit.js';
import type { Oversight } from '../../protocol/link/handles.js';
import type { VerifyReport } from '../../protocol/link/upkeep.js';
import { shardFolder } from '../../protocol/shard-api.js';
import type { Stop } from '../../protocol/stop.js';
import { ownersOf, toProblem } from './problems.js';
import { readStats } from './stats.js';
import type { StoreParts } from './store-parts.js';
import { inspectShards } from './tasks.js';
import { join } from 'node:path';

export async function verify(
  { engine, names, trees }: StoreParts,
  onProgress: Oversight['onProgress'],
  stop: Stop,
): Promise<VerifyReport> {
  const { shards, path, settings } = engine;
  const usage = (await readStats(engine)).shards;
  const progress = new Progress(
    usage.reduce((total, { usedBytes }) => total + usedBytes, 0),
    onProgress,
  );
  progress.advance(0, 0);
  const damage = [
    await shards[0].call((api) => api.checkDirectory(path, settings.manifest.storeId)),
    ...(await inspectShards(shards, undefined, stop, (bytes) => progress.advance(bytes, 0))),
  ].flat();
  const descriptions = await names.catalog.describeAll();
  const owners = ownersOf(descriptions);
  const problems = damage.map((each) => toProblem(each, owners));

  // An index cannot be compared with records or rows that cannot be read.
  const unreadable = new Set(damage.map(({ entry }) => owners.get(entry?.table ?? -1)?.name));
  // A damaged sorted file may stop a read of any table in it.
  const isAllReadable = !damage.some(({ isInTables }) => isInTables);
  for (const [name, { kind }] of descriptions) {
    if (kind !== 'collection' || unreadable.has(name) || !isAllReadable) continue;
    await names.withRecords(name, (records) =>
      auditCollection(records, 'report', stop, ({ cell, number, problem }) => {
        const file = join(path, shardFolder(cell.shard.index));
        problems.push({ file, message: `An index ${problem}. Run recover.`, key: `${name}/${number}` });
      }),
    );
  }
  const treesAreReadable =
    isAllReadable && [...unreadable].every((name) => descriptions.get(name ?? '')?.kind !== 'fileTree');
  const found = [...problems, ...(treesAreReadable ? await trees.verify(stop) : [])];
  return { ok: found.length === 0, checkedBytes: progress.finish(), problems: found };
}
