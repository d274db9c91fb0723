import type { FrameWriter } from '../../protocol/frame.js';
import type { ScanRequest } from '../../protocol/tables/scans.js';
import { writeTime } from '../../protocol/tables/ttl.js';
import { hasDeadline, isBlock, Kind, type Entry } from '../lsm/entry.js';
import { rangeOf } from '../lsm/keys.js';
import { writeBytes } from './effects.js';
import { isPageFull, rows, sendRows } from './page-rows.js';
import { blockOf, deadlineOf, valueEndOf } from './payloads.js';
import type { TableSet } from './table-set.js';
import { step } from './walk.js';

/** Answers one step of a scan. */
export function writePage(
  tables: TableSet,
  snapshot: number,
  request: ScanRequest,
  frame: FrameWriter,
): void {
  const { table, range, reverse, limit, pageRows, withValues, opensSnapshot } = request;
  const view = opensSnapshot ? tables : tables.view(snapshot);
  let count = 0;
  let time: number | undefined;
  let earliestDeadline = Infinity;
  const add = (entry: Entry): boolean => {
    const { key } = entry;
    if (hasDeadline(entry.kind)) {
      const deadline = deadlineOf(entry);
      if (deadline <= (time ??= view.time)) return true;
      earliestDeadline = Math.min(earliestDeadline, deadline);
    }
    rows.varint(key.length - key.prefixBytes);
    writeBytes(rows, key.bytes, key.prefixBytes, key.length);
    if (withValues) writeValue(tables, entry);
    else rows.varint(0);
    return ++count < Math.min(limit, pageRows) && !isPageFull();
  };
  rows.reset();
  const last = step(tables, { view, table, range: rangeOf(table, range), reverse }, add);
  const frontier = count >= limit ? undefined : last?.raw;
  if (opensSnapshot && frontier !== undefined) tables.snapshots.byId.set(snapshot, tables.openSnapshot(time));
  sendRows(frame, frontier);
  writeTime(frame, earliestDeadline);
}

function writeValue(tables: TableSet, entry: Entry): void {
  const block = isBlock(entry.kind) ? tables.values.get(blockOf(entry)) : undefined;
  const size = block?.layout.size ?? (entry.kind === Kind.Mark ? 0 : valueEndOf(entry) - entry.start);
  rows.varint(size);
  if (block === undefined) {
    writeBytes(rows, entry.bytes, entry.start, entry.start + size);
  } else {
    const start = rows.skip(size);
    block.chunks.read(block.layout, 0, rows.buffer.subarray(start, start + size));
  }
}
