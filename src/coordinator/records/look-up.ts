import { ignore } from '../../protocol/errors.js';
import type { FrameWriter } from '../../protocol/frame.js';
import type { RecordQuery } from '../../protocol/link/record-reads.js';
import { MAX_INDEXED_BYTES } from '../../protocol/records/index-keys.js';
import { writeLookUp } from '../../protocol/records/look-ups.js';
import { NULL_KEY } from '../../protocol/records/ordering.js';
import { NO_END, recordNumber } from '../../protocol/records/record-key.js';
import { RecordQuery as Query } from '../../protocol/records/searches.js';
import { NOW } from '../../protocol/tables/operations.js';
import { readPage, type Row } from '../../protocol/tables/scans.js';
import { Moment } from '../tables/moment.js';
import { mergePages, type FetchPage } from '../tables/pages.js';
import { shapeOf } from './description.js';
import { cutoffOf, type RecordsView } from './record-set.js';

const FIRST_PAGE_ROWS = 512;
/** A look-up costs a shard as much as it costs this thread, so the two should not take turns. */
const LOOK_UPS_PER_FRAME = 16;

/** The matches of a search for whole records by one value of a field that has an index to itself. `undefined` for any other. */
export function lookUpInIndex(view: RecordsView, query: RecordQuery): AsyncGenerator<Row[]> | undefined {
  const { engine, description, snapshot } = view;
  const { test, sort, limit, after, check = ignore } = query;
  if (test.is !== 'in' || test.keys.size !== 1 || sort.length > 0) return undefined;
  if (!query.withValues || query.fields !== undefined || query.explanation !== undefined) return undefined;
  const field = test.path.length === 1 ? test.path[0] : test.path.join('.');
  const index = shapeOf(description).indexes.find(({ fields }) => fields.length === 1 && fields[0] === field);
  if (index === undefined || test.keys.packed.length >= MAX_INDEXED_BYTES) return undefined;
  const stem = test.keys.list()[0];
  // An array that lacks the field is listed under null, and a filter may not take it for null.
  if (stem === NULL_KEY) return undefined;

  const own = snapshot === NOW ? new Moment() : undefined;
  const cutoff = cutoffOf(view);
  const fetch: FetchPage = (shard, frontier, pageRows, limit) => {
    const last = frontier ?? after;
    const write = (frame: FrameWriter): void => {
      frame.u64(own?.id ?? snapshot);
      writeLookUp(frame, {
        table: description.tables[0],
        index: index.table,
        stem,
        from: last === undefined ? 0 : recordNumber(last) + 1,
        end: description.loadingFrom ?? NO_END,
        limit,
        pageRows,
        opensSnapshot: frontier === undefined && own !== undefined,
        cutoff,
      });
    };
    const page = shard.query(Query.LookUp, write, readPage);
    shard.connection.flushAt(LOOK_UPS_PER_FRAME);
    return page;
  };
  return mergePages(engine.shards, {
    fetch,
    reverse: false,
    limit,
    pageRows: FIRST_PAGE_ROWS,
    check,
    onStarted: (unfinished) => own?.holdOn(unfinished),
    onEnd: () => own?.close(),
  });
}
