// The openers of a shared store hear nothing between two owners. So a log's last end cuts are stored, in its table.
import type { Cut } from '../../protocol/link/logs.js';
import type { LogPlace } from '../../protocol/logs/operations.js';
import type { Operation } from '../../protocol/operations.js';
import type { RawKey } from '../../protocol/tables/keys.js';
import { TableOp } from '../../protocol/tables/operations.js';
import { scanTable } from '../tables/scan.js';
import type { OpenLog } from './open-log.js';

const KEPT_CUTS = 64;
const DIGITS = 8;

/** A cut's number, and the operations that store it. */
export interface CutNote {
  number: number;
  operations: Operation[];
}

function keyOf({ number, index, position }: Cut): RawKey {
  return [number, index, position].map((field) => field.toString(16).padStart(DIGITS, '0')).join('');
}

function cutOf(key: RawKey): Cut {
  const field = (place: number): number =>
    Number.parseInt(key.slice(place * DIGITS, (place + 1) * DIGITS), 16);
  return { number: field(0), index: field(1), position: field(2) };
}

/** Oldest first. */
export async function readCuts({ shard, id }: OpenLog): Promise<Cut[]> {
  const cuts: Cut[] = [];
  for await (const rows of scanTable([shard], { table: id, withValues: false }))
    cuts.push(...rows.map(({ key }) => cutOf(key)));
  return cuts;
}

/** The caller has the log to itself. */
export async function noteCut(log: OpenLog, place: LogPlace): Promise<CutNote> {
  const [cuts, table] = [await readCuts(log), log.id];
  const number = (cuts.at(-1)?.number ?? 0) + 1;
  const operations: Operation[] = [
    { type: TableOp.Mark, table, key: keyOf({ ...place, number }), version: 1 },
  ];
  if (cuts.length >= KEPT_CUTS) operations.push({ type: TableOp.Delete, table, key: keyOf(cuts[0]) });
  return { number, operations };
}
