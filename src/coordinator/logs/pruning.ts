import { ignore, ShardkeepError, systemCode } from '../../protocol/errors.js';
import type { LogIndex } from '../../protocol/logs/log-api.js';
import { LogOp, type LogPlace, type PruningType } from '../../protocol/logs/operations.js';
import type { Fence } from '../engine/fence.js';
import { noteCut, type CutNote } from './cuts.js';
import type { OpenLog } from './open-log.js';
import { readBytes } from './reads.js';

/** Removes one end of a file. Returns the bytes removed. */
export function trim(
  log: OpenLog,
  side: 'start' | 'end',
  { index, position }: LogPlace,
  expected: Buffer,
): Promise<number> {
  return withFile(log, index, async (file, fence) => {
    const refuse = (problem: string): ShardkeepError =>
      new ShardkeepError(
        'INVALID_TRIM',
        `Index ${index} holds positions ${file.start} to ${file.end}, and ${problem}. Nothing was changed.`,
      );
    const removed = side === 'start' ? position - file.start : file.end - position;
    if (removed <= 0 || removed > file.end - file.start)
      throw refuse(`cannot lose its ${side} at ${position}`);
    if (expected.length > 0) {
      const size = expected.length;
      const location = { index, position: side === 'start' ? position - size : position, size };
      const found = size > removed ? undefined : await readBytes(log, location);
      if (found?.equals(expected) !== true)
        throw refuse(`the bytes to remove at ${position} are not the expected ones`);
    }

    if (removed === file.end - file.start) return fence.pass(() => drop(log, file));
    if (side === 'start') await log.shard.call((api) => api.copyLogEnd(log.id, { index, position }));
    const place = { index, position };
    const note = side === 'end' && log.engine.options.shared ? await noteCut(log, place) : undefined;
    await fence.pass(() => commit(log, side === 'start' ? LogOp.CutStart : LogOp.CutEnd, place, note));
    return removed;
  });
}

export function dropFile(log: OpenLog, index: number): Promise<number> {
  return withFile(log, index, (file, fence) => fence.pass(() => drop(log, file)));
}

/** Runs `prune` once all earlier appends are durable, while later ones wait. */
function withFile(
  log: OpenLog,
  index: number,
  prune: (file: LogIndex, fence: Fence) => Promise<number>,
): Promise<number> {
  const { engine, named, shard, id } = log;
  return engine.calls.accept(() =>
    named.withAccess('exclusive', async () => {
      await log.flushSent();
      const fence = await engine.openFence([shard]);
      const file = (await shard.call((api) => api.logFiles(id, index))).at(0);
      if (file !== undefined) return engine.pruning.run('shared', () => prune(file, fence));
      throw new ShardkeepError('NOT_FOUND', `The log ${JSON.stringify(named.name)} has no index ${index}.`);
    }),
  );
}

async function drop(log: OpenLog, { index, start, end }: LogIndex): Promise<number> {
  await commit(log, LogOp.DropFile, { index, position: 0 });
  log.listeners.hear('indexDrop', { index, size: end - start, timestamp: Date.now() });
  return end - start;
}

async function commit(log: OpenLog, type: PruningType, from: LogPlace, note?: CutNote): Promise<void> {
  const { engine, shard, id } = log;
  const reused = type === LogOp.CutEnd ? { from, lastIndex: from.index } : undefined;
  try {
    await engine.coordinator.commitOn(shard, { type, log: id, ...from }, ...(note?.operations ?? []));
  } catch (error) {
    if (systemCode(error) === 'OUTCOME_UNKNOWN') log.doubts.push(reused);
    throw error;
  }
  log.listeners.pruned(reused && { ...reused, cut: note?.number });
  await shard.call((api) => api.awaitRemovals()).catch(ignore);
}
