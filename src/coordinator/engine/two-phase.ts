import { ignore, type ShardkeepError } from '../../protocol/errors.js';
import type { FrameReader, FrameWriter } from '../../protocol/frame.js';
import { Request } from '../../protocol/messages.js';
import { readResults, writeOperations, type Operation, type Result } from '../../protocol/operations.js';
import { allOrFirstFailure } from './all-or-first-failure.js';
import type { ShardClient } from './shard-client.js';

/** Applying this many changes takes longer than waking their shard. */
const MIN_HURRIED_COUNT = 64;

/** What one shard does in a commit. */
export interface Part {
  shard: ShardClient;
  operations: Operation[];
  /** The size of the operations' values. */
  bytes: number;
  /** How many changes there are, if an operation stands for several. */
  count?: number;
}

/** Commits on all shards or on none. Returns each part's results. */
export async function commitInTwoPhases(transaction: number, parts: readonly Part[]): Promise<Result[][]> {
  const shards = parts.map(({ shard }) => shard);
  // The decider logs its part once, in the decision, so the first phase has the least to sync.
  const decider = parts.reduce((largest, part) => (part.bytes >= largest.bytes ? part : largest)).shard;

  let results: Result[][];
  try {
    // All parts leave in one synchronous step, so every shard sees transactions in the same order.
    results = await allOrFirstFailure(parts.map((part) => prepare(transaction, decider, part)));
  } catch (error) {
    for (const shard of shards) shard.notify(Request.Abort, transaction);
    throw error;
  }

  // The commit point.
  let decisionGroup: number;
  try {
    decisionGroup = await decider.request(Request.Decide, (frame) => frame.u64(transaction), readGroup);
  } catch (error) {
    const mayBeOnDisk = (error as ShardkeepError).code === 'OUTCOME_UNKNOWN';
    for (const shard of shards) shard.notify(mayBeOnDisk ? Request.Strand : Request.Abort, transaction);
    throw error;
  }

  // One step again: any read is ahead of the publish on every shard, or behind it on every shard.
  const recorded = shards.map((shard) => publish(transaction, decisionGroup, shard));
  // The shards apply a large batch while its caller makes the next.
  for (const { shard, operations, count = operations.length } of parts)
    if (count >= MIN_HURRIED_COUNT) shard.connection.flush();
  // If a shard fails to record the outcome, the decision stays for the next opening.
  Promise.all(recorded).then(() => decider.notify(Request.Forget, transaction), ignore);
  return results;
}

function prepare(transaction: number, decider: ShardClient, { shard, operations }: Part): Promise<Result[]> {
  const write = (frame: FrameWriter): void => {
    frame.u64(transaction);
    frame.u8(decider.index);
    writeOperations(frame, operations);
  };
  return shard.request(Request.Prepare, write, readResults);
}

function publish(transaction: number, decisionGroup: number, shard: ShardClient): Promise<void> {
  const write = (frame: FrameWriter): void => {
    frame.u64(transaction);
    frame.u64(decisionGroup);
  };
  return shard.request(Request.Publish, write, ignore);
}

function readGroup(reply: FrameReader): number {
  return reply.u64();
}
