import { BTree } from '../../protocol/btree.js';
import { Malformed } from '../../protocol/byte-reader.js';
import { KIB, MIB } from '../../protocol/limits.js';
import { arrayFlag, MAX_INDEXED_BYTES } from '../../protocol/records/index-keys.js';
import { afterKey, descending, endOfKey } from '../../protocol/records/ordering.js';
import { RECORD_KEY_BYTES, recordKey, recordNumber } from '../../protocol/records/record-key.js';
import type { SearchRequest } from '../../protocol/records/searches.js';
import { sortKeysFor, splitSortKey } from '../../protocol/records/sorting.js';
import type { StoredRecord } from '../../protocol/records/stored-record.js';
import { intersect, successor, type RawKey, type RawRange } from '../../protocol/tables/keys.js';
import type { Key } from '../lsm/keys.js';
import type { Ordering } from './planner.js';
import type { Sink } from './sieve.js';
import type { Steps, Walker } from './walker.js';

/** A sort keeps no more than this. It finds the matches again for those that did not fit. */
const MAX_KEPT_BYTES = 16 * MIB;
const BYTES_PER_KEY = 64;
const SORT_WORK = 4;
/** A larger record is read again when its turn comes. */
const MAX_CARRIED_BYTES = 4 * KIB;
const MAX_BATCH = 256;

export interface Match {
  /** Its place in the search's order. */
  key: RawKey;
  isTested: boolean;
  bytes?: Buffer | undefined;
}

/** Matches in the search's order. `undefined` is a pause. */
export type Matches = Generator<Match | undefined, void>;

/** Puts a search's matches in order: by an index where there is one, and otherwise in memory. */
export class Sorter {
  readonly #walker: Walker;
  readonly #keyOf: (record: StoredRecord) => RawKey;
  readonly #limit: number;
  /** The first key that is wanted. */
  readonly #from: RawKey;
  /** Of the match that the search goes on from: its number, and the key of each field. */
  readonly #last: { number: number; keys: RawKey[] } | undefined;

  constructor(walker: Walker, { sort, limit, after }: SearchRequest) {
    this.#walker = walker;
    this.#keyOf = sortKeysFor(sort);
    this.#limit = limit;
    this.#from = after === undefined ? '' : successor(after);
    if (after === undefined) return;
    const keys = splitSortKey(sort, after);
    if (keys === undefined) throw new Malformed('a search goes on from no place in its order');
    this.#last = { number: recordNumber(after), keys };
  }

  /** Keeps only the keys, and at first no more of them than are wanted. */
  *inMemory(find: (sink: Sink) => Steps): Matches {
    for (
      let from: RawKey | undefined = this.#from, capacity = this.#limit;
      from !== undefined;
      capacity = Infinity
    ) {
      const least: LeastKeys = new LeastKeys(from, capacity);
      yield* find((record, isTested) => {
        this.#walker.reader.work += SORT_WORK;
        least.add(this.#keyOf(record), isTested);
      });
      for (const [key, isTested] of least.kept.entries()) yield { key, isTested };
      from = least.firstDropped;
    }
  }

  /** An array has no single place in an index, so the records that have one are sorted apart. */
  byIndex(ordering: Ordering): Matches {
    const { use, start, end } = ordering;
    const positions = Array.from({ length: end - start }, (_, offset) => start + offset);
    if (use.arraysAt !== undefined && use.arraysAt >= end) positions.push(use.arraysAt);
    const skipped = positions.reduce((flags, position) => flags | arrayFlag(position), 0);
    const withArrays = this.inMemory((sink) => this.#walker.arrays(use.index, positions, sink));
    return merge(withArrays, this.#inIndexOrder(ordering, skipped));
  }

  /** Goes through the groups of entries that are equal in the fields which the index serves. */
  *#inIndexOrder(ordering: Ordering, skipped: number): Matches {
    const [{ use, end, isDescending }, walker] = [ordering, this.#walker];
    let batch = Math.max(2, Math.min(MAX_BATCH, walker.room + 1));
    // Only a record can tell whether it has expired.
    const keysSuffice = use.isExact && ordering.settlesTies && walker.reader.cutoff === undefined;
    const ranges = yield* this.#resume(ordering, skipped);
    for (const range of isDescending ? ranges.toReversed() : ranges) {
      for (
        let rest: RawRange | undefined = range;
        rest !== undefined;
        batch = Math.min(MAX_BATCH, 2 * batch)
      ) {
        if (walker.mustPause) yield* walker.pause();
        const [keys, from]: [RawKey[], RawRange] = [[], rest];
        const seen = { flags: 0 };
        const add = (_number: number, flags: number, key: Key): boolean => {
          if ((flags & skipped) !== 0) return true;
          seen.flags |= flags;
          return keys.push(key.raw) < batch;
        };
        const sort = (entries: RawKey[]): Iterable<Match | undefined> =>
          keysSuffice && (seen.flags & use.doubts) === 0
            ? byTheirKeys(entries, ordering)
            : this.#sortSmall(entries);
        rest = walker.reader.stepEntries(use.index.table, from, isDescending, add);
        // The last group may go on past this step.
        const group =
          rest === undefined || keys.length === 0
            ? undefined
            : groupOf(keys[keys.length - 1].slice(0, -RECORD_KEY_BYTES), end);
        if (group === undefined) {
          yield* sort(keys);
          continue;
        }
        const whole = keys.filter((key) => key < group.from || key >= group.to);
        yield* whole.length > 0
          ? sort(whole)
          : this.#sortGroup(ordering, intersect(group, from), group.isCut, skipped);
        const next = whole.length > 0 === isDescending ? group.to : group.from;
        rest = intersect(from, isDescending ? { from: '', to: next } : { from: next, to: undefined });
      }
    }
  }

  /** Gives the rest of the group that the search goes on from, and returns the ranges past that group. */
  *#resume(ordering: Ordering, skipped: number): Generator<Match | undefined, RawRange[]> {
    const [{ use, start, end, isDescending, settlesTies }, last] = [ordering, this.#last];
    if (last === undefined || use.ranges.length === 0) return use.ranges;
    const pinned = groupOf(use.ranges[0].from, start).from;
    const stem = (pinned + last.keys.slice(0, end - start).join('')).slice(0, MAX_INDEXED_BYTES);
    const isCut = stem.length === MAX_INDEXED_BYTES;
    const group = {
      from: settlesTies && !isCut ? stem + recordKey(last.number + 1) : stem,
      to: afterKey(stem),
    };
    for (const range of within(use.ranges, group)) yield* this.#sortGroup(ordering, range, isCut, skipped);
    return within(use.ranges, isDescending ? { from: '', to: stem } : { from: group.to, to: undefined });
  }

  *#sortSmall(entries: readonly RawKey[]): Matches {
    const matches: Match[] = [];
    yield* this.#walker.numbers(new Set(entries.map(recordNumber)), this.#collect(matches));
    yield* matches.sort(inOrder);
  }

  *#sortGroup({ use, settlesTies }: Ordering, group: RawRange, isCut: boolean, skipped: number): Matches {
    const find = (sink: Sink): Steps => this.#walker.range(use.index, group, skipped, sink);
    if (isCut || !settlesTies) return yield* this.inMemory(find);
    const matches: Match[] = [];
    const collect = this.#collect(matches);
    const steps = find((record, isTested) => {
      collect(record, isTested);
      // It pauses once these would fill the page.
      this.#walker.room--;
    });
    for (let isDone = false; !isDone;) {
      isDone = steps.next().done === true;
      this.#walker.room += matches.length;
      yield* matches.splice(0);
      if (!isDone && this.#walker.mustPause) yield undefined;
    }
  }

  #collect(matches: Match[]): Sink {
    return (record, isTested) => {
      const bytes = record.size <= MAX_CARRIED_BYTES ? record.copy() : undefined;
      matches.push({ key: this.#keyOf(record), isTested, bytes });
    };
  }
}

/** The least of the keys from `from` on. */
class LeastKeys {
  /** With whether each has been tested. */
  readonly kept = new BTree<RawKey, boolean>();
  firstDropped: RawKey | undefined;
  readonly #from: RawKey;
  readonly #capacity: number;
  #bytes = 0;

  constructor(from: RawKey, capacity: number) {
    this.#from = from;
    this.#capacity = capacity;
  }

  add(key: RawKey, isTested: boolean): void {
    const { kept } = this;
    if (key < this.#from || (this.firstDropped !== undefined && key >= this.firstDropped)) return;
    if (kept.set(key, isTested)) this.#bytes += key.length + BYTES_PER_KEY;
    while (kept.size > this.#capacity || (this.#bytes > MAX_KEPT_BYTES && kept.size > 1)) {
      const greatest = kept.maxKey() as RawKey;
      kept.delete(greatest);
      this.#bytes -= greatest.length + BYTES_PER_KEY;
      this.firstDropped = greatest;
    }
  }
}

/** For entries that are sure to match, and hold all that the search sorts by. No record has to be read. */
function byTheirKeys(entries: readonly RawKey[], { start, end, isDescending }: Ordering): Match[] {
  const matches = entries.map((entry) => {
    let [key, at] = ['', 0];
    for (let field = 0; field < end; field++) {
      const from = at;
      at = endOfKey(entry, from);
      if (field >= start) key += isDescending ? descending(entry.slice(from, at)) : entry.slice(from, at);
    }
    return { key: key + entry.slice(at), isTested: true };
  });
  return matches.sort(inOrder);
}

function inOrder(a: Match, b: Match): number {
  return a.key < b.key ? -1 : 1;
}

/** The entries that have the same first fields as these keys, as far as the index can tell. */
function groupOf(keys: RawKey, fields: number): { from: RawKey; to: RawKey; isCut: boolean } {
  let end = 0;
  for (let field = 0; field < fields && end < MAX_INDEXED_BYTES; field++) end = endOfKey(keys, end);
  const from = keys.slice(0, end);
  return { from, to: afterKey(from), isCut: end >= MAX_INDEXED_BYTES };
}

function within(ranges: readonly RawRange[], bounds: RawRange): RawRange[] {
  return ranges
    .map((range) => intersect(range, bounds))
    .filter(({ from, to }) => to === undefined || from < to);
}

/** No record is in both. */
function* merge(few: Matches, many: Matches): Matches {
  function* next(): Steps<Match | undefined> {
    for (let step = few.next(); step.done !== true; step = few.next()) {
      if (step.value !== undefined) return step.value;
      yield;
    }
    return undefined;
  }
  let head = yield* next();
  for (const match of many) {
    for (; head !== undefined && match !== undefined && head.key < match.key; head = yield* next())
      yield head;
    yield match;
  }
  for (; head !== undefined; head = yield* next()) yield head;
}
