import { join } from 'node:path';
import type { Engine } from '../../coordinator/engine/engine.js';
import { defaultLogOptions, type LogDescription } from '../../coordinator/logs/description.js';
import type { Catalog } from '../../coordinator/tables/catalog.js';
import type { Description, KeyspaceDescription } from '../../coordinator/tables/description.js';
import { LogOp } from '../../protocol/logs/operations.js';
import { shardFolder } from '../../protocol/shard-api.js';
import { CATALOG_TABLE } from '../../protocol/tables/operations.js';
import type { Problem } from '../../protocol/upkeep-api.js';
import { ownersOf } from './problems.js';

/**
 * Lost commits can leave data whose name is gone, and a log's name with no log. The data gets a new name,
 * so that it can be looked at and its number is not given out again, and the log starts empty.
 */
export async function nameOrphans(engine: Engine, catalog: Catalog): Promise<Problem[]> {
  const earlier = ownersOf(await catalog.describeAll());
  const contents = await engine.askAll((api) => api.contents());
  // A name that is being created or dropped at this moment is in one of the two lists.
  const owners = new Map([...earlier, ...ownersOf(await catalog.describeAll())]);
  const orphans = new Map<number, KeyspaceDescription | LogDescription>();
  const { maxFileSize } = defaultLogOptions(engine.options);
  for (const [shard, { tables, logs }] of contents.entries()) {
    for (const table of tables) {
      // Keys that all lie on one shard may not have been placed by their hashes.
      const place = orphans.has(table) ? {} : { shard };
      orphans.set(table, { kind: 'keyspace', tables: [table], keys: 'bytes', values: 'bytes', ...place });
    }
    for (const { log, ...naming } of logs)
      orphans.set(log, { kind: 'log', tables: [log], shard, maxFileSize, ...naming });
  }

  const problems: Problem[] = [];
  for (const [number, description] of orphans) {
    if (number === CATALOG_TABLE || owners.has(number)) continue;
    const name = `recovered-${number}`;
    await catalog.withName(
      name,
      description.kind,
      async (stored) => stored ?? catalog.save(name, description),
    );
    const message = `The name of some data is lost. The data is now the ${description.kind} ${JSON.stringify(name)}.`;
    problems.push({ file: join(engine.path, shardFolder(0)), message, key: name });
  }
  for (const [log, { name, description }] of earlier) {
    if (description.kind === 'log' && !orphans.has(log))
      await catalog.withName(name, 'log', (stored) => restart(engine, log, stored));
  }
  return problems;
}

async function restart(
  { coordinator, shards }: Engine,
  log: number,
  stored: Description | undefined,
): Promise<void> {
  if (stored?.tables[0] !== log) return;
  const { shard, filePrefix, filePadding } = stored as LogDescription;
  await coordinator.commitOn(shards[shard], { type: LogOp.Create, log, filePrefix, filePadding });
}
