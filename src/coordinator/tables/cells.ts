import { readValue, type FrameReader, type FrameWriter } from '../../protocol/frame.js';
import type { Reading } from '../../protocol/link/keyspaces.js';
import { hashKey, type RawKey } from '../../protocol/tables/keys.js';
import {
  ABSENT,
  Found,
  IS_STALE,
  NOW,
  TableQuery,
  Wanted,
  writeKey,
} from '../../protocol/tables/operations.js';
import type { Engine } from '../engine/engine.js';
import type { ShardClient } from '../engine/shard-client.js';

/** One key of one table, on the shard that holds it. */
export interface Cell {
  shard: ShardClient;
  table: number;
  key: RawKey;
}

export const NO_BYTES = Buffer.alloc(0);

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
  return query(cell.shard, [cell], wanted, snapshot, readOne);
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
        const large: Reading[] = [];
        for (const index of indexes) {
          const found = reply.u8();
          readings[index] = readFound(found, reply);
          if ((found & ~IS_STALE) === Found.LargeValue) large.push(readings[index]);
        }
        for (const reading of large) reading.value = readValue(reply) ?? NO_BYTES;
      },
    ),
  );
  await Promise.all(answers);
  return readings;
}

function readFound(flagged: number, reply: FrameReader): Reading {
  const found = flagged & ~IS_STALE;
  return {
    version: found === Found.Absent ? ABSENT : reply.u64(),
    value: found === Found.SmallValue ? reply.detachedPayload() : NO_BYTES,
    isStale: found !== flagged,
  };
}

function readOne(reply: FrameReader): Reading {
  const found = reply.u8();
  const reading = readFound(found, reply);
  if ((found & ~IS_STALE) === Found.LargeValue) reading.value = readValue(reply) ?? NO_BYTES;
  return reading;
}

function query<Value>(
  shard: ShardClient,
  cells: readonly Cell[],
  wanted: Wish,
  snapshot: number,
  read: (reply: FrameReader) => Value,
): Promise<Value> {
  const write = (frame: FrameWriter): void => {
    frame.u64(snapshot);
    frame.u8(FLAGS[wanted]);
    frame.u32(cells.length);
    for (const { table, key } of cells) {
      frame.u32(table);
      writeKey(frame, key);
    }
  };
  return shard.query(TableQuery.Get, write, read);
}
