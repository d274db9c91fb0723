import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import type { RecoveredShard, StoreSettings } from '../../protocol/settings.js';
import { QUARANTINE_FOLDER } from '../../protocol/shard-api.js';
import type { SalvageReport } from '../../protocol/upkeep-api.js';
import type { Crew } from './crew.js';
import { findCommitted, witnessedGroup } from './in-doubt.js';

/** A folder for one recovery. It is created only if something is set aside. */
export function newQuarantine(storePath: string): string {
  const time = new Date().toISOString().replaceAll(/[-:]|\.\d+/g, '');
  return join(storePath, QUARANTINE_FOLDER, `${time}-${randomBytes(3).toString('hex')}`);
}

/** Makes the files of a locked store, whose shards are closed, fit to open. */
export async function salvageFiles(
  crew: Crew,
  store: StoreSettings,
  quarantine: string,
): Promise<SalvageReport> {
  const first = await crew.shards[0].control((api) =>
    api.salvageDirectory(store.path, store.manifest, quarantine),
  );
  const states = await survey(crew, store, []);
  const committed = findCommitted(states);
  const reports = await crew.controlAll((api, shard) =>
    api.salvage({
      settings: { ...store, shard },
      quarantine,
      committed: committed[shard],
      witnessedGroup: witnessedGroup(states, shard),
    }),
  );
  return {
    lost: [first, ...reports].flatMap(({ lost }) => lost),
    lostPages: reports.flatMap(({ lostPages }) => lostPages),
    quarantinedFiles: [first, ...reports].flatMap(({ quarantinedFiles }) => quarantinedFiles),
  };
}

/** A damaged last group is corrected only once another shard vouches for it. It may hold prepares, and vouch in its turn. */
async function survey(crew: Crew, store: StoreSettings, before: RecoveredShard[]): Promise<RecoveredShard[]> {
  const states = await crew.controlAll((api, shard) =>
    api.survey({ ...store, shard }, witnessedGroup(before, shard)),
  );
  const hasMore = ({ lastGroup }: RecoveredShard, shard: number): boolean =>
    witnessedGroup(states, shard) > Math.max(lastGroup, witnessedGroup(before, shard));
  return states.some(hasMore) ? survey(crew, store, states) : states;
}
