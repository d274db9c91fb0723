import { EVERYTHING, successor, type RawKey } from '../../protocol/tables/keys.js';
import { inspectHeaders, inspectValue } from '../blocks/inspect.js';
import type { Inspection } from '../shard/model.js';
import type { TableSet } from './table-set.js';

const KEYS_AT_A_TIME = 256;

/** Looks each key up when its turn comes, so writes go on meanwhile. */
export function* inspectTables(tables: TableSet): Inspection {
  yield* inspectHeaders(tables.values);
  for (const table of [...tables.byNumber.keys()]) {
    for (
      let keys = keysFrom(tables, table, '');
      keys.length > 0;
      keys = keysFrom(tables, table, successor(keys[keys.length - 1]))
    ) {
      for (const key of keys) {
        const entry = tables.find(table, key);
        const value = entry === undefined ? undefined : tables.valueOf(entry);
        const version = tables.versionOf(entry);
        if (value !== undefined) yield* inspectValue(value, () => ({ entry: { table, key, version } }));
      }
      yield 0;
    }
  }
}

function keysFrom(tables: TableSet, table: number, from: RawKey): RawKey[] {
  const keys: RawKey[] = [];
  tables.byNumber.get(table)?.scan({ ...EVERYTHING, from }, false, (key) => keys.push(key) < KEYS_AT_A_TIME);
  return keys;
}
