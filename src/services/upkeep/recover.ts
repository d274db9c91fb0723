import type { DataFileSelection } from '../../coordinator/blocks/data-files.js';
import type { Engine } from '../../coordinator/engine/engine.js';
import type { ShardClient } from '../../coordinator/engine/shard-client.js';
import { auditCollection } from '../../coordinator/records/audit.js';
import type { RecordSet } from '../../coordinator/records/record-set.js';
import type { Description } from '../../coordinator/tables/description.js';
import { isConflict } from '../../coordinator/transactions/attempt.js';
import { decodeKey, type BlockAddress } from '../../protocol/blocks/block-key.js';
import { BlockOp } from '../../protocol/blocks/operations.js';
import { LogOp } from '../../protocol/logs/operations.js';
import type { Operation } from '../../protocol/operations.js';
import type { Stop } from '../../protocol/stop.js';
import { TableOp } from '../../protocol/tables/operations.js';
import type { Damage, Problem, RecoveryReport, SalvageReport } from '../../protocol/upkeep-api.js';
import type { FileTrees } from '../file-trees/file-trees.js';
import { nameOrphans } from './orphans.js';
import { ownersOf, toProblem } from './problems.js';
import type { StoreParts } from './store-parts.js';
import { inspectShards } from './tasks.js';

const REMOVALS_AT_A_TIME = 1000;

/** Finishes a recovery, on shards whose files have been made fit to open: gives up each value that is damaged. */
export async function dropDamaged(
  { engine, names, trees }: StoreParts,
  salvaged: SalvageReport & { quarantine: string },
  stop: Stop,
  only?: DataFileSelection,
): Promise<RecoveryReport> {
  let { lost, quarantinedFiles } = salvaged;
  const hasLostCommits = lost.length > 0;
  if (hasLostCommits) await names.catalog.rewrite();
  lost = lost.concat(await nameOrphans(engine, names.catalog));
  const descriptions = await names.catalog.describeAll();
  const owners = ownersOf(descriptions);
  const hasLostPages = salvaged.lostPages.length > 0;
  // An index is made again from its records.
  const isIndex = ({ range }: Damage): boolean => {
    const owner = owners.get(range?.table ?? -1)?.description;
    return owner?.kind === 'collection' && owner.tables[0] !== range?.table;
  };
  lost = lost.concat(
    salvaged.lostPages.filter((page) => !isIndex(page)).map((page) => toProblem(page, owners)),
  );

  const shards = only?.shards ?? engine.shards;
  for (const [index, damage] of (await inspectShards(shards, only?.file, stop)).entries()) {
    if (damage.length === 0) continue;
    const shard = shards[index];
    quarantinedFiles = quarantinedFiles.concat(
      await shard.call((api) => api.setAside(salvaged.quarantine, damage)),
    );
    lost = lost.concat((await giveUp(engine, shard, damage, stop)).map((each) => toProblem(each, owners)));
  }

  if (only === undefined) lost = lost.concat(await trees.verify(stop));
  if (lost.length > 0) await reindexTrees(trees, descriptions, stop);
  // All of them, since an earlier recovery may have been cut short after it removed their records.
  for (const [name, { kind }] of only === undefined || hasLostCommits || hasLostPages ? descriptions : []) {
    if (kind !== 'collection') continue;
    await names.withRecords(name, async (records) => {
      if (hasLostCommits) lost = lost.concat(await keepBulkInsert(records));
      await auditCollection(records, 'repair', stop);
    });
  }
  if (hasLostCommits || hasLostPages) await engine.shards[0].call((api) => api.endRecovery(engine.path));
  return { lost, quarantinedFiles };
}

/** The commit that finished it may be among the lost, and then undoing it would take every later record too. */
function keepBulkInsert(records: RecordSet): Promise<Problem[]> {
  return records.withAccess('exclusive', async () => {
    const { description, name, engine } = records;
    if (description.loadingFrom === null) return [];
    records.watches.note();
    await records.access.track(records.save({ ...description, loadingFrom: null }));
    const message = `The records from ${description.loadingFrom} on are kept, though they may start with part of a bulk insert that never finished.`;
    return [{ file: engine.path, message, key: name }];
  });
}

/** A tree's files are the truth, so its index is put right from them. One whose directory is gone keeps its index. */
async function reindexTrees(
  trees: FileTrees,
  descriptions: Map<string, Description>,
  stop: Stop,
): Promise<void> {
  trees.invalidate();
  for (const [name, { kind }] of descriptions)
    if (kind === 'fileTree') await trees.open(name, undefined, stop);
}

/** Returns what has been given up. A key that was written again meanwhile has not. */
async function giveUp(engine: Engine, shard: ShardClient, damage: Damage[], stop: Stop): Promise<Damage[]> {
  const remove = async (each: Damage): Promise<Damage[]> => {
    try {
      await engine.coordinator.commitOn(shard, ...removalOf(each));
      return [each];
    } catch (error) {
      if (!isConflict(error)) throw error;
      return [];
    }
  };
  const values = damage.filter(({ block, entry }) => (block ?? entry) !== undefined);
  const removed: Damage[][] = [];
  for (let start = 0; start < values.length; start += REMOVALS_AT_A_TIME) {
    stop.throwIfAborted();
    removed.push(...(await Promise.all(values.slice(start, start + REMOVALS_AT_A_TIME).map(remove))));
  }

  const holes = damage.filter(({ items }) => items !== undefined);
  for (const [file, { log, index }] of new Map(
    holes.flatMap(({ file, items }) => (items ? [[file, items] as const] : [])),
  )) {
    await engine.pruning.run('shared', async () => {
      if (await shard.call((api) => api.giveUpPieces(log, index))) return;
      const [{ start, end }] = await shard.call((api) => api.logFiles(log, index));
      await engine.coordinator.commitOn(shard, { type: LogOp.DropFile, log, index, position: 0 });
      const message = `${file} does not fit its list of pieces, and has been dropped.`;
      removed.push([{ file, message, items: { log, index, position: start, size: end - start } }]);
    });
  }
  return [...removed.flat(), ...holes];
}

function removalOf({ block, entry }: Damage): Operation[] {
  if (entry === undefined) return [{ type: BlockOp.Free, id: decodeKey(block ?? '') as BlockAddress }];
  const { table, key, version } = entry;
  return [
    { type: TableOp.Expect, table, key, version },
    { type: TableOp.Delete, table, key },
  ];
}
