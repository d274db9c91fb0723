import { ByteReader } from '../byte-reader.js';
import { toPayload, type FrameReader, type FrameWriter } from '../frame.js';
import { readNumbers, writeNumbers } from '../number-list.js';
import type { RawKey } from '../tables/keys.js';
import { readKey, readOptionalKey, writeKey, writeOptionalKey } from '../tables/operations.js';
import { NO_BYTES } from '../tables/readings.js';
import { readPage, Row, type Page } from '../tables/scans.js';
import { readCutoff, writeCutoff, type Cutoff } from './expiry.js';
import type { EncodedLayout } from './operations.js';
import type { Path } from './paths.js';
import type { SortField } from './sorting.js';
import { SUMMARY_FIELDS, type SummarySpec } from './summary.js';
import { readPath, writePath } from './test-codec.js';

/** Each starts with the id of a search (u64). A shard keeps a search, and its moment, until it has ended. */
export const RecordQuery = {
  /** The most rows to return (u32), and a `SearchRequest`. Answered with a `SearchPage`. */
  Start: 0x50,
  /** The same without the request. */
  Continue: 0x51,
  /** Takes no answer. */
  End: 0x52,
  /** With the id of a snapshot instead, and a `LookUpRequest`. Answered with a `Page`. */
  LookUp: 0x53,
} as const;

export const Gives = { Records: 0, Keys: 1, Count: 2, Summary: 3 } as const;

export interface SearchRequest {
  snapshot: number;
  layout: EncodedLayout;
  /** The records from this number on are not there yet. */
  end: number;
  limit: number;
  gives: number;
  sort: readonly SortField[];
  test: Buffer;
  after: RawKey | undefined;
  fields: readonly Path[] | undefined;
  /** Operators to run on each match. */
  update: Buffer | undefined;
  /** Exactly if it gives a summary. */
  summary: SummarySpec | undefined;
  cutoff: Cutoff | undefined;
}

/** What a step has cost, and how the shard goes about the search. */
export interface Effort {
  keysRead: number;
  recordsRead: number;
  isSortedByIndex: boolean;
  /** The tables of the indexes that it has read so far. */
  indexes: number[];
}

/** A row's key is its place in the search's order. */
export interface SearchPage extends Page, Effort {
  /** The filter would have held up the shard, so the rows in these places are whole records that have yet to be tested. */
  untested: number[];
  /** In the last page of a count: the matches, without those rows. */
  count: number;
  /** Of a summary: some groups, without those rows. Of an update: each row's new bytes, or none, after their length. */
  extra: Buffer;
}

/** A match of an update, with what its shard has made of it. */
export class UpdatedRow extends Row {
  readonly after: Buffer;

  constructor({ key, page, start, end }: Row, after: Buffer) {
    super(key, page, start, end);
    this.after = after;
  }
}

/** The rows of a page that was asked for with an update. */
export function updatedRowsOf({ rows, extra }: SearchPage): Row[] {
  const reader = new ByteReader(extra);
  return rows.map((row) => {
    const after = reader.bytes();
    return after.length === 0 ? row : new UpdatedRow(row, after);
  });
}

export function writeSearchRequest(frame: FrameWriter, request: SearchRequest): void {
  frame.u64(request.snapshot);
  writeKey(frame, request.layout);
  frame.u64(request.end);
  frame.u64(Math.min(request.limit, Number.MAX_SAFE_INTEGER));
  frame.u8(request.gives);
  frame.varint(request.sort.length);
  for (const { path, isDescending } of request.sort) {
    writePath(frame, path);
    frame.u8(Number(isDescending));
  }
  frame.payload(toPayload(request.test));
  writeOptionalKey(frame, request.after);
  const { fields, summary } = request;
  frame.varint(fields === undefined ? 0 : fields.length + 1);
  if (fields !== undefined) for (const path of fields) writePath(frame, path);
  frame.u8(Number(request.update !== undefined));
  if (request.update !== undefined) frame.payload(toPayload(request.update));
  if (summary !== undefined) for (const name of SUMMARY_FIELDS) writePath(frame, summary[name] ?? []);
  writeCutoff(frame, request.cutoff);
}

export function readSearchRequest(frame: FrameReader): SearchRequest {
  const [snapshot, layout, end, limit, gives] = [
    frame.u64(),
    readKey(frame),
    frame.u64(),
    frame.u64(),
    frame.u8(),
  ];
  const sort: SortField[] = [];
  for (let count = frame.varint(); count > 0; count--)
    sort.push({ path: readPath(frame), isDescending: frame.u8() === 1 });
  return {
    snapshot,
    layout,
    end,
    limit: limit === Number.MAX_SAFE_INTEGER ? Infinity : limit,
    gives,
    sort,
    test: frame.detachedPayload(),
    after: readOptionalKey(frame),
    fields: readFields(frame),
    update: frame.u8() === 1 ? frame.detachedPayload() : undefined,
    summary: gives === Gives.Summary ? readSummarySpec(frame) : undefined,
    cutoff: readCutoff(frame),
  };
}

function readFields(reader: ByteReader): Path[] | undefined {
  const count = reader.varint();
  if (count === 0) return undefined;
  const fields: Path[] = [];
  while (fields.length < count - 1) fields.push(readPath(reader));
  return fields;
}

function readSummarySpec(reader: ByteReader): SummarySpec {
  const spec: SummarySpec = {};
  for (const name of SUMMARY_FIELDS) {
    const path = readPath(reader);
    if (path.length > 0) spec[name] = path;
  }
  return spec;
}

/** Follows the rows and the frontier. */
export function writePageEnd(writer: FrameWriter, page: Omit<SearchPage, keyof Page>): void {
  writeNumbers(writer, page.untested);
  writer.varint(page.count);
  writer.varint(page.keysRead);
  writer.varint(page.recordsRead);
  writer.u8(Number(page.isSortedByIndex));
  writeNumbers(writer, page.indexes);
  writer.payload(toPayload(page.extra));
}

export function readSearchPage(frame: FrameReader): SearchPage {
  const { rows, frontier } = readPage(frame);
  return {
    rows,
    frontier,
    untested: readNumbers(frame),
    count: frame.varint(),
    keysRead: frame.varint(),
    recordsRead: frame.varint(),
    isSortedByIndex: frame.u8() === 1,
    indexes: readNumbers(frame),
    extra: frame.detachedPayload(NO_BYTES),
  };
}
