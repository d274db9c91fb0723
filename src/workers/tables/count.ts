import { setImmediate as nextTurn } from 'node:timers/promises';
import { corrupted } from '../../protocol/errors.js';
import type { FrameWriter } from '../../protocol/frame.js';
import { EVERYTHING } from '../../protocol/tables/keys.js';
import { NOW } from '../../protocol/tables/operations.js';
import { writeTime } from '../../protocol/tables/ttl.js';
import type { Entry } from '../lsm/entry.js';
import { isEmpty, rangeOf } from '../lsm/keys.js';
import { blame } from '../shard/blame.js';
import type { Answer } from '../shard/model.js';
import { deadlineOf } from './payloads.js';
import { countOf, type Count } from './snapshots.js';
import type { TableSet } from './table-set.js';
import { step } from './walk.js';

type Write = (frame: FrameWriter) => void;

const NO_KEYS: Count = { count: 0, earliestDeadline: Infinity };

/** The facts have the answer, unless some of the keys may have expired and await their sweep. */
export function answerCount(tables: TableSet, snapshot: number, table: number, answer: Answer): void {
  const facts = tables.byNumber.get(table);
  const copied = snapshot === NOW ? undefined : tables.snapshots.get(snapshot).counts.get(table);
  const known = copied ?? (facts === undefined ? NO_KEYS : countOf(facts));
  if (Number.isNaN(known.count))
    throw corrupted(tables.directory.path, 'a page cannot be read, so its keys cannot be counted');
  if (known.earliestDeadline > tables.view(snapshot).time) answer.now(writerOf(known));
  else answer.later(countInTurns(tables, snapshot, table).then(writerOf));
}

function writerOf({ count, earliestDeadline }: Count): Write {
  return (frame) => {
    frame.u64(count);
    writeTime(frame, earliestDeadline);
  };
}

/** It pins the runs itself, since its caller may close the snapshot meanwhile. */
async function countInTurns(tables: TableSet, snapshot: number, table: number): Promise<Count> {
  const view = snapshot === NOW ? tables.openSnapshot() : tables.snapshots.get(snapshot);
  const found = { ...NO_KEYS };
  const visit = (entry: Entry): boolean => {
    const deadline = deadlineOf(entry);
    if (deadline <= view.time) return true;
    found.count++;
    found.earliestDeadline = Math.min(found.earliestDeadline, deadline);
    return true;
  };
  const pin = tables.tree.hold({ runs: view.pin.runs, follows: view.pin.follows });
  const pinned = { changes: view.changes, time: view.time, runsOf: () => pin.runs };
  if (snapshot === NOW) tables.closeSnapshot(view);
  try {
    for (let range = rangeOf(table, EVERYTHING); !isEmpty(range);) {
      const last = step(tables, { view: pinned, table, range, reverse: false }, visit);
      if (last === undefined) break;
      range = { ...range, from: last.successor() };
      await nextTurn();
    }
    return found;
  } catch (error) {
    throw blame(tables.directory.path, error);
  } finally {
    tables.tree.release(pin);
  }
}
