import { ignore } from '../../protocol/errors.js';
import type { FrameReader, FrameWriter } from '../../protocol/frame.js';
import { EVERYTHING, successor } from '../../protocol/tables/keys.js';
import { NOW, TableQuery } from '../../protocol/tables/operations.js';
import { readPage, writeScanRequest, type Row, type ScanRequest } from '../../protocol/tables/scans.js';
import { readTime } from '../../protocol/tables/ttl.js';
import type { ShardClient } from '../engine/shard-client.js';
import { Moment } from './moment.js';
import { mergePages, type FetchPage } from './pages.js';

const FIRST_PAGE_ROWS = 512;

/** Told of the time at which a shard's answer may cease to be true with no write. The answer waits for it. */
export type OnDeadline = (shard: ShardClient, deadline: number) => Promise<void>;

export interface Scan extends Partial<Omit<ScanRequest, 'opensSnapshot'>> {
  table: number;
  withValues: boolean;
  /** By default the scan takes one of its own. */
  snapshot?: number;
  onDeadline?: OnDeadline | undefined;
}

/** For an answer that ends with the earliest deadline of the keys in it. */
function ask<Value>(
  shard: ShardClient,
  type: number,
  write: (frame: FrameWriter) => void,
  read: (reply: FrameReader) => Value,
  onDeadline: OnDeadline | undefined,
): Promise<Value> {
  let deadline = Infinity;
  const answer = shard.query(type, write, (reply) => {
    const value = read(reply);
    deadline = readTime(reply);
    return value;
  });
  if (onDeadline === undefined) return answer;
  return answer.then((value) =>
    deadline === Infinity ? value : onDeadline(shard, deadline).then(() => value),
  );
}

/**
 * Yields the rows that a table has at one moment, by default all in ascending order, a batch at a time.
 * A batch may be empty. `check` runs before each step, and ends the scan by throwing.
 */
export function scanTable(
  shards: readonly ShardClient[],
  scan: Scan,
  check: () => void = ignore,
): AsyncGenerator<Row[]> {
  const { table, withValues, range: whole = EVERYTHING, reverse = false } = scan;
  const { snapshot = NOW, pageRows = FIRST_PAGE_ROWS, limit = Infinity } = scan;
  const own = snapshot === NOW ? new Moment() : undefined;
  const fetch: FetchPage = (shard, frontier, pageRows, limit) => {
    const { from, to } = whole;
    const isFirst = frontier === undefined;
    const range = isFirst ? whole : reverse ? { from, to: frontier } : { from: successor(frontier), to };
    const write = (frame: FrameWriter): void => {
      frame.u64(own?.id ?? snapshot);
      writeScanRequest(frame, {
        table,
        range,
        reverse,
        limit,
        pageRows,
        withValues,
        opensSnapshot: isFirst && own !== undefined,
      });
    };
    return ask(shard, TableQuery.Scan, write, readPage, scan.onDeadline);
  };
  return mergePages(shards, {
    fetch,
    reverse,
    limit,
    pageRows,
    check,
    onStarted: (unfinished) => own?.holdOn(unfinished),
    onEnd: () => own?.close(),
  });
}

/** All shards are asked in one synchronous step. */
export async function countKeys(
  shards: readonly ShardClient[],
  table: number,
  snapshot = NOW,
  onDeadline?: OnDeadline,
): Promise<number> {
  const write = (frame: FrameWriter): void => {
    frame.u64(snapshot);
    frame.u32(table);
  };
  const counts = await Promise.all(
    shards.map((shard) => ask(shard, TableQuery.Count, write, (reply) => reply.u64(), onDeadline)),
  );
  return counts.reduce((total, count) => total + count);
}
