import { corrupted } from '../../protocol/errors.js';
import type { RecoveredShard } from '../../protocol/shard-api.js';

/**
 * For each shard, the transactions in doubt that commit, with a group of their decider that is known
 * to be durable. A prepared transaction commits if its decision exists, and aborts otherwise.
 */
export function settleInDoubt(shards: readonly RecoveredShard[]): Map<number, number>[] {
  const decisions = new Map<number, number>();
  for (const [index, { walPath, lastGroup, decided }] of shards.entries()) {
    // A decision lost to damage at the very end of a WAL would pass for a torn write, and so for an abort.
    const witnessed = Math.max(...shards.map(({ witnessedGroups }) => witnessedGroups[index]));
    if (witnessed > lastGroup) {
      throw corrupted(
        walPath,
        `it ends at commit group ${lastGroup}, yet group ${witnessed} decided a batch`,
      );
    }
    for (const transaction of decided) decisions.set(transaction, lastGroup);
  }

  return shards.map(({ inDoubt }) => {
    const committed = new Map<number, number>();
    for (const transaction of inDoubt) {
      const group = decisions.get(transaction);
      if (group !== undefined) committed.set(transaction, group);
    }
    return committed;
  });
}
