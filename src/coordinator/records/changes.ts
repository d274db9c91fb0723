import { ByteWriter } from '../../protocol/byte-writer.js';
import { toPayload } from '../../protocol/frame.js';
import { isFullBatch, listRecord, type RecordBatch } from '../../protocol/records/batch.js';
import { RecordOp, type EncodedLayout, type RecordOperation } from '../../protocol/records/operations.js';
import type { Parts } from '../engine/parts.js';
import type { ShardClient } from '../engine/shard-client.js';

/** What becomes of one record. */
export interface RecordChange {
  number: number;
  /** No record has had the number. */
  isNew: boolean;
  /** It is needed only where values are unique. */
  before?: Buffer | undefined;
  /** Absent if the record is removed. */
  after?: Buffer | undefined;
  /** The versions between those two, oldest first. They are written only for watchers, and get no index entries. */
  between?: Buffer[] | undefined;
}

const list = new ByteWriter();

/** Records go round the shards in turn. */
export function shardOf(shards: readonly ShardClient[], number: number): ShardClient {
  return shards[number % shards.length];
}

export function bytesOf(changes: readonly RecordChange[]): number {
  let bytes = 0;
  for (const { after, between } of changes)
    bytes += (after?.length ?? 0) + (between?.reduce((total, { length }) => total + length, 0) ?? 0);
  return bytes;
}

/** Adds new records, with the numbers from `first` on, to a commit. It looks at none of them. */
export function addBatch(
  parts: Parts,
  shards: readonly ShardClient[],
  layout: EncodedLayout,
  first: number,
  batch: RecordBatch,
): void {
  for (const [offset, stripe] of batch.stripes.entries()) {
    const operation = { type: RecordOp.Insert, layout, base: first, data: toPayload(stripe) };
    parts.add(shardOf(shards, first + offset), operation, stripe.length);
  }
}

/** Adds changes to a commit, one at most for each record. Their unique values are not part of this. */
export function addChanges(
  parts: Parts,
  shards: readonly ShardClient[],
  layout: EncodedLayout,
  changes: readonly RecordChange[],
): void {
  if (changes.length === 1) {
    addList(parts, shards, layout, changes);
    return;
  }
  const groups = new Map<number, RecordChange[]>();
  for (const change of changes) {
    const group = 256 * (change.number % shards.length) + typeOf(change);
    if (groups.get(group)?.push(change) === undefined) groups.set(group, [change]);
  }
  for (const group of groups.values()) addList(parts, shards, layout, group);
}

/** For changes of one type on one shard. */
function addList(
  parts: Parts,
  shards: readonly ShardClient[],
  layout: EncodedLayout,
  changes: readonly RecordChange[],
): void {
  const shard = shardOf(shards, changes[0].number);
  const type = typeOf(changes[0]);
  let items = 0;
  let bytes = 0;
  for (const change of changes) {
    listRecord(list, change.number, change.after);
    bytes += change.after?.length ?? 0;
    if (change !== changes.at(-1) && !isFullBatch(++items, bytes)) continue;
    parts.add(shard, { type, layout, base: 0, data: toPayload(list.take()) }, bytes);
    items = bytes = 0;
  }
}

function typeOf({ isNew, after }: RecordChange): RecordOperation<unknown>['type'] {
  return isNew ? RecordOp.Insert : after === undefined ? RecordOp.Remove : RecordOp.Replace;
}
