import type { BlockKey } from '../../protocol/blocks/block-key.js';
import { BlockOp } from '../../protocol/blocks/operations.js';
import { ShardkeepError } from '../../protocol/errors.js';
import { KIB, MAX_CALL_BYTES } from '../../protocol/limits.js';
import type { Engine } from '../engine/engine.js';
import type { ShardClient } from '../engine/shard-client.js';
import type { Part } from '../engine/two-phase.js';
import { checkFields, checkItemCount, checkList, toBytes, toPayload, type Bytes } from '../input.js';
import { locate } from './keys.js';
import type { Placement } from './placement.js';

/** Changes that happen together or not at all. */
export interface Batch {
  /** The contents of new blocks, whose keys come back in this order. */
  writes?: readonly Bytes[];
  /** Keys to give up. One that is unknown or freed already counts for 0 bytes. */
  frees?: readonly BlockKey[];
}

/** What a batch did. */
export interface BatchResult {
  /** In the order of `writes`. */
  keys: BlockKey[];
  /** In whole chunks. */
  freedBytes: number;
}

/** Up to this many bytes of a batch stay on one shard: sharing them out would not pay for a second phase. */
const SHARE_BYTES = 256 * KIB;

export function checkValueBytes(name: string, bytes: number): void {
  if (bytes <= MAX_CALL_BYTES) return;
  throw new ShardkeepError(
    'TOO_LARGE',
    `${name} may hold at most 1 GiB, not ${bytes} bytes. Use writeStream.`,
  );
}

export async function commitBatch(engine: Engine, placement: Placement, batch: Batch): Promise<BatchResult> {
  const { writes = [], frees = [] } = checkFields('batch', batch, ['writes', 'frees']);
  const count = checkList('writes', writes).length + checkList('frees', frees).length;
  checkItemCount('A batch', count);
  // `Array.from` visits the holes of a sparse array, which `map` would skip.
  const values = Array.from(writes, (data) => toBytes('Each of writes', data));
  const addresses = Array.from(frees, (key) => locate(key, engine.shards.length));
  const bytes = values.reduce((total, value) => total + value.length, 0);
  checkValueBytes('A batch', bytes);
  engine.checkWritable();
  engine.coordinator.backlog.check(bytes, count);

  const parts: Part[] = [];
  const partOf = (shard: ShardClient): Part => {
    if (!parts.some((part) => part.shard === shard)) parts.push({ shard, operations: [], bytes: 0 });
    return parts.find((part) => part.shard === shard) as Part;
  };
  for (const id of addresses) {
    if (id !== undefined) partOf(engine.shards[id.shard]).operations.push({ type: BlockOp.Free, id });
  }

  // Small writes go where the frees already are, so that they add no shard to the commit.
  const candidates =
    parts.length > 0 && bytes <= SHARE_BYTES ? parts.map(({ shard }) => shard) : engine.shards;
  const places: { part: Part; index: number }[] = [];
  for (const share of splitIntoShares(values)) {
    const part = partOf(placement.choose(share.bytes, candidates));
    part.bytes += share.bytes;
    for (const value of share.values) {
      places.push({ part, index: part.operations.push({ type: BlockOp.Write, data: toPayload(value) }) - 1 });
    }
  }

  const results = await engine.coordinator.commit(parts);
  let freedBytes = 0;
  for (const [index, { shard }] of parts.entries()) {
    const freed = results[index].reduce<number>(
      (total, result) => total + (typeof result === 'number' ? result : 0),
      0,
    );
    placement.freed(shard, freed);
    freedBytes += freed;
  }
  return {
    keys: places.map(({ part, index }) => results[parts.indexOf(part)][index] as BlockKey),
    freedBytes,
  };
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
