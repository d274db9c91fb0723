import { ByteWriter } from '../../protocol/byte-writer.js';
import type { FrameWriter } from '../../protocol/frame.js';
import { MIB } from '../../protocol/limits.js';
import { updateRecord } from '../../protocol/records/apply-update.js';
import type { Test } from '../../protocol/records/filter.js';
import { projectionOf } from '../../protocol/records/projection.js';
import { recordKey, recordNumber } from '../../protocol/records/record-key.js';
import { Gives, writePageEnd, type SearchRequest } from '../../protocol/records/searches.js';
import { StoredRecord } from '../../protocol/records/stored-record.js';
import { Summary } from '../../protocol/records/summary.js';
import { decodeTest } from '../../protocol/records/test-codec.js';
import { decodeUpdate, type Step } from '../../protocol/records/update.js';
import type { RawKey } from '../../protocol/tables/keys.js';
import { writeKey } from '../../protocol/tables/operations.js';
import { NO_BYTES } from '../../protocol/tables/readings.js';
import { writeBytes } from '../tables/effects.js';
import { isPageFull, rows, sendRows } from '../tables/page-rows.js';
import type { View } from '../tables/snapshots.js';
import type { TableSet } from '../tables/table-set.js';
import { collectionOf, type Index } from './layouts.js';
import { orderingFor, plansFor, usesOf, type Ordering, type Plan } from './planner.js';
import { RecordReader, SLICE_WORK } from './reader.js';
import type { Sink } from './sieve.js';
import { Sorter } from './sorter.js';
import { Walker, type Steps } from './walker.js';

/** A filter's own index is preferred to that of the sort if it has no more entries than this for each row wanted. */
const ENTRIES_PER_ROW = 16;
const MIN_ENTRIES = 256;

/** A summary is sent on once it has grown to either of these. */
const MAX_KEPT_GROUPS = 4096;
const MAX_KEPT_KEY_BYTES = MIB;
/** Of decoding a record and encoding it anew. */
const RECODE_WORK = 6;

const carried = new StoredRecord();
/** What the page that is being made has beside its rows. */
const extra = new ByteWriter();

/** One shard's part of a search, a count or a summary. It goes on a short step at a time, and each step makes a page. */
export class Search {
  readonly #request: SearchRequest;
  readonly #walker: Walker;
  readonly #steps: Steps;
  readonly #project: ((item: unknown) => Buffer) | undefined;
  readonly #summary: Summary | undefined;
  readonly #update: Step[] | undefined;
  #remaining: number;
  #count = 0;
  #lastKey: RawKey = '';
  #rowCount = 0;
  #untested: number[] = [];
  #isSortedByIndex = false;

  constructor(tables: TableSet, request: SearchRequest) {
    const { table, indexes } = collectionOf(request.layout);
    const test = decodeTest(request.test);
    this.#request = request;
    this.#walker = new Walker(new RecordReader(tables, table, request.end, request.cutoff), test);
    this.#project = request.fields && projectionOf(request.fields);
    this.#update = request.update && decodeUpdate(request.update);
    this.#summary = request.summary && new Summary(request.summary);
    if (request.after !== undefined && request.sort.length === 0)
      this.#walker.startAfter(recordNumber(request.after));
    this.#remaining = request.limit;
    this.#steps = this.#run(test, indexes);
  }

  /** Every view must be of the same moment. Returns whether the search has ended. */
  step(view: View, pageRows: number, frame: FrameWriter): boolean {
    const [walker, { reader }] = [this.#walker, this.#walker];
    [reader.view, reader.work, reader.keysRead, reader.recordsRead] = [view, 0, 0, 0];
    walker.room = Math.max(1, Math.min(pageRows, this.#remaining));
    [this.#rowCount, this.#untested] = [0, []];
    rows.reset();
    extra.reset();
    const hasEnded = this.#steps.next().done === true || this.#remaining <= 0;
    const frontier = this.#request.sort.length === 0 ? recordKey(walker.passed) : this.#lastKey;
    sendRows(frame, hasEnded ? undefined : frontier);
    const summary = this.#summary;
    if (summary && (hasEnded || summary.size >= MAX_KEPT_GROUPS || summary.keyBytes >= MAX_KEPT_KEY_BYTES))
      summary.moveTo(extra);
    writePageEnd(frame, {
      untested: this.#untested,
      extra: extra.length === 0 ? NO_BYTES : extra.view(),
      count: hasEnded ? this.#count : 0,
      keysRead: reader.keysRead,
      recordsRead: reader.recordsRead,
      isSortedByIndex: this.#isSortedByIndex,
      indexes: [...walker.indexes],
    });
    return hasEnded;
  }

  *#run(test: Test, indexes: readonly Index[]): Steps {
    const [{ gives, sort, limit }, walker] = [this.#request, this.#walker];
    const uses = usesOf(test, indexes, sort.at(0)?.path.join('.'));
    const plans = plansFor(test, indexes, uses);
    const add: Sink = (record, isTested) => this.#add(recordKey(record.number), record, isTested);
    const summary = this.#summary;
    if (summary !== undefined) {
      const addUp: Sink = (record, isTested) => (isTested ? summary.add(record) : add(record, false));
      yield* walker.matches(plans, addUp, false);
    } else if (gives === Gives.Count) {
      const sure = yield* walker.count(plans, indexes, (record, isTested) =>
        isTested ? this.#count++ : add(record, false),
      );
      this.#count += sure;
    } else if (sort.length === 0) {
      yield* walker.matches(plans, add, limit !== Infinity);
    } else {
      yield* this.#sorted(plans, orderingFor(uses, sort));
    }
  }

  *#sorted(plans: readonly Plan[], ordering: Ordering | undefined): Steps {
    const [{ gives }, walker] = [this.#request, this.#walker];
    const sorter = new Sorter(walker, this.#request);
    const byIndex = ordering !== undefined && (yield* this.#prefers(ordering, plans));
    this.#isSortedByIndex = byIndex;
    const matches = byIndex
      ? sorter.byIndex(ordering)
      : sorter.inMemory((sink) => walker.matches(plans, sink, false));
    for (const match of matches) {
      if (match !== undefined) {
        const { key, isTested, bytes } = match;
        const number = recordNumber(key);
        const isWanted = gives === Gives.Records || !isTested;
        this.#add(
          key,
          bytes ? carried.set(number, bytes) : isWanted ? walker.reader.find(number) : undefined,
          isTested,
        );
      }
      if (match === undefined || walker.mustPause) yield;
    }
  }

  *#prefers({ use }: Ordering, plans: readonly Plan[]): Steps<boolean> {
    const { limit } = this.#request;
    const rival = plans.at(0);
    if (rival === undefined || use.score >= rival.score) return true;
    if (limit === Infinity) return false;
    return !(yield* this.#walker.hasAtMost(rival, Math.max(MIN_ENTRIES, ENTRIES_PER_ROW * limit)));
  }

  #add(key: RawKey, record: StoredRecord | undefined, isTested: boolean): void {
    if (this.#remaining <= 0) return;
    writeKey(rows, key);
    if (record === undefined || (isTested && this.#request.gives !== Gives.Records)) {
      rows.varint(0);
    } else if (isTested && this.#project !== undefined) {
      const part = this.#project(record.item);
      rows.varint(part.length);
      rows.raw(part);
      this.#walker.reader.work += RECODE_WORK;
    } else {
      rows.varint(record.size);
      writeBytes(rows, record.bytes, record.start, record.end);
    }
    if (this.#update !== undefined) {
      const after = record !== undefined && isTested ? tryUpdate(record, this.#update) : NO_BYTES;
      extra.bytes(after);
      this.#walker.reader.work += RECODE_WORK + (after.length >>> 4);
    }
    this.#lastKey = key;
    this.#walker.room--;
    if (isTested) this.#remaining--;
    else this.#untested.push(this.#rowCount);
    this.#rowCount++;
    if (isPageFull()) this.#walker.reader.work += SLICE_WORK;
  }
}

/** Another shard may have an earlier match, so a refusal is left for the coordinator to meet if it takes this one. */
function tryUpdate({ bytes, start, end }: StoredRecord, steps: readonly Step[]): Buffer {
  try {
    return updateRecord(bytes.subarray(start, end), steps);
  } catch {
    return NO_BYTES;
  }
}
