import { corrupted } from '../../protocol/errors.js';
import { Request } from '../../protocol/messages.js';
import type { Committed, RecoveredShard } from '../../protocol/settings.js';
import type { ShardClient } from './shard-client.js';

/** By shard. One that is down has none, and is the peer of no shard that is being settled. */
type States = readonly (RecoveredShard | undefined)[];

/** The highest of a shard's groups that any shard knows to have been durable. */
export function witnessedGroup(states: States, shard: number): number {
  return Math.max(0, ...states.map((state) => state?.witnessedGroups[shard] ?? 0));
}

function isRemembered(states: States, transaction: number): boolean {
  return states.some((state) => state?.committed.has(transaction));
}

/** By shard. A transaction has committed if any shard says so, or if every shard that takes part has its prepare. */
export function findCommitted(states: States): Committed[] {
  return states.map((state) => {
    const committed = new Map<number, number[]>();
    for (const [transaction, peers] of state?.inDoubt ?? []) {
      if (isRemembered(states, transaction) || peers.every((peer) => states[peer]?.inDoubt.has(transaction)))
        committed.set(
          transaction,
          peers.map((peer) => states[peer]?.lastGroup ?? 0),
        );
    }
    return committed;
  });
}

export function settleInDoubt(states: States): Committed[] {
  for (const [index, state] of states.entries()) {
    // A prepare lost to damage at the very end of a WAL would pass for a torn write, and so for an abort.
    const witnessed = witnessedGroup(states, index);
    if (state === undefined || witnessed <= state.lastGroup) continue;
    throw corrupted(
      state.walPath,
      `it ends at commit group ${state.lastGroup}, yet group ${witnessed} held its part of a batch`,
    );
  }
  return findCommitted(states);
}

/** Comes after the shards have resumed. One that has failed or is read-only has not logged its outcomes, and will ask again. */
export function forgetOutcomes(
  shards: readonly ShardClient[],
  states: States,
  { readOnly }: { readOnly: boolean },
): void {
  if (readOnly || shards.some(({ failure }) => failure !== undefined)) return;
  for (const shard of shards) {
    for (const transaction of states[shard.index]?.committed ?? []) shard.notify(Request.Forget, transaction);
  }
}

/** The other shards that must be reloaded too: those whose files may hold a prepare that is asked about, and those that ask about one. */
export function entangledShards(
  shards: readonly ShardClient[],
  states: ReadonlyMap<ShardClient, RecoveredShard>,
  reloading: ReadonlySet<ShardClient>,
): ShardClient[] {
  const entangled = new Set<ShardClient>();
  const known = [...states.values()];
  for (const [shard, { inDoubt }] of states) {
    const unsettled = [...inDoubt].filter(([transaction]) => !isRemembered(known, transaction));
    for (const peer of unsettled.flatMap(([, peers]) => peers.map((index) => shards[index]))) {
      if (reloading.has(shard) && peer.failure !== undefined) entangled.add(peer);
      if (reloading.has(peer)) entangled.add(shard);
    }
  }
  return [...entangled].filter((shard) => !reloading.has(shard));
}
