import { ignore, systemCode } from '../../protocol/errors.js';
import type { FrameReader, FrameWriter } from '../../protocol/frame.js';
import { Request, type RequestKind } from '../../protocol/messages.js';
import { writeNumbers } from '../../protocol/number-list.js';
import { readResults, writeOperations, type Operation, type Result } from '../../protocol/operations.js';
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

/** A shard's yes. Its prepare is durable, in this group of its WAL. */
interface Vote {
  group: number;
  results: Result[];
}

/** Commits on all shards or on none. Returns each part's results. */
export async function commitInTwoPhases(transaction: number, parts: readonly Part[]): Promise<Result[][]> {
  const shards = parts.map(({ shard }) => shard);
  const indexes = shards.map(({ index }) => index);

  // All parts leave in one synchronous step, so every shard sees transactions in the same order.
  const answers = await Promise.allSettled(
    parts.map((part, place) => prepare(transaction, indexes.toSpliced(place, 1), part)),
  );
  const votes = answers.flatMap((answer) => (answer.status === 'fulfilled' ? answer.value : []));
  if (votes.length < parts.length) throw giveUp(transaction, shards, answers);

  // Every prepare is durable, which is the commit point.
  // One step again: any read is ahead of the publish on every shard, or behind it on every shard.
  const groups = votes.map(({ group }) => group);
  const recorded = shards.map((shard, place) => publish(transaction, groups.toSpliced(place, 1), shard));
  // The shards apply a large batch while its caller makes the next.
  for (const { shard, operations, count = operations.length } of parts)
    if (count >= MIN_HURRIED_COUNT) shard.connection.flush();
  // If a shard fails to record the outcome, the others remember it for the next opening.
  Promise.all(recorded).then(() => notifyAll(shards, Request.Forget, transaction), ignore);
  return votes.map(({ results }) => results);
}

/** Only a shard that has surely logged nothing aborts the transaction. Otherwise every prepare may be on disk. */
function giveUp(
  transaction: number,
  shards: readonly ShardClient[],
  answers: readonly PromiseSettledResult<Vote>[],
): unknown {
  const errors = answers.flatMap((answer): unknown[] =>
    answer.status === 'rejected' ? [answer.reason] : [],
  );
  const refusal = errors.find((error) => systemCode(error) !== 'OUTCOME_UNKNOWN');
  notifyAll(shards, refusal === undefined ? Request.Strand : Request.Abort, transaction);
  return refusal ?? errors[0];
}

function notifyAll(shards: readonly ShardClient[], kind: RequestKind, transaction: number): void {
  for (const shard of shards) shard.notify(kind, transaction);
}

function prepare(transaction: number, peers: readonly number[], { shard, operations }: Part): Promise<Vote> {
  const write = (frame: FrameWriter): void => {
    frame.u64(transaction);
    writeNumbers(frame, peers);
    writeOperations(frame, operations);
  };
  return shard.request(Request.Prepare, write, readVote);
}

function publish(transaction: number, groups: readonly number[], shard: ShardClient): Promise<void> {
  const write = (frame: FrameWriter): void => {
    frame.u64(transaction);
    writeNumbers(frame, groups);
  };
  return shard.request(Request.Publish, write, ignore);
}

function readVote(reply: FrameReader): Vote {
  return { group: reply.u64(), results: readResults(reply) };
}
