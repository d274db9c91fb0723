// Visits the live entries of a range, a short step at a time. No cursor outlives its step, so anything may happen between two.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { corrupted } from '../../protocol/errors.js';
import { MIB } from '../../protocol/limits.js';
import type { RawRange } from '../../protocol/tables/keys.js';
import { Kind, type Entry } from '../lsm/entry.js';
import { isBefore, Key, overlap, rangeOf, type Range } from '../lsm/keys.js';
import { MergeCursor } from '../lsm/merge-cursor.js';
import { runsWithStem } from '../lsm/stems.js';
import type { Window } from '../lsm/window.js';
import type { View } from './snapshots.js';
import type { TableSet } from './table-set.js';

const STEP_ENTRIES = 4096;
const STEP_WEIGHT = MIB;
/** So many tombstones in a row are worth remembering. */
const MIN_DEAD_ENTRIES = 16;

const windows: Window[] = [];

export interface Walk {
  view: View;
  table: number;
  range: Range;
  reverse: boolean;
  /** Every key in the range has the range's start for its stem. */
  isOneStem?: boolean | undefined;
}

/** The tombstones that a step has met since the last live entry. */
class DeadStretch {
  count = 0;
  readonly #first = new Key();
  readonly #last = new Key();

  extend(key: Key): void {
    if (this.count++ === 0) this.#first.set(key.bytes, 0, key.length);
    this.#last.set(key.bytes, 0, key.length);
  }

  end(tables: TableSet, { view, reverse }: Walk): void {
    const [low, high] = reverse ? [this.#last, this.#first] : [this.#first, this.#last];
    if (this.count >= MIN_DEAD_ENTRIES && view.changes === tables.changes)
      tables.emptyRanges.add({ from: low.toBuffer(), to: high.successor() }, tables.changes);
    this.count = 0;
  }
}

const dead = new DeadStretch();

/** `visit` ends the step by returning false. Returns the last key that was looked at, unless the range is at its end. */
export function step(tables: TableSet, walk: Walk, visit: (entry: Entry) => boolean): Key | undefined {
  const { view, table, range, reverse } = walk;
  const runs = walk.isOneStem === true ? runsWithStem(view.runsOf(table), range) : view.runsOf(table);
  let cursor = new MergeCursor(runs, range, reverse, windows);
  let entries = 0;
  let weight = 0;
  dead.count = 0;
  for (let entry = cursor.next(); entry !== undefined; entry = cursor.next()) {
    const isLive = entry.kind !== Kind.Tombstone;
    if (!isLive) dead.extend(entry.key);
    else if (dead.count > 0) dead.end(tables, walk);
    weight += entry.weight;
    if ((isLive && !visit(entry)) || ++entries === STEP_ENTRIES || weight >= STEP_WEIGHT) {
      dead.end(tables, walk);
      return checkProgress(tables, entry.key, range);
    }
    const empty = isLive ? undefined : tables.emptyRanges.around(entry.key, view.changes);
    if (empty === undefined) continue;
    const rest = reverse ? { from: range.from, to: empty.from } : { from: empty.to, to: range.to };
    cursor = new MergeCursor(runs, overlap(rest, range), reverse, windows);
  }
  dead.end(tables, walk);
  return undefined;
}

/** A file whose keys are out of order could otherwise keep a walk going for ever. */
function checkProgress({ directory }: TableSet, key: Key, { from, to }: Range): Key {
  if (key.compare(from) >= 0 && key.compare(to) < 0) return key;
  throw corrupted(directory.path, 'the keys of one of its files are out of order');
}

/** Goes through a range as it is from moment to moment. `between` runs after each step, and ends the walk by throwing. */
export async function walkTable(
  tables: TableSet,
  table: number,
  wanted: RawRange,
  visit: (entry: Entry) => void,
  between?: () => void | Promise<void>,
): Promise<void> {
  const visitAll = (entry: Entry): boolean => {
    visit(entry);
    return true;
  };
  for (let range = rangeOf(table, wanted); isBefore(range.from, range.to);) {
    const from = step(tables, { view: tables, table, range, reverse: false }, visitAll)?.successor();
    await between?.();
    if (from === undefined) return;
    range = { ...range, from };
    await nextTurn();
  }
}
