import { readValue, type FrameReader, type FrameWriter } from '../../protocol/frame.js';
import { hashKey, type RawKey } from '../../protocol/tables/keys.js';
import { TableQuery, writeKey } from '../../protocol/tables/operations.js';
import type { Engine } from '../engine/engine.js';
import type { ShardClient } from '../engine/shard-client.js';

/** One key of one table, on the shard that holds it. */
export interface Cell {
  shard: ShardClient;
  table: number;
  key: RawKey;
}

export interface Reading {
  version: number;
  /** Empty for a mark, for an absent key, and if only versions were asked for. */
  value: Buffer;
}

export const NO_BYTES = Buffer.alloc(0);

export function hashedCell({ shards }: Engine, table: number, key: RawKey): Cell {
  return { shard: shards[hashKey(key) % shards.length], table, key };
}

export function readCell(cell: Cell): Promise<Reading> {
  return query(cell.shard, TableQuery.Get, [cell], readOne);
}

/** One consistent view: each shard gets one request, and all are sent in one synchronous step. */
export async function readCells(cells: readonly Cell[], wanted: 'values' | 'versions'): Promise<Reading[]> {
  const readings = new Array<Reading>(cells.length);
  const byShard = new Map<ShardClient, number[]>();
  for (const [index, { shard }] of cells.entries()) {
    if (byShard.get(shard)?.push(index) === undefined) byShard.set(shard, [index]);
  }
  const type = wanted === 'values' ? TableQuery.Get : TableQuery.Versions;
  const answers = [...byShard].map(([shard, indexes]) =>
    query(
      shard,
      type,
      indexes.map((index) => cells[index]),
      (reply) => {
        for (const index of indexes) readings[index] = { version: reply.u64(), value: NO_BYTES };
        if (wanted === 'values')
          for (const index of indexes) readings[index].value = readValue(reply) ?? NO_BYTES;
      },
    ),
  );
  await Promise.all(answers);
  return readings;
}

function readOne(reply: FrameReader): Reading {
  return { version: reply.u64(), value: readValue(reply) ?? NO_BYTES };
}

function query<Value>(
  shard: ShardClient,
  type: number,
  cells: readonly Cell[],
  read: (reply: FrameReader) => Value,
): Promise<Value> {
  const write = (frame: FrameWriter): void => {
    frame.u32(cells.length);
    for (const { table, key } of cells) {
      frame.u32(table);
      writeKey(frame, key);
    }
  };
  return shard.query(type, write, read);
}
