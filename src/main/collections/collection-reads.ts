import type { StandardSchemaV1 } from '@standard-schema/spec';
import { ShardkeepError } from '../../protocol/errors.js';
import { invalid } from '../../protocol/invalid.js';
import type { Explanation, RecordReads } from '../../protocol/link/record-reads.js';
import { MAX_CALL_ITEMS } from '../../protocol/limits.js';
import { collectRows, countRows } from '../../protocol/link/rows.js';
import { EVERY_RECORD } from '../../protocol/records/filter.js';
import { kindOf, type Kind } from '../../protocol/records/kinds.js';
import { exactKey } from '../../protocol/records/ordering.js';
import { recordNumber } from '../../protocol/records/record-key.js';
import type { SummaryRow } from '../../protocol/records/summary.js';
import type { Row } from '../../protocol/tables/scans.js';
import { checkFields, checkWholeNumber, isSignal, refuseOptions, type Abortable } from '../input.js';
import { checkSought, encoding } from '../tables/values.js';
import type { Vantage } from '../tables/vantage.js';
import { makeCursor, type Cursor } from './cursor.js';
import type { PathHint, Picking, Projection } from './field-paths.js';
import { decodeItem, decodeRow } from './items.js';
import { PageTokens, type Page, type PageOptions } from './pages.js';
import { toTest, where, type Condition, type Query } from './query.js';
import { numberOfId, type RecordId } from './record-id.js';
import { checkSearch, queryForItem, search, signalOnly, type Search, type SearchOptions } from './search.js';
import { checkSummary, summarize, type SummaryOptions } from './summaries.js';
import { callSynchronous } from './synchronous.js';

/** The reads of a collection: of the present, of a snapshot or of a transaction. */
export class CollectionReads<Item> implements AsyncIterable<Item> {
  readonly #reads: RecordReads;
  readonly #schema: StandardSchemaV1 | undefined;
  readonly #vantage: Vantage;
  readonly #name: string;

  /** @internal */
  constructor(reads: RecordReads, schema: StandardSchemaV1 | undefined, vantage: Vantage, name: string) {
    this.#reads = reads;
    this.#schema = schema;
    this.#vantage = vantage;
    this.#name = name;
  }

  /** `undefined` for an unknown id. */
  async get(id: RecordId): Promise<Item | undefined> {
    refuseOptions('get', arguments[1]);
    this.#vantage.check();
    const number = numberOfId(id);
    const record = number === 0 ? undefined : await this.#vantage.keepFor(this.#reads.get(number));
    return record === undefined ? undefined : this.#decode(record);
  }

  /** Whether a deeply equal item is stored. The first call builds an index of whole items, so that later ones do not scan. */
  async contains(item: Item): Promise<boolean> {
    refuseOptions('contains', arguments[1]);
    this.#vantage.check();
    const query = { ...queryForItem(item, this.#whole), withValues: false };
    return (await this.#vantage.keepFor(countRows(this.#reads.search(query)))) > 0;
  }

  /** With no condition, it does not scan. With one that an index covers, it reads no record. */
  async count(condition?: Condition<Item>, options?: Abortable): Promise<number> {
    const signal = signalOnly('count', [options, arguments[2]]);
    this.#vantage.check();
    const request = checkSearch(
      this.#reads,
      this.#whole,
      condition === undefined ? EVERY_RECORD : toTest(condition),
      signal,
    );
    request.query.check?.();
    const counting =
      request.select === undefined
        ? this.#reads.count(request.query)
        : countRows(search(this.#reads, request));
    return this.#vantage.keepFor(counting);
  }

  /** The first match: by condition, or by a selected value deeply equal to `value`. */
  find(condition: Condition<Item>, options?: Abortable): Promise<Item | undefined>;
  /** The first item for which `select` returns something deeply equal to `value`. It scans. */
  find<Value>(select: (item: Item) => Value, value: Value): Promise<Item | undefined>;
  async find(first: unknown, ...value: unknown[]): Promise<Item | undefined> {
    const isSelecting = typeof first === 'function' && value.length > 0 && !isSignalOption(value[0]);
    const { signal } = signalOnly('find', isSelecting ? [] : value);
    const kinds = new Set<Kind | undefined>();
    const condition = isSelecting
      ? selecting(first as (item: Item) => unknown, value[0], kinds)
      : (first as Condition<Item> | undefined);
    if (condition === undefined) throw invalid('A condition', 'a filter, a function or a query', condition);
    const request = this.#request(condition, { limit: 1, signal });
    this.#vantage.check();
    for await (const rows of search(this.#reads, request))
      if (rows.length > 0) return this.#decode(rows[0].value);
    if (kinds.size !== 1 || !kinds.has('boolean') || !mayBeOptions(value[0])) return undefined;
    const message =
      'find(select, value) compares what select returns with value, and this looks like a predicate with options. Use search(predicate, options).';
    throw new ShardkeepError('INVALID_ARGUMENT', message);
  }

  /** Every item whose selected value deeply equals `value`. */
  async query<Value>(select: (item: Item) => Value, value: Value): Promise<Item[]> {
    return this.search(selecting(select, value)).toArray();
  }

  /** Starts a query on these items. Unlike the function `where`, it knows their type along a chain of any length. */
  where(condition: Condition<Item>): Query<Item> {
    return where(condition);
  }

  /** Only these fields of the items that match. */
  search<Field extends PathHint<Item>>(
    condition: Condition<Item> | undefined,
    options: SearchOptions<Item> & Picking<Field>,
  ): Cursor<Projection<Item, Field>>;
  /** The items that match at one moment, which is when the iteration starts. Writers do not wait for it. */
  search(condition?: Condition<Item>, options?: SearchOptions<Item>): Cursor<Item>;
  search(condition: Condition<Item> = {}, options: SearchOptions = {}): Cursor<unknown> {
    return this.#cursor(condition, options, (_row, item) => item);
  }

  /** Only these fields of the items that match, with each item's id. */
  entries<Field extends PathHint<Item>>(
    condition: Condition<Item> | undefined,
    options: SearchOptions<Item> & Picking<Field>,
  ): Cursor<[RecordId, Projection<Item, Field>]>;
  /** As `search`, with each item's id. */
  entries(condition?: Condition<Item>, options?: SearchOptions<Item>): Cursor<[RecordId, Item]>;
  entries(condition: Condition<Item> = {}, options: SearchOptions = {}): Cursor<[RecordId, unknown]> {
    return this.#cursor(condition, options, toEntry);
  }

  /** A page with only these fields of each item. */
  page<Field extends PathHint<Item>>(
    condition: Condition<Item>,
    options: PageOptions<Item> & Picking<Field>,
  ): Promise<Page<Projection<Item, Field>>>;
  /** Up to `limit` matches, from where the page before has ended. A page costs the same however deep it lies. */
  page(condition: Condition<Item>, options: PageOptions<Item>): Promise<Page<Item>>;
  async page(condition: Condition<Item>, options: PageOptions): Promise<Page<unknown>> {
    if ((options as unknown) === undefined)
      throw invalid('The arguments of page', 'a condition and options, as in page({}, { limit: 20 })', [
        ...arguments,
      ]);
    const { after, limit, ...rest } = checkFields('options', options, [
      'limit',
      'after',
      'sort',
      'fields',
      'signal',
    ]);
    checkWholeNumber('limit', limit, 1, MAX_CALL_ITEMS);
    const test = toTest(condition);
    // One more tells whether this page is the last.
    const request = checkSearch(this.#reads, this.#whole, test, { ...rest, limit: limit + 1 });
    const tokens = new PageTokens(this.#name, test, request.query.sort);
    if (after !== undefined) request.query.after = tokens.read(after);
    const decode = this.#decoderFor(rest);
    this.#vantage.check();
    const rows = await this.#vantage.keepFor(collectRows(search(this.#reads, request)));
    const entries = rows.slice(0, limit).map((row) => toEntry(row, decode(row)));
    return rows.length > limit ? { entries, next: tokens.write(rows[limit - 1].key) } : { entries };
  }

  /** One row for each distinct value of `by` among the matches, in sort order. Without `by`, one row in all. */
  async summarize(condition: Condition<Item> = {}, options?: SummaryOptions<Item>): Promise<SummaryRow[]> {
    const { spec, signal } = checkSummary(condition, options);
    const request = checkSearch(this.#reads, this.#whole, toTest(condition), { signal });
    this.#vantage.check();
    request.query.check?.();
    return this.#vantage.keepFor(summarize(this.#reads, request, spec));
  }

  /** Runs a search to its end, and says which indexes served it and how much it read. */
  async explain(condition: Condition<Item> = {}, options: SearchOptions<Item> = {}): Promise<Explanation> {
    const request = this.#request(condition, options);
    const explanation: Explanation = { indexes: [], sortedByIndex: false, keysRead: 0, recordsRead: 0 };
    this.#vantage.check();
    await countRows(search(this.#reads, { ...request, query: { ...request.query, explanation } }));
    return explanation;
  }

  /** Every item, in insertion order. */
  [Symbol.asyncIterator](): AsyncIterator<Item> {
    return this.search()[Symbol.asyncIterator]();
  }

  /** For a read that a snapshot is kept for, so that closing the snapshot does not end it. */
  get #whole(): Pick<Vantage, 'check' | 'signal'> {
    const { check, checkKept = check, signal } = this.#vantage;
    return { check: checkKept, signal };
  }

  #decode(record: Buffer): Item {
    return decodeItem(this.#schema, record) as Item;
  }

  /** A part of an item is not one that can be written back. */
  #decoderFor({ fields }: SearchOptions): (row: Row) => Item {
    const schema = fields === undefined ? this.#schema : undefined;
    return (row) => decodeRow(schema, row) as Item;
  }

  #request(condition: Condition<Item>, options: SearchOptions): Search {
    return checkSearch(this.#reads, this.#vantage, toTest(condition), options);
  }

  #cursor<Value>(
    condition: Condition<Item>,
    options: SearchOptions,
    convert: (row: Row, item: Item) => Value,
  ): Cursor<Value> {
    let decode: (row: Row) => Item;
    const prepare = (): (() => AsyncIterable<Row[]>) => {
      const request = this.#request(condition, options);
      decode = this.#decoderFor(options);
      return () => {
        this.#vantage.check();
        return search(this.#reads, request);
      };
    };
    return makeCursor(prepare, (row) => convert(row, decode(row)));
  }
}

function toEntry<Item>({ key }: Row, item: Item): [RecordId, Item] {
  return [String(recordNumber(key)), item];
}

/** No item can hold a signal, so this is never a value to look for. */
function isSignalOption(value: unknown): boolean {
  return isSignal(value) || isSignal((value as Abortable | null | undefined)?.signal);
}

function mayBeOptions(value: unknown): boolean {
  return (
    kindOf(value) === 'object' &&
    Object.keys(value as object).every((field) => ['signal', 'sort', 'skip', 'limit'].includes(field))
  );
}

/** `kinds` gathers those of the selected values. */
function selecting<Item>(
  select: (item: Item) => unknown,
  value: unknown,
  kinds = new Set<Kind | undefined>(),
): (item: Item) => boolean {
  if (typeof select !== 'function') throw invalid('select', 'a function', select);
  checkSought('The value', value);
  const keyOf = (name: string, part: unknown): string => encoding(name, () => exactKey(part));
  const [kind, key] = [kindOf(value), keyOf('The value', value)];
  return (item) => {
    const selected = callSynchronous('select', select, item);
    kinds.add(kindOf(selected));
    return kindOf(selected) === kind && keyOf('The selected value', selected) === key;
  };
}
