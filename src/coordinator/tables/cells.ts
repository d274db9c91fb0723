import type { FrameReader, FrameWriter } from '../../protocol/frame.js';
import type { Reading } from '../../protocol/link/keyspaces.js';
import { hashKey, type RawKey } from '../../protocol/tables/keys.js';
import { NOW, TableQuery, Wanted, writeKey } from '../../protocol/tables/operations.js';
import { copyReadings, readReading, readReadings, type PackedKeys } from '../../protocol/tables/readings.js';
import { readTime } from '../../protocol/tables/ttl.js';
import type { Engine } from '../engine/engine.js';
import type { ShardClient } from '../engine/shard-client.js';

/** One key of one table, on the shard that holds it. */
export interface Cell {
  shard: ShardClient;
  table: number;
  key: RawKey;
}

export function hashedCell({ shards }: Engine, table: number, key: RawKey): Cell {
  return { shard: shards[hashKey(key) % shards.length], table, key };
}

export function idOf({ table, key }: Pick<Cell, 'table' | 'key'>): string {
  return `${table} ${key}`;
}

const FLAGS = {
  presence: 0,
  values: Wanted.Values,
  versions: Wanted.Versions,
  everything: Wanted.Values | Wanted.Versions | Wanted.Staleness,
};

/** Unless versions are asked for, they tell only a mark's number, and whether a key is there. */
type Wish = keyof typeof FLAGS;

export function readCell(cell: Cell, wanted: Wish, snapshot = NOW): Promise<Reading> {
  return query(cell.shard, [cell], wanted, snapshot, readReading);
}

/** `Infinity` for a key that is permanent, and `undefined` for one that is absent. */
export function readTimeLeft({ shard, table, key }: Cell, snapshot: number): Promise<number | undefined> {
  const write = (frame: FrameWriter): void => {
    frame.u64(snapshot);
    frame.u32(table);
    writeKey(frame, key);
  };
  return shard.query(TableQuery.TimeLeft, write, (reply) => readTime(reply) || undefined);
}

/** One consistent view: each shard gets one request, and all are sent in one synchronous step. */
export async function readCells(cells: readonly Cell[], wanted: Wish, snapshot = NOW): Promise<Reading[]> {
  const readings = new Array<Reading>(cells.length);
  const byShard = new Map<ShardClient, number[]>();
  for (const [index, { shard }] of cells.entries()) {
    if (byShard.get(shard)?.push(index) === undefined) byShard.set(shard, [index]);
  }
  const answers = [...byShard].map(([shard, indexes]) =>
    query(
      shard,
      indexes.map((index) => cells[index]),
      wanted,
      snapshot,
      (reply) => {
        for (const [place, reading] of readReadings(reply, indexes.length).entries())
          readings[indexes[place]] = reading;
      },
    ),
  );
  await Promise.all(answers);
  return readings;
}

/** Passes packed keys on to their shard, and gives its answer unread. */
export function forwardGets(shard: ShardClient, table: number, { count, keys }: PackedKeys): Promise<Buffer> {
  const write = (frame: FrameWriter): void => {
    writeHead(frame, NOW, Wanted.Values | Wanted.OneTable, count);
    frame.u32(table);
    frame.raw(keys);
  };
  const answer = shard.query(TableQuery.Get, write, (reply) => copyReadings(reply, count));
  // A request that stands for several callers is not worth polling for.
  shard.connection.send(count - 1);
  return answer;
}

function writeHead(frame: FrameWriter, snapshot: number, flags: number, count: number): void {
  frame.u64(snapshot);
  frame.u8(flags);
  frame.u32(count);
}

function query<Value>(
  shard: ShardClient,
  cells: readonly Cell[],
  wanted: Wish,
  snapshot: number,
  read: (reply: FrameReader) => Value,
): Promise<Value> {
  const write = (frame: FrameWriter): void => {
    writeHead(frame, snapshot, FLAGS[wanted], cells.length);
    for (const { table, key } of cells) {
      frame.u32(table);
      writeKey(frame, key);
    }
  };
  return shard.query(TableQuery.Get, write, read);
}
