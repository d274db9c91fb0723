import type { BlockAddress, BlockId } from '../../protocol/blocks/block-key.js';
import { BlockQuery, WHOLE_BLOCK, writeSelection, type Span } from '../../protocol/blocks/queries.js';
import { ignore } from '../../protocol/errors.js';
import { readValue, type FrameReader } from '../../protocol/frame.js';
import type { HeldBlock } from '../../protocol/link/blocks.js';
import type { Engine } from '../engine/engine.js';
import type { ShardClient } from '../engine/shard-client.js';

export function readOne({ shards }: Engine, id: BlockAddress, span: Span): Promise<Buffer | undefined> {
  return query(shards[id.shard], BlockQuery.Read, [id], span, readValue);
}

export function readSize({ shards }: Engine, id: BlockAddress): Promise<number | undefined> {
  const read = (reply: FrameReader): number | undefined => (reply.u8() === 0 ? undefined : reply.u64());
  return query(shards[id.shard], BlockQuery.Size, [id], WHOLE_BLOCK, read);
}

export async function readMany(
  { shards }: Engine,
  blocks: readonly BlockAddress[],
): Promise<(Buffer | undefined)[]> {
  const values = new Array<Buffer | undefined>(blocks.length);
  const wanted = shards.map((shard) => ({ shard, places: [] as number[] }));
  for (const [place, { shard }] of blocks.entries()) wanted[shard].places.push(place);

  // One request for each shard, all sent in one synchronous step, so that no publish comes between them.
  const answers = wanted
    .filter(({ places }) => places.length > 0)
    .map(({ shard, places }) => {
      const ids = places.map((place) => blocks[place]);
      return query(shard, BlockQuery.Read, ids, WHOLE_BLOCK, (reply) => {
        for (const place of places) values[place] = readValue(reply);
      });
    });
  await Promise.all(answers);
  return values;
}

let lastHold = 0;

export function holdBlock({ shards }: Engine, block: BlockAddress): HeldBlock {
  const [shard, id] = [shards[block.shard], ++lastHold];
  const size = shard.call((api) => api.holdBlock(id, block));
  return {
    size: () => size,
    read: async (span) => Buffer.from(await shard.call((api) => api.readHeld(id, span))),
    release: () => void shard.call((api) => api.releaseHold(id)).catch(ignore),
  };
}

function query<Value>(
  shard: ShardClient,
  type: number,
  ids: readonly BlockId[],
  span: Span,
  read: (reply: FrameReader) => Value,
): Promise<Value> {
  return shard.query(type, (frame) => writeSelection(frame, { ids, span }), read);
}
