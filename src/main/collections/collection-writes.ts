import type { StandardSchemaV1 } from '@standard-schema/spec';
import { ignore, ShardkeepError } from '../../protocol/errors.js';
import { invalid } from '../../protocol/invalid.js';
import type { RecordQuery, RecordReads } from '../../protocol/link/record-reads.js';
import { duplicate, revisionOf, type RecordWrites, type Revised } from '../../protocol/link/record-writes.js';
import { decodeValue } from '../../protocol/records/codec.js';
import type { Test } from '../../protocol/records/filter.js';
import { recordNumber } from '../../protocol/records/record-key.js';
import type { Row } from '../../protocol/tables/scans.js';
import { refuseOptions, type Abortable } from '../input.js';
import type { Vantage } from '../tables/vantage.js';
import { isOperators } from './apply-change.js';
import { batchesOf, toBatch } from './batches.js';
import { CollectionReads } from './collection-reads.js';
import { decodeItem, encodeLater, validateAndEncode, type Encoded } from './items.js';
import { toTest, type Condition } from './query.js';
import { numberOfId, type RecordId } from './record-id.js';
import { reviseEach } from './revise-each.js';
import { checkSearch, queryForItem, signalOnly, type Search, type SearchOptions } from './search.js';
import {
  checkUpdateOptions,
  planUpdate,
  type Update,
  type UpdateOneOptions,
  type UpdateOptions,
} from './updates.js';

/** Where a handle's calls go: straight to the collection, or into a transaction. */
export interface Target {
  name: string;
  shards: number;
  reads: RecordReads;
  writes: RecordWrites;
  vantage: Vantage;
  /** For the searches of writes, which go on while the store closes. */
  writing: Pick<Vantage, 'check' | 'signal'>;
  /** Runs a write, unless it is refused. */
  accept<Value>(write: () => Promise<Value>): Promise<Value>;
  /** Counts input that the write which is being started holds. */
  capture(bytes: number): void;
}

/** The reads and writes of a collection: by themselves, or in a transaction. */
export class CollectionWrites<Item> extends CollectionReads<Item> {
  readonly #target: Target;
  readonly #schema: StandardSchemaV1 | undefined;

  /** @internal */
  constructor(target: Target, schema: StandardSchemaV1 | undefined) {
    super(target.reads, schema, target.vantage, target.name);
    this.#target = target;
    this.#schema = schema;
  }

  /** Under `duplicates: 'ignore'`, a duplicate returns the stored item's id. */
  async insert(item: Item): Promise<RecordId> {
    refuseOptions('insert', arguments[1]);
    const target = this.#target;
    const insert = (): Promise<number[]> =>
      target.writes.insert({ ready: [toBatch([this.#encode(item)], target.shards)], rest: undefined });
    return String((await target.accept(insert))[0]);
  }

  /** DUPLICATE if an equal item is stored. */
  async insertUnique(item: Item): Promise<RecordId> {
    const target = this.#target;
    const queryFor = (record: Buffer): RecordQuery => queryForItem(decodeValue(record), target.writing);
    const refuse = ([{ key }]: Row[]): never => {
      throw duplicate(target.name, recordNumber(key));
    };
    const { inserted } = await target.accept(() => {
      const encoded = this.#encode(item);
      const query = encoded instanceof Promise ? encoded.then(queryFor) : queryFor(encoded);
      if (query instanceof Promise) query.catch(ignore);
      return target.writes.revise({ query, revise: refuse, otherwise: encoded });
    });
    return String(inserted);
  }

  /** All or none, however many. A container is captured during the call. A one-shot iterator is read as the call goes on. */
  async insertMany(items: Iterable<Item>): Promise<RecordId[]> {
    refuseOptions('insertMany', arguments[1]);
    const isIterable = typeof (items as Partial<Iterable<Item>> | null)?.[Symbol.iterator] === 'function';
    if (!isIterable || typeof items === 'string')
      throw invalid('items', 'an array or another iterable', items);
    const target = this.#target;
    const later = (item: unknown): (() => Encoded) => encodeLater(this.#schema, item);
    const numbers = await target.accept(() => {
      const batches = batchesOf(items, this.#encode, later, target.shards);
      return target.writes.insert(batches).finally(batches.close);
    });
    return numbers.map(String);
  }

  /** Replaces the first item equal to `item`. NOT_FOUND if there is none. */
  async replace(item: Item, replacement: Item): Promise<void> {
    refuseOptions('replace', arguments[2]);
    if (isOperators(replacement) && !isOperators(item)) throw operatorsAsItem('replace', replacement);
    await this.#changeEqual(item, () => this.#encode(replacement));
  }

  /** NOT_FOUND for an unknown id. */
  async set(id: RecordId, item: Item): Promise<void> {
    refuseOptions('set', arguments[2]);
    const target = this.#target;
    const change = (): Promise<boolean> => {
      const [number, encoded] = [numberOfId(id), this.#encode(item)];
      return target.writes.change(
        number,
        isOperators(item) ? this.#overOperators(id, item, encoded) : encoded,
      );
    };
    if (await target.accept(change)) return;
    throw new ShardkeepError(
      'NOT_FOUND',
      `${JSON.stringify(target.name)} has no record ${JSON.stringify(id)}.`,
    );
  }

  /**
   * `change` is operators such as `{ $inc: { visits: 1 } }`, or a function that mutates its argument or returns a
   * replacement. What a one-line mutator happens to yield is ignored, and a result that could be either is
   * INVALID_ARGUMENT. Returns how many items matched, or 1 if an upsert has inserted one.
   */
  async update(condition: Condition<Item>, change: Update<Item>, options?: UpdateOptions): Promise<number> {
    const { matched, inserted } = await this.#update(condition, change, false, [options, arguments[3]]);
    return inserted === undefined ? matched : 1;
  }

  /** Changes the first match, and returns it as it is afterwards. No two calls find the same record unchanged. */
  async updateOne(
    condition: Condition<Item>,
    change: Update<Item>,
    options?: UpdateOneOptions<Item>,
  ): Promise<[RecordId, Item] | undefined> {
    const { record } = await this.#update(condition, change, true, [options, arguments[3]]);
    return record && [String(record.number), decodeItem(this.#schema, record.bytes) as Item];
  }

  /** Removes the first item equal to `item`. NOT_FOUND if there is none. */
  async removeItem(item: Item): Promise<void> {
    await this.#changeEqual(item, () => undefined);
  }

  /** Returns the removed items. */
  async remove(condition: Condition<Item>, options?: Abortable): Promise<Item[]> {
    const signal = signalOnly('remove', [options, arguments[2]]);
    const [target, removed]: [Target, Item[]] = [this.#target, []];
    const note = (before: Buffer): undefined => void removed.push(decodeItem(this.#schema, before) as Item);
    await target.accept(() => {
      const { query, select } = this.#searchFor(toTest(condition), signal);
      return target.writes.revise({ query, revise: reviseEach(note, select) });
    });
    return removed;
  }

  /** Whether the record existed. */
  async delete(id: RecordId): Promise<boolean> {
    return this.#target.accept(() => this.#target.writes.change(numberOfId(id)));
  }

  readonly #encode = (item: unknown): Encoded => {
    const encoded = validateAndEncode(this.#schema, item);
    if (!(encoded instanceof Promise)) this.#target.capture(encoded.length);
    return encoded;
  };

  /** A collection may hold updates as its items. In any other, they would wipe out the item that they are meant to change. */
  #overOperators(id: RecordId, operators: object, encoded: Encoded): Promise<Buffer> {
    const refusal = operatorsAsItem('set', operators);
    const checked = Promise.all([this.get(id), encoded]).then(([stored, record]) => {
      if (stored !== undefined && !isOperators(stored)) throw refusal;
      return record;
    });
    checked.catch(ignore);
    return checked;
  }

  #searchFor(test: Test, options: SearchOptions): Search {
    const search = checkSearch(this.#target.reads, this.#target.writing, test, options);
    search.query.check?.();
    return search;
  }

  #update(
    condition: Condition<Item>,
    change: unknown,
    isSingle: boolean,
    options: unknown[],
  ): Promise<Revised> {
    const [target, schema] = [this.#target, this.#schema];
    const { upsert, search: wanted } = checkUpdateOptions(isSingle, options);
    return target.accept(() => {
      const test = toTest(condition);
      const search = this.#searchFor(test, wanted);
      const plan = planUpdate({ reads: target.reads, schema, test, search, upsert, isSingle }, change);
      if ('revise' in plan) return target.writes.revise(plan);
      target.capture(plan.update.length);
      return target.writes.modify(plan);
    });
  }

  async #changeEqual(item: Item, encode: () => Encoded | undefined): Promise<void> {
    const target = this.#target;
    const { matched } = await target.accept(async () => {
      const [query, after] = [queryForItem(item, target.writing), encode()];
      // A replacement that does not fit the schema is refused whether or not anything matches.
      const checked = after instanceof Promise ? after.then(() => query) : query;
      if (checked instanceof Promise) checked.catch(ignore);
      return target.writes.revise(revisionOf(checked, after));
    });
    if (matched === 0)
      throw new ShardkeepError('NOT_FOUND', `${JSON.stringify(target.name)} has no item equal to this one.`);
  }
}

function operatorsAsItem(call: string, operators: object): ShardkeepError {
  const message = `${call} stores a whole item, and would replace this one by the operators ${Object.keys(operators).join(', ')}. Pass them to updateOne.`;
  return new ShardkeepError('INVALID_ARGUMENT', message);
}
