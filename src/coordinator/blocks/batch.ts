import type { BlockAddress, BlockKey } from '../../protocol/blocks/block-key.js';
import { BlockOp } from '../../protocol/blocks/operations.js';
import { toPayload } from '../../protocol/frame.js';
import { KIB } from '../../protocol/limits.js';
import type { BatchResult } from '../../protocol/link/blocks.js';
import type { Operation } from '../../protocol/operations.js';
import type { Engine } from '../engine/engine.js';
import { Parts } from '../engine/parts.js';
import type { Placement } from './placement.js';

/** Up to this many bytes of a batch stay on one shard: sharing them out would not pay for a second phase. */
const SHARE_BYTES = 256 * KIB;

export async function commitBatch(
  engine: Engine,
  placement: Placement,
  values: readonly Uint8Array[],
  frees: readonly BlockAddress[],
): Promise<BatchResult> {
  const bytes = values.reduce((total, value) => total + value.length, 0);
  engine.coordinator.backlog.check(bytes, values.length + frees.length);
  const parts = new Parts();
  for (const id of frees) parts.add(engine.shards[id.shard], { type: BlockOp.Free, id });
  // Small writes go where the frees already are, so that they add no shard to the commit.
  const candidates = !parts.isEmpty && bytes <= SHARE_BYTES ? parts.shards : engine.shards;
  const positions = new Map<Operation, number>();
  for (const share of splitIntoShares(values)) {
    const shard = placement.choose(share.bytes, candidates);
    for (const value of share.values) {
      const operation = { type: BlockOp.Write, data: toPayload(value) };
      parts.add(shard, operation, value.length);
      positions.set(operation, positions.size);
    }
  }

  const outcome: BatchResult = { keys: values.map(() => ''), freedBytes: 0 };
  parts.forEachResult(await parts.commit(engine.coordinator), (operation, result, shard) => {
    if (typeof result !== 'number') {
      outcome.keys[positions.get(operation) as number] = result as BlockKey;
      return;
    }
    placement.freed(shard, result);
    outcome.freedBytes += result;
  });
  return outcome;
}

function splitIntoShares(values: readonly Uint8Array[]): { values: Uint8Array[]; bytes: number }[] {
  const shares: { values: Uint8Array[]; bytes: number }[] = [];
  for (const value of values) {
    if (shares.length === 0 || shares[shares.length - 1].bytes + value.length > SHARE_BYTES) {
      shares.push({ values: [], bytes: 0 });
    }
    const share = shares[shares.length - 1];
    share.values.push(value);
    share.bytes += value.length;
  }
  return shares;
}
