import { setImmediate as nextTurn } from 'node:timers/promises';
import type { BlockId } from '../../protocol/blocks/block-key.js';
import { MIB } from '../../protocol/limits.js';
import { EVERYTHING } from '../../protocol/tables/keys.js';
import { TableOp, type TableOperation } from '../../protocol/tables/operations.js';
import { RunAllocator } from '../chunks/run-allocator.js';
import { isBlock, type Entry } from '../lsm/entry.js';
import type { Need } from '../shard/journal.js';
import type { UpkeepParts } from '../shard/model.js';
import { blockOf } from './payloads.js';
import type { TableSet } from './table-set.js';
import { walkTable } from './walk.js';

/** One commit frees no more than this. */
const MAX_SLOTS = 16_384;
/** One commit moves about this much. */
const REPACK_BYTES = MIB;

/** Visits every key whose value is a block. */
async function walkBlocks(
  tables: TableSet,
  visit: (entry: Entry, table: number) => void,
  between: () => void | Promise<void>,
): Promise<void> {
  for (const [table, { blocks, isInDoubt }] of [...tables.byNumber]) {
    const visitBlock = (entry: Entry): void => {
      if (isBlock(entry.kind)) visit(entry, table);
    };
    if (blocks > 0 || isInDoubt) await walkTable(tables, table, EVERYTHING, visitBlock, between);
  }
}

/**
 * Frees the large values that no key has. A block never passes from one key to another, so one that the walk
 * has not met, and that was not put meanwhile, is nobody's for good. `check` ends the work by throwing.
 */
export async function sweepOrphans(
  tables: TableSet,
  parts: UpkeepParts,
  check: () => void,
  onEmptied: (file: number) => Promise<void>,
): Promise<void> {
  const { values } = tables;
  const owned = new Map<number, RunAllocator>();
  const slotsOf = (file: number): RunAllocator =>
    owned.get(file) ?? (owned.set(file, new RunAllocator()).get(file) as RunAllocator);
  const own = (id: BlockId): void => {
    if (values.findLive(id) !== undefined) slotsOf(id.file).takeIfFree([id.slot, 1]);
  };
  const sweepFile = async (file: number, need: Need): Promise<void> => {
    for (let from: number | undefined = 0; from !== undefined;) {
      const slots: number[] = [];
      from = findOrphans(tables, file, from, slotsOf(file), slots);
      if (slots.length > 0) await parts.commit([{ type: TableOp.FreeValues, file, slots }], need);
      else await nextTurn();
      check();
    }
  };
  values.onPut = own;
  try {
    await walkBlocks(tables, (entry) => own(blockOf(entry)), check);
    const files = [...values.store.files.byNumber.keys()];
    const inUse = files.filter((file) => owned.has(file));
    // On a full disk only a file that is emptied gives space back, so no other may use up the WAL's reserves.
    for (const file of files.filter((file) => !inUse.includes(file))) {
      await sweepFile(file, 'erasing');
      await onEmptied(file);
    }
    for (const file of inUse) await sweepFile(file, 'ordinary');
  } finally {
    values.onPut = undefined;
  }
}

/** Adds runs of slots to `slots`. Returns the slot at which to go on. */
function findOrphans(
  { values }: TableSet,
  file: number,
  from: number,
  owned: RunAllocator,
  slots: number[],
): number | undefined {
  let next: number | undefined;
  values.store.files.byNumber.get(file)?.index.scan(from, (slot) => {
    if (slot >= from + MAX_SLOTS) next = slot;
    else if (!owned.takeIfFree([slot, 1])) return true;
    else if (slots.length > 0 && slots[slots.length - 2] + slots[slots.length - 1] === slot)
      slots[slots.length - 1]++;
    else slots.push(slot, 1);
    return next === undefined;
  });
  return next;
}

/** Moves the small values of format 1 from their blocks into the tree, by ordinary commits. */
export function repackSmallValues(tables: TableSet, parts: UpkeepParts, check: () => void): Promise<void> {
  const operations: TableOperation<Buffer>[] = [];
  let bytes = 0;
  const visit = (entry: Entry, table: number): void => {
    const size = tables.values.findLive(blockOf(entry))?.layout.size ?? Infinity;
    if (size > parts.host.tuning.pagedValueBytes) return;
    operations.push({ type: TableOp.Repack, table, key: entry.key.raw });
    bytes += size;
  };
  return walkBlocks(tables, visit, async () => {
    const count = Math.ceil(operations.length / Math.ceil((bytes + 1) / REPACK_BYTES));
    bytes = 0;
    check();
    while (operations.length > 0) {
      await parts.commit(operations.splice(0, count));
      check();
    }
  });
}
