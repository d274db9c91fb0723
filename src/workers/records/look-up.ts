import type { FrameWriter } from '../../protocol/frame.js';
import type { LookUpRequest } from '../../protocol/records/look-ups.js';
import { afterKey } from '../../protocol/records/ordering.js';
import { recordKey, recordNumber } from '../../protocol/records/record-key.js';
import type { RawKey } from '../../protocol/tables/keys.js';
import { writeKey } from '../../protocol/tables/operations.js';
import { writeBytes } from '../tables/effects.js';
import { isPageFull, rows, sendRows } from '../tables/page-rows.js';
import type { TableSet } from '../tables/table-set.js';
import { RecordReader, SLICE_WORK } from './reader.js';

/** Answers one step of a look-up, with a page whose keys are those of the records. */
export function writeLookUpPage(
  tables: TableSet,
  snapshot: number,
  request: LookUpRequest,
  frame: FrameWriter,
): void {
  const { table, index, stem, from, end, limit, pageRows, opensSnapshot, cutoff } = request;
  const reader = new RecordReader(tables, table, end, cutoff);
  if (!opensSnapshot) reader.view = tables.view(snapshot);
  const range = {
    from: from === 0 ? stem : stem + recordKey(from),
    to: afterKey(stem),
    isOneStem: from === 0,
  };
  const numbers: number[] = [];
  // If the first entries were those of expired records, many more may be.
  const wanted = cutoff !== undefined && from > 0 ? pageRows : Math.min(limit, pageRows);
  const rest = reader.stepEntries(index, range, false, (number) => numbers.push(number) < wanted);
  // The rest starts just after the last entry that was looked at.
  let frontier: RawKey | undefined = rest && recordKey(recordNumber(rest.from.slice(0, -1)));

  rows.reset();
  let count = 0;
  for (const number of numbers) {
    const record = reader.find(number);
    if (record !== undefined) {
      writeKey(rows, recordKey(number));
      rows.varint(record.size);
      writeBytes(rows, record.bytes, record.start, record.end);
      count++;
    }
    if (record === undefined ? reader.work < SLICE_WORK : count < limit && !isPageFull()) continue;
    frontier = recordKey(number);
    break;
  }
  if (count >= limit) frontier = undefined;
  if (opensSnapshot && frontier !== undefined) tables.snapshots.byId.set(snapshot, tables.openSnapshot());
  sendRows(frame, frontier);
}
