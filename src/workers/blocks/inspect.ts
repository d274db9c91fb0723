import { formatKey } from '../../protocol/blocks/block-key.js';
import { ALL_FILES } from '../../protocol/blocks/operations.js';
import { isDamage, messageOf } from '../../protocol/errors.js';
import type { Damage } from '../../protocol/upkeep-api.js';
import { SLICE_BYTES } from '../pacer.js';
import type { Inspection } from '../shard/model.js';
import type { BlockStore } from './block-store.js';
import type { FoundBlock } from './reads.js';

const slice = Buffer.allocUnsafeSlow(SLICE_BYTES);

/** Looks each block up when its turn comes, so writes and compactions go on meanwhile. */
export function* inspectBlocks(store: BlockStore, only: number): Inspection {
  yield* inspectHeaders(store, only);
  for (const number of [...store.files.byNumber.keys()].filter(
    (file) => only === ALL_FILES || file === only,
  )) {
    for (
      let slot = nextSlot(store, number, 0);
      slot !== undefined;
      slot = nextSlot(store, number, slot + 1)
    ) {
      const { file, page, row } = store.rowOf({ file: number, slot }) as NonNullable<
        ReturnType<BlockStore['rowOf']>
      >;
      const id = { file: number, slot, tagHigh: page.tagHigh(row), tagLow: page.tagLow(row) };
      yield* inspectValue({ chunks: file.chunks, layout: page.layout(row) }, () => ({
        block: formatKey(file.keyPrefix, id),
      }));
    }
  }
}

export function* inspectHeaders({ files }: BlockStore, only = ALL_FILES): Inspection {
  for (const { number, chunks, usedChunks } of files.byNumber.values()) {
    if (usedChunks > 0 && (only === ALL_FILES || number === only)) yield* chunks.file.inspectHeader();
    yield 0;
  }
}

export function* inspectValue({ chunks, layout }: FoundBlock, subject: () => Partial<Damage>): Inspection {
  const release = layout.size > SLICE_BYTES ? chunks.hold(layout) : undefined;
  try {
    for (let done = 0; done === 0 || done < layout.size; done += SLICE_BYTES) {
      const length = Math.min(SLICE_BYTES, layout.size - done);
      chunks.read(layout, done, slice.subarray(0, length));
      yield length;
    }
  } catch (error) {
    if (!isDamage(error)) throw error;
    yield { file: chunks.file.path, message: messageOf(error), ...subject() };
  } finally {
    release?.();
  }
}

function nextSlot({ files }: BlockStore, file: number, from: number): number | undefined {
  let next: number | undefined;
  files.byNumber.get(file)?.index.scan(from, (slot) => {
    next = slot;
    return false;
  });
  return next;
}
