import { toShardkeepError } from '../../protocol/errors.js';
import type { KeyReads, Reading } from '../../protocol/link/keyspaces.js';
import { ABSENT } from '../../protocol/tables/operations.js';
import type { Row } from '../../protocol/tables/scans.js';
import { checkList, readNow, refuseOptions } from '../input.js';
import { RowIterator } from '../tables/row-iterator.js';
import type { Vantage } from '../tables/vantage.js';
import type { Encodings } from './encodings.js';
import { toSelection, type KeyRange } from './key-range.js';

/** The reads of a keyspace: of the present, of a snapshot or of a transaction. */
export class KeyspaceReads<Value, Key = string> {
  readonly #reads: KeyReads;
  readonly #encodings: Encodings<Value, Key>;
  readonly #vantage: Vantage;

  /** @internal */
  constructor(reads: KeyReads, encodings: Encodings<Value, Key>, vantage: Vantage) {
    this.#reads = reads;
    this.#encodings = encodings;
    this.#vantage = vantage;
  }

  /** `undefined` for a missing key. */
  get(key: Key): Promise<Value | undefined> {
    try {
      refuseOptions('get', arguments[1]);
      this.#vantage.check();
      return this.#reads.get(this.#encodings.encodeKey(key), 'values').then(this.#decode);
    } catch (error) {
      return Promise.reject(toShardkeepError(error));
    }
  }

  /** From one moment, in the order of `keys`. */
  async getMany(keys: readonly Key[]): Promise<(Value | undefined)[]> {
    refuseOptions('getMany', arguments[1]);
    const { check, keepFor } = this.#vantage;
    check();
    const encoded = Array.from(checkList('keys', keys), (key) => this.#encodings.encodeKey(key));
    return (await keepFor(this.#reads.getMany(encoded))).map(this.#decode);
  }

  /** Reads no large value. */
  async has(key: Key): Promise<boolean> {
    refuseOptions('has', arguments[1]);
    this.#vantage.check();
    return (await this.#reads.get(this.#encodings.encodeKey(key), 'presence')).version !== ABSENT;
  }

  /** The milliseconds until the key expires. `Infinity` if it is permanent, and `undefined` if it is missing. */
  async ttlMs(key: Key): Promise<number | undefined> {
    refuseOptions('ttlMs', arguments[1]);
    this.#vantage.check();
    return this.#reads.timeLeft(this.#encodings.encodeKey(key));
  }

  /** The entries of one moment, which is when the iteration starts. Writers do not wait for it. */
  entries(range: KeyRange<Key> = {}): AsyncIterable<[Key, Value]> {
    const encodings = this.#encodings;
    return this.#iterate(range, true, (row) => [encodings.decodeKey(row.key), encodings.decodeRow(row)]);
  }

  /** As `entries`, without the values. */
  keys(range: KeyRange<Key> = {}): AsyncIterable<Key> {
    return this.#iterate(range, false, ({ key }) => this.#encodings.decodeKey(key));
  }

  /** The number of keys. It scans only while expired ones may be waiting to be removed. */
  async count(): Promise<number> {
    refuseOptions('count', arguments[0]);
    this.#vantage.check();
    return this.#reads.count();
  }

  readonly #decode = (reading: Reading): Value | undefined => this.#encodings.decodeReading(reading);

  #iterate<Item>(range: KeyRange<Key>, withValues: boolean, decode: (row: Row) => Item): AsyncIterable<Item> {
    const selected = readNow(() => toSelection(range, this.#encodings));
    return new RowIterator(() => this.#reads.scan(selected(), withValues, this.#vantage.check), decode);
  }
}
