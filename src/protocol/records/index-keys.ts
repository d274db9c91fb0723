// What stands for a record in an index. It is part of the on-disk format.
import { ByteWriter } from '../byte-writer.js';
import { ShardkeepError } from '../errors.js';
import type { RawKey } from '../tables/keys.js';
import { digest, digestOf } from './digest.js';
import { exactKey, fieldKey, NULL_KEY } from './ordering.js';
import { elementsOf, testedValuesAt, valuesAt, withElements, type Path } from './paths.js';
import { toRawPath, type RawPath, type StoredRecord } from './stored-record.js';

/** An index keeps this much of a key. What it finds under a longer one is checked against the record. */
export const MAX_INDEXED_BYTES = 256;
const MAX_VALUES_PER_RECORD = 10_000;
/** An array has an entry of its own beside those of its elements, and several fields multiply that. */
const MAX_ENTRIES_PER_RECORD = 100_000;

/** The flag of an entry whose key may be only the start of the values. */
export const IS_CUT = 1;

/** The flag of an entry whose record has an array in this field of the index, or on the way to it. */
export function arrayFlag(position: number): number {
  return 2 << position;
}

/** Such a record is also listed under this key, which no value has. */
export function arrayKey(position: number): RawKey {
  return String.fromCharCode(0, position);
}

/** The record's key follows `key`. The entry is a mark, of one more than its flags. */
export interface IndexEntry {
  key: RawKey;
  flags: number;
}

const scratch = new ByteWriter();

/** The fields of an index. With none, it is an index of whole items, by their digests. */
export class IndexKeys {
  readonly fields: readonly string[];
  readonly #paths: Path[];
  readonly #rawPaths: RawPath[];

  constructor(fields: readonly string[]) {
    this.fields = fields;
    this.#paths = fields.map((field) => field.split('.'));
    this.#rawPaths = this.#paths.map(toRawPath);
  }

  entriesOf(record: StoredRecord): IndexEntry[] {
    if (this.fields.length === 0) return [{ key: digestOf(record.item), flags: 0 }];
    scratch.reset();
    for (const path of this.#rawPaths)
      if (!record.writeKey(path, scratch)) return this.#entriesOfItem(record.item);
    const key = scratch.buffer.toString('latin1', 0, Math.min(scratch.length, MAX_INDEXED_BYTES));
    return [entryOf(key, 0)];
  }

  /** The digests of the values that a record takes, if they are unique: each element of an array, and nothing for null. */
  uniqueKeysOf(record: StoredRecord): RawKey[] {
    if (this.fields.length === 0) return [digestOf(record.item)];
    const keysAt = (position: number): RawKey[] => {
      scratch.reset();
      if (record.writeKey(this.#rawPaths[position], scratch))
        return [scratch.buffer.toString('latin1', 0, scratch.length)];
      return elementsOf(valuesAt(record.item, this.#paths[position])).map((value) => exactKey(value ?? null));
    };
    return this.#combine((position) => keysAt(position).filter((key) => key !== NULL_KEY)).map(digest);
  }

  #entriesOfItem(item: unknown): IndexEntry[] {
    const values = this.#paths.map((path) => valuesAt(item, path));
    const keys = this.#combine((position) => withElements(values[position]).map(fieldKey));
    if (keys.length > MAX_VALUES_PER_RECORD && countValues(values) > MAX_VALUES_PER_RECORD)
      throw this.#tooMany(`${MAX_VALUES_PER_RECORD} values`);
    const withArrays = [...values.keys()].filter(
      (position) =>
        values[position].length > 1 ||
        Array.isArray(values[position][0]) ||
        testedValuesAt(item, this.#paths[position]).length === 0,
    );
    const flags = withArrays.reduce((all, position) => all | arrayFlag(position), 0);
    const cut = new Set(keys.map((key) => key.slice(0, MAX_INDEXED_BYTES)));
    return [
      ...withArrays.map((position) => ({ key: arrayKey(position), flags: 0 })),
      ...Array.from(cut, (key) => entryOf(key, flags)),
    ];
  }

  #combine(keysAt: (position: number) => RawKey[]): RawKey[] {
    let combined = [''];
    for (const position of this.fields.keys()) {
      const found = keysAt(position);
      const keys = found.length === 1 ? found : [...new Set(found)];
      if (combined.length * keys.length > MAX_ENTRIES_PER_RECORD)
        throw this.#tooMany(
          `${MAX_VALUES_PER_RECORD} values, or ${MAX_ENTRIES_PER_RECORD} with the arrays themselves,`,
        );
      combined =
        keys.length === 1
          ? combined.map((start) => start + keys[0])
          : combined.flatMap((start) => keys.map((key) => start + key));
    }
    return combined;
  }

  #tooMany(limit: string): ShardkeepError {
    const message = `An item may have at most ${limit} in the index on ${this.fields.join(', ')}, and its arrays make more.`;
    return new ShardkeepError('TOO_LARGE', message);
  }
}

function entryOf(key: RawKey, flags: number): IndexEntry {
  return { key, flags: key.length === MAX_INDEXED_BYTES ? flags | IS_CUT : flags };
}

function countValues(values: unknown[][]): number {
  const counts = values.map((each) => new Set(elementsOf(each).map(fieldKey)).size);
  return counts.reduce((product, count) => product * Math.max(1, count), 1);
}
