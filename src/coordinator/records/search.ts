import { ignore } from '../../protocol/errors.js';
import type { FrameWriter } from '../../protocol/frame.js';
import type { Explanation, RecordQuery } from '../../protocol/link/record-reads.js';
import { addRows, countRows, projectRows } from '../../protocol/link/rows.js';
import { decodeValue } from '../../protocol/records/codec.js';
import type { Cutoff } from '../../protocol/records/expiry.js';
import { allOf, partsOf, type Test } from '../../protocol/records/filter.js';
import { Matcher, MAX_TESTED_BYTES, passWithinTime } from '../../protocol/records/matcher.js';
import { NO_END } from '../../protocol/records/record-key.js';
import {
  Gives,
  readSearchPage,
  RecordQuery as Query,
  updatedRowsOf,
  writeSearchRequest,
  type SearchPage,
} from '../../protocol/records/searches.js';
import { StoredRecord } from '../../protocol/records/stored-record.js';
import { Summary, type SummaryRow, type SummarySpec } from '../../protocol/records/summary.js';
import { encodeTest } from '../../protocol/records/test-codec.js';
import { ABSENT, NOW } from '../../protocol/tables/operations.js';
import { NO_BYTES } from '../../protocol/tables/readings.js';
import { Row, type Page } from '../../protocol/tables/scans.js';
import type { Engine } from '../engine/engine.js';
import { hashedCell, readCell } from '../tables/cells.js';
import { Moment } from '../tables/moment.js';
import { mergePages, mergeRows, type FetchPage } from '../tables/pages.js';
import { countKeys } from '../tables/scan.js';
import { isOn, shapeOf } from './description.js';
import { lookUpInIndex } from './look-up.js';
import { asStored, cutoffOf, isHidden, recordCell, type RecordsView } from './record-set.js';
import { filterOnThread } from './slow-filter.js';

const FIRST_PAGE_ROWS = 512;
/** A search costs a shard as much as it costs this thread, so the two should not take turns. */
const SEARCHES_PER_FRAME = 16;
/** Merely reading a test with more parts than this would hold up a shard. */
const MAX_SENT_PARTS = 10_000;

export async function getRecord(view: RecordsView, number: number): Promise<Buffer | undefined> {
  if (isHidden(view, number)) return undefined;
  const cutoff = cutoffOf(view);
  const { version, value } = await readCell(recordCell(view, number), 'values', view.snapshot);
  return version === ABSENT || cutoff?.hasExpired(value) === true ? undefined : value;
}

/** A search of the present takes its moment at the first `next`, which must come at once. */
export function searchRecords(view: RecordsView, query: RecordQuery): AsyncGenerator<Row[]> {
  const isUniqueItem = query.digest !== undefined && view.description.duplicates !== 'allow';
  if (query.number !== undefined || isUniqueItem) return lookUp(view, query);
  return (
    lookUpInIndex(view, query) ??
    askShards(view, query, query.withValues ? Gives.Records : Gives.Keys, ignore)
  );
}

export async function countRecords(view: RecordsView, query: RecordQuery): Promise<number> {
  const { engine, description, snapshot, countBeforeLoad } = view;
  if (isEveryRecord(query.test)) {
    const cutoff = cutoffOf(view);
    if (cutoff !== undefined) return countUnexpired(view, query, cutoff);
    if (description.loadingFrom === null) return countKeys(engine.shards, description.tables[0], snapshot);
    if (countBeforeLoad !== undefined) return countBeforeLoad;
  }
  let onShards = 0;
  const sent = await countRows(askShards(view, query, Gives.Count, ({ count }) => (onShards += count)));
  return onShards + sent;
}

/** All that are stored, less those that the index on their Dates lists as expired. */
async function countUnexpired(view: RecordsView, query: RecordQuery, { test }: Cutoff): Promise<number> {
  const own = view.snapshot === NOW ? Moment.open(view.engine.shards) : undefined;
  const stored = { ...asStored(view), snapshot: own?.id ?? view.snapshot };
  try {
    const [all, expired] = await Promise.all([
      countRecords(stored, query),
      countRecords(stored, { ...query, test }),
    ]);
    return all - expired;
  } finally {
    own?.close();
  }
}

export function summarizeRecords(
  view: RecordsView,
  query: RecordQuery,
  spec: SummarySpec,
): Promise<SummaryRow[]> {
  const summary = new Summary(spec);
  return addRows(
    summary,
    askShards(view, query, Gives.Summary, ({ extra }) => summary.merge(extra), spec),
  );
}

export function isEveryRecord(test: Test): boolean {
  return test.is === 'and' && test.tests.length === 0;
}

/** Keeps the rows that pass. It tests them here only as far as that is quick. */
export async function filterRows(engine: Engine, rows: Row[], query: RecordQuery): Promise<Row[]> {
  const { passesQuick, slow, passesAll } = new Matcher(query.test);
  if (passesAll) return rows;
  if (rows.some(({ start, end }) => end - start > MAX_TESTED_BYTES))
    return filterOnThread(engine, rows, query);
  const record = new StoredRecord();
  const likely = rows.filter(({ page, start, end }) => passesQuick(record.set(0, page, start, end)));
  if (slow === undefined || likely.length === 0) return likely;
  const verdicts = passWithinTime(
    slow,
    likely.map(({ value }) => decodeValue(value)),
  );
  return verdicts === undefined
    ? filterOnThread(engine, likely, query)
    : likely.filter((_, index) => verdicts[index]);
}

async function* lookUp(
  view: RecordsView,
  { number, digest = '', withValues, check }: RecordQuery,
): AsyncGenerator<Row[]> {
  const { engine, description, snapshot } = view;
  const { loadingFrom, tables } = description;
  check?.();
  const found =
    number ?? (await readCell(hashedCell(engine, tables[1], digest), 'presence', snapshot)).version;
  if (found === ABSENT || found >= (loadingFrom ?? Infinity)) return;
  const isKnown = number === undefined && description.expiry === undefined;
  const value = isKnown && !withValues ? NO_BYTES : await getRecord(view, found);
  if (value !== undefined) yield [new Row(recordCell(view, found).key, value)];
}

function askShards(
  view: RecordsView,
  query: RecordQuery,
  gives: number,
  onPage: (page: SearchPage) => void,
  summary?: SummarySpec,
): AsyncGenerator<Row[]> {
  const { engine, description, snapshot } = view;
  const { test, sort, limit, check = ignore, explanation } = query;
  const isSentWhole = countParts(test) <= MAX_SENT_PARTS;
  const encoded = encodeTest(isSentWhole ? test : allOf(new Matcher(test).quick));
  const search = new Moment();
  const request = {
    snapshot,
    layout: shapeOf(description).layout,
    end: description.loadingFrom ?? NO_END,
    limit: isSentWhole ? limit : Infinity,
    gives: isSentWhole ? gives : Gives.Records,
    sort,
    test: encoded,
    after: query.after,
    fields: isSentWhole ? query.fields : undefined,
    update: isSentWhole ? query.update : undefined,
    summary: isSentWhole ? summary : undefined,
    cutoff: cutoffOf(view),
  };
  const take = (page: SearchPage): Page | Promise<Page> => {
    if (request.update !== undefined) page.rows = updatedRowsOf(page);
    onPage(page);
    if (explanation !== undefined) explain(explanation, view, page);
    if (!isSentWhole) return finishPage(engine, page, page.rows, query);
    return page.untested.length === 0
      ? page
      : finishPage(
          engine,
          page,
          page.untested.map((at) => page.rows[at]),
          query,
        );
  };
  const fetch: FetchPage = (shard, frontier, pageRows) => {
    const write = (frame: FrameWriter): void => {
      frame.u64(search.id);
      frame.u32(pageRows);
      if (frontier === undefined) writeSearchRequest(frame, request);
    };
    const page = shard.query(frontier === undefined ? Query.Start : Query.Continue, write, readSearchPage);
    shard.connection.flushAt(SEARCHES_PER_FRAME);
    return page.then(take);
  };
  return mergePages(engine.shards, {
    fetch,
    reverse: false,
    limit,
    pageRows: Math.min(limit, FIRST_PAGE_ROWS),
    check,
    onStarted: (unfinished) => search.holdOn(unfinished, Query.End),
    onEnd: () => search.close(),
  });
}

/** Does for some rows of a page what their shard has left undone. */
async function finishPage(engine: Engine, page: Page, untested: Row[], query: RecordQuery): Promise<Page> {
  const passing = projectRows(await filterOnThread(engine, untested, query), query.fields);
  const left = new Set(untested);
  return {
    rows: mergeRows([page.rows.filter((row) => !left.has(row)), passing], false),
    frontier: page.frontier,
  };
}

/** It stops once they are too many. */
function countParts(test: Test): number {
  let count = 1;
  for (const part of partsOf(test)) if ((count += countParts(part)) > MAX_SENT_PARTS) break;
  return count;
}

function explain(explanation: Explanation, { description }: RecordsView, page: SearchPage): void {
  explanation.keysRead += page.keysRead;
  explanation.recordsRead += page.recordsRead;
  explanation.sortedByIndex ||= page.isSortedByIndex;
  for (const { table, fields } of description.indexes) {
    const isListed = explanation.indexes.some((listed) => isOn(fields)({ fields: listed }));
    if (page.indexes.includes(table) && !isListed) explanation.indexes.push([...fields]);
  }
}
