// The parts of the link that need more than a stub for each method.
import type { BlocksLink } from '../../protocol/link/blocks.js';
import type { CollectionLink } from '../../protocol/link/collections.js';
import type { DumpsLink } from '../../protocol/link/dumps.js';
import type { UpkeepLink } from '../../protocol/link/upkeep.js';
import type { Context } from './context.js';
import { handleOf } from './named.js';
import { stubsOf, type Stubs } from './stubs.js';

export function blocksOf(context: Context): BlocksLink {
  const { line, store } = context;
  return {
    ...stubsOf(line, 'blocks', { guard: context }),
    hold(block) {
      const handle = context.create((fresh) => store.holdBlock(fresh, block));
      return { ...stubsOf(line, 'heldBlock', { handle }), release: () => context.release(handle) };
    },
  };
}

export function dumpsOf(context: Context): DumpsLink {
  const of = (collection: CollectionLink): Stubs<'dumps'> =>
    stubsOf(context.line, 'dumps', { handle: handleOf(context, collection).handle, guard: context });
  return {
    save: (collection, ...args) => of(collection).save(...args),
    load: (collection, ...args) => of(collection).load(...args),
  };
}

export function upkeepOf(context: Context): UpkeepLink {
  const upkeep = stubsOf(context.line, 'upkeep', { guard: context });
  return {
    ...upkeep,
    uncorrupt: (shard) => upkeep.uncorrupt(shard).then(context.buffered.acknowledge(shard)),
  };
}
