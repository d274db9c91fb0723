import { ByteWriter } from '../../protocol/byte-writer.js';
import { MIB } from '../../protocol/limits.js';
import { decodeValue } from '../../protocol/records/codec.js';
import { passes } from '../../protocol/records/filter.js';
import { RECORD_KEY_BYTES } from '../../protocol/records/record-key.js';
import type { RawKey } from '../../protocol/tables/keys.js';
import type { Page, ScanRequest } from '../../protocol/tables/scans.js';
import type { TableSet } from './table-set.js';
import type { Entry } from './table.js';

// One step looks at no more than this, so that other requests get their turn.
const MAX_VISITS = 512;
const MAX_READ_BYTES = MIB;
/** Sorting more candidates than this would hold up the shard, and the table is scanned instead. */
const MAX_CANDIDATES = 32_768;

/** Collects one page. */
class PageBuilder {
  readonly #tables: TableSet;
  readonly #request: ScanRequest;
  readonly #keys: RawKey[] = [];
  readonly #ends: number[] = [];
  readonly #values = new ByteWriter();
  #visits = 0;
  #readBytes = 0;
  #frontier: RawKey | undefined;

  constructor(tables: TableSet, request: ScanRequest) {
    this.#tables = tables;
    this.#request = request;
  }

  /** Returns whether the page has room for more. */
  readonly visit = (key: RawKey, entry: Entry): boolean => {
    const { filter, withValues, limit } = this.#request;
    const start = this.#values.length;
    const value = withValues || filter !== undefined ? this.#read(entry) : undefined;
    const isMatch = filter === undefined || passes(filter, decodeValue(value as Buffer));
    if (!isMatch || !withValues) this.#values.length = start;
    if (isMatch) {
      this.#keys.push(key);
      this.#ends.push(this.#values.length);
    }
    const hasRoom =
      ++this.#visits < MAX_VISITS && this.#readBytes < MAX_READ_BYTES && this.#keys.length < limit;
    if (!hasRoom) this.#frontier = key;
    return hasRoom;
  };

  finish(candidates: string | undefined): Page {
    const frontier = candidates === '' ? undefined : this.#frontier;
    return {
      keys: this.#keys,
      values: { bytes: this.#values.view(), ends: this.#ends },
      frontier,
      candidates,
    };
  }

  #read(entry: Entry): Buffer {
    const block = this.#tables.valueOf(entry);
    const size = block?.layout.size ?? 0;
    const start = this.#values.skip(size);
    const value = this.#values.buffer.subarray(start, start + size);
    block?.chunks.read(block.layout, 0, value);
    this.#readBytes += size;
    return value;
  }
}

export function scanPage(tables: TableSet, request: ScanRequest): Page {
  const { table, range, reverse } = request;
  const page = new PageBuilder(tables, request);
  const candidates = request.candidates ?? findCandidates(tables, request);
  if (candidates === undefined) {
    tables.byNumber.get(table)?.scan(range, reverse, page.visit);
    return page.finish(undefined);
  }

  let offset = 0;
  for (let hasRoom = true; hasRoom && offset < candidates.length; offset += RECORD_KEY_BYTES) {
    const key = candidates.slice(offset, offset + RECORD_KEY_BYTES);
    const entry = tables.find(table, key);
    if (entry !== undefined && (range.to === undefined || key < range.to)) hasRoom = page.visit(key, entry);
  }
  return page.finish(candidates.slice(offset));
}

function findCandidates(tables: TableSet, { index }: ScanRequest): string | undefined {
  if (index === undefined) return undefined;
  const found = new Set<RawKey>();
  for (const range of index.ranges) {
    tables.byNumber
      .get(index.table)
      ?.scan(range, false, (key) => found.add(key.slice(-RECORD_KEY_BYTES)).size <= MAX_CANDIDATES);
  }
  return found.size > MAX_CANDIDATES ? undefined : [...found].sort().join('');
}
