import { ByteWriter } from '../byte-writer.js';
import type { RawKey } from '../tables/keys.js';
import { descending, endOfKey, fieldKey, reversed, NULL_KEY } from './ordering.js';
import { elementsOf, valuesAt, type Path } from './paths.js';
import { RECORD_KEY_BYTES, recordKey } from './record-key.js';
import { toRawPath, type StoredRecord } from './stored-record.js';

export interface SortField {
  path: Path;
  isDescending: boolean;
}

const key = new ByteWriter();

/** The function gives a record's place in a search's order. That ends with the record's own key, which settles ties. */
export function sortKeysFor(sort: readonly SortField[]): (record: StoredRecord) => RawKey {
  const paths = sort.map(({ path }) => toRawPath(path));
  return (record) => {
    let keys = '';
    for (const [position, field] of sort.entries()) {
      key.reset();
      const isPlain = record.writeKey(paths[position], key);
      const ascending = isPlain
        ? key.buffer.toString('latin1', 0, key.length)
        : extremeOf(record.item, field);
      keys += field.isDescending ? descending(ascending) : ascending;
    }
    return keys + recordKey(record.number);
  };
}

/** The order key of each field in a place in a search's order. `undefined` if it is no such place. */
export function splitSortKey(sort: readonly SortField[], place: RawKey): RawKey[] | undefined {
  const keys: RawKey[] = [];
  let rest = place;
  for (const { isDescending } of sort) {
    const ascending = isDescending ? reversed(rest) : rest;
    const end = endOfKey(ascending, 0);
    keys.push(ascending.slice(0, end));
    rest = rest.slice(isDescending ? end + 1 : end);
  }
  return rest.length === RECORD_KEY_BYTES ? keys : undefined;
}

/** An array sorts by its least element, or descending by its greatest. */
function extremeOf(item: unknown, { path, isDescending }: SortField): RawKey {
  const keys = elementsOf(valuesAt(item, path)).map(fieldKey);
  return keys.length === 0
    ? NULL_KEY
    : keys.reduce((best, key) => (key > best === isDescending ? key : best));
}
