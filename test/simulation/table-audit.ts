import assert from 'node:assert/strict';
import { digestOf, indexKeys, uniqueKeys } from '../../src/main/collections/index-keys.ts';
import { readListings } from '../../src/main/tables/catalog-keys.ts';
import { scanTable } from '../../src/main/tables/scan.ts';
import { decodeValue } from '../../src/protocol/records/codec.ts';
import { EVERYTHING } from '../../src/protocol/tables/keys.ts';

const VALUE_CHUNK_BYTES = 32;

async function rowsOf(shards, table) {
  const all = [];
  for await (const rows of scanTable(shards, {
    table,
    range: EVERYTHING,
    reverse: false,
    limit: Infinity,
    withValues: true,
  }))
    all.push(...rows);
  return all;
}

/** Looks under the facade: indexes hold exactly their records' entries, and no table or value is left without an owner. */
export async function checkTables({ shards }) {
  const descriptions = [...(await readListings(shards[0])).values()].map(({ description }) => description);
  const owned = new Set([0, ...descriptions.flatMap(({ tables }) => tables)]);
  const numbers = Array.from({ length: Math.max(...owned) + 8 }, (_, table) => table);
  const tables = await Promise.all(numbers.map((table) => rowsOf(shards, table)));
  for (const table of numbers)
    assert.ok(owned.has(table) || tables[table].length === 0, `table ${table} has leaked`);

  for (const {
    tables: [records, digests],
    duplicates,
    indexes,
  } of descriptions.filter(({ kind }) => kind === 'collection')) {
    const check = (table, keysOf) => {
      const expected = tables[records].flatMap(({ key, value }) => keysOf(decodeValue(value), key));
      assert.deepEqual(
        tables[table].map(({ key }) => key),
        expected.sort(),
        `index table ${table} was split from its records`,
      );
    };
    check(digests, (item, key) => [digestOf(item) + (duplicates === 'allow' ? key : '')]);
    for (const { fields, table, uniqueTable } of indexes) {
      check(table, (item, key) => indexKeys(fields, item).map((start) => start + key));
      if (uniqueTable !== null) check(uniqueTable, (item) => uniqueKeys(fields, item));
    }
  }

  const chunks = tables
    .flat()
    .reduce((total, { value }) => total + Math.ceil(value.length / VALUE_CHUNK_BYTES), 0);
  const sizes = await Promise.all(shards.map((shard) => shard.call((api) => api.valueSize())));
  assert.equal(
    sizes.reduce((total, { usedBytes }) => total + usedBytes, 0),
    chunks * VALUE_CHUNK_BYTES,
    'values have leaked',
  );
}
