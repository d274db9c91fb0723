import type { Test } from '../../protocol/records/filter.js';
import { recordKey } from '../../protocol/records/record-key.js';
import type { Index } from './layouts.js';
import { arraysRange, isInRecordOrder, PINPOINT, plansFor, type EntryRange, type Plan } from './planner.js';
import { SLICE_WORK, type RecordReader } from './reader.js';
import { Sieve, type Sink } from './sieve.js';

/** Sorting more candidates than this would hold up the shard, and the table is scanned instead. */
const MAX_CANDIDATES = 2 ** 19;
/** An index that has no more entries than this for a search is as good as any. */
const FEW_ENTRIES = 64;
const MAX_TRIED_PLANS = 4;
const MAX_BATCH = 1024;
/** With more expired records than this still stored, a count reads its matches instead of listing those. */
const MAX_EXPIRED = 2 ** 14;
const NONE: ReadonlySet<number> = new Set();

/** Work that yields whenever the shard should turn to something else. */
export type Steps<Result = void> = Generator<undefined, Result>;

/** Visits an index entry. `isSure` if its record matches. */
type OnEntry = (number: number, flags: number, isSure: boolean) => boolean;

/** Finds a search's matches, by the table or by indexes. */
export class Walker {
  readonly reader: RecordReader;
  /** The tables of the indexes that have served. */
  readonly indexes = new Set<number>();
  /** In insertion order: every match up to this number has been passed on. */
  passed = 0;
  /** How many more rows the current page takes. */
  room = 0;
  readonly #sieve: Sieve;
  /** `matches` gives no record before this number. */
  #start = 0;

  constructor(reader: RecordReader, test: Test) {
    this.reader = reader;
    this.#sieve = new Sieve(test, reader);
  }

  get mustPause(): boolean {
    return this.room <= 0 || this.reader.work >= SLICE_WORK;
  }

  /** For a search in insertion order that goes on from a record. */
  startAfter(number: number): void {
    this.passed = number;
    this.#start = number + 1;
  }

  *pause(): Steps {
    this.#sieve.drain();
    yield;
  }

  /** Gives every match, in insertion order. With `mayStopEarly`, the first few may be all that is wanted. */
  *matches(plans: readonly Plan[], sink: Sink, mayStopEarly: boolean): Steps {
    const plan = yield* this.#choose(plans);
    if (plan === undefined) return yield* this.#table(this.#start, sink);
    const [use] = plan.uses;
    if (plan.uses.length === 1 && isInRecordOrder(use)) {
      const [range] = use.ranges;
      const rest = this.#start === 0 ? range : { from: range.from + recordKey(this.#start), to: range.to };
      return yield* this.range(use.index, rest, 0, sink);
    }

    const found: number[] = [];
    const gathering = this.#entries(plan, (number) => found.push(number) <= MAX_CANDIDATES);
    let from: number | undefined = this.#start;
    for (let step = gathering.next(); ; step = gathering.next()) {
      if (step.done === true && !step.value) return yield* this.#table(from, sink);
      if (step.done === true) break;
      yield;
      // Where many records match, the table may give the first ones long before the index has been read.
      if (mayStopEarly) from = this.#stepTable(from, sink);
      if (from === undefined) return;
      if (mayStopEarly) yield;
    }
    const start = from;
    yield* this.numbers(
      inOrder(found).filter((number) => number >= start),
      sink,
    );
  }

  /** Returns the matches that the indexes are sure of. The sink gets the others. */
  *count(plans: readonly Plan[], indexes: readonly Index[], sink: Sink): Steps<number> {
    const exact = plans.find(({ isExact }) => isExact);
    const expired = exact && (yield* this.#listExpired(indexes));
    const plan = expired && exact;
    const [sure, doubtful]: number[][] = [[], []];
    let alone = 0;
    const note: OnEntry = (number, flags, isSure) => {
      if (expired !== NONE && expired?.has(number) === true) return true;
      // Only an array, or a second index, can list a record twice.
      if (isSure && flags === 0 && plan?.uses.length === 1) alone++;
      else (isSure ? sure : doubtful).push(number);
      return sure.length + doubtful.length <= MAX_CANDIDATES;
    };
    if (plan === undefined || !(yield* this.#entries(plan, note))) {
      yield* this.matches(plan === undefined ? plans : [], sink, false);
      return 0;
    }
    const counted = inOrder(sure);
    yield* this.numbers(without(inOrder(doubtful), counted), sink);
    return alone + counted.length;
  }

  /** Whether a plan has at most `count` entries. */
  *hasAtMost(plan: Plan, count: number): Steps<boolean> {
    const served = [...this.indexes];
    let entries = 0;
    const fits = yield* this.#entries(plan, () => ++entries <= count);
    for (const table of this.indexes) if (!served.includes(table)) this.indexes.delete(table);
    return fits;
  }

  /** Gives the matches among the records that have an array in one of these fields of an index. */
  *arrays(index: Index, positions: readonly number[], sink: Sink): Steps {
    for (const position of positions) yield* this.range(index, arraysRange(position), 0, sink);
  }

  /** Gives the matches in a range of an index, in its order, but for the entries with any of the flags `skipped`. */
  *range(index: Index, range: EntryRange, skipped: number, sink: Sink): Steps {
    this.indexes.add(index.table);
    let batch = Math.max(1, Math.min(MAX_BATCH, this.room));
    for (
      let rest: EntryRange | undefined = range;
      rest !== undefined;
      batch = Math.min(MAX_BATCH, 2 * batch + 1)
    ) {
      const numbers: number[] = [];
      const add = (number: number, flags: number): boolean =>
        (flags & skipped) !== 0 || numbers.push(number) < batch;
      rest = this.reader.stepEntries(index.table, rest, false, add);
      yield* this.numbers(numbers, sink);
      if (rest !== undefined && this.mustPause) yield* this.pause();
    }
  }

  *numbers(numbers: Iterable<number>, sink: Sink): Steps {
    for (const number of numbers) {
      if (this.mustPause) yield* this.pause();
      const record = this.reader.find(number);
      if (record !== undefined) this.#sieve.offer(record, sink);
      this.passed = number;
    }
    this.#sieve.drain();
  }

  /** The numbers of the expired records, by the index on their Dates. `undefined` if they are too many. */
  *#listExpired(indexes: readonly Index[]): Steps<ReadonlySet<number> | undefined> {
    const { cutoff } = this.reader;
    if (cutoff === undefined) return NONE;
    const plan = plansFor(cutoff.test, indexes).find(({ uses }) => uses[0].index.keys.fields.length === 1);
    const numbers = new Set<number>();
    const add = (number: number): boolean => numbers.add(number).size <= MAX_EXPIRED;
    return plan !== undefined && (yield* this.#entries(plan, add)) ? numbers : undefined;
  }

  /** Nothing says how selective an index is, so each is asked for a few entries. */
  *#choose(plans: readonly Plan[]): Steps<Plan | undefined> {
    if (plans.length < 2 || plans[0].score >= PINPOINT) return plans.at(0);
    for (const plan of plans.slice(0, MAX_TRIED_PLANS))
      if (yield* this.hasAtMost(plan, FEW_ENTRIES)) return plan;
    return plans[0];
  }

  *#table(start: number, sink: Sink): Steps {
    for (let from = this.#stepTable(start, sink); from !== undefined; from = this.#stepTable(from, sink))
      if (this.mustPause) yield;
  }

  #stepTable(from: number, sink: Sink): number | undefined {
    const next = this.reader.stepRecords(from, (record) => {
      this.#sieve.offer(record, sink);
      return !this.mustPause;
    });
    this.#sieve.drain();
    if (next !== undefined) this.passed = next - 1;
    return next;
  }

  /** False if `visit` has ended it. */
  *#entries({ uses, isExact }: Plan, visit: OnEntry): Steps<boolean> {
    const progress = { wantsMore: true };
    for (const { index, ranges, arraysAt, doubts } of uses) {
      this.indexes.add(index.table);
      const arrays = arraysAt === undefined ? undefined : arraysRange(arraysAt);
      for (const range of arrays === undefined ? ranges : [...ranges, arrays]) {
        const maySettle = isExact && range !== arrays;
        const note = (number: number, flags: number): boolean =>
          (progress.wantsMore = visit(number, flags, maySettle && (flags & doubts) === 0));
        for (let rest: EntryRange | undefined = range; rest !== undefined;) {
          if (this.mustPause) yield* this.pause();
          rest = this.reader.stepEntries(index.table, rest, false, note);
          if (!progress.wantsMore) return false;
        }
      }
    }
    return true;
  }
}

/** Ascending, and each once. */
function inOrder(numbers: readonly number[]): Float64Array {
  return Float64Array.from(numbers)
    .sort()
    .filter((number, index, all) => number !== all[index - 1]);
}

/** Both are ascending. */
function without(numbers: Float64Array, others: Float64Array): Float64Array {
  let at = 0;
  return numbers.filter((number) => {
    while (others[at] < number) at++;
    return others[at] !== number;
  });
}
