import test from 'ava';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../support/children.ts';
import { sharedStore } from '../support/shared-store.ts';
import { heavyRows } from './heavy-rows.ts';
import { quickRows } from './quick-rows.ts';
import { CODES, testRows } from './table.ts';

/** The rows that have no exact boundary, with the file that tests each. */
const APPROXIMATE = {
  "The value of a tree's `readJson` or `readBinary`": 'test/process/heap-room.slow.test.ts',
  'Unread changes on each shard': 'test/simulation/watch.test.ts',
  'Open files': 'test/process/descriptors.test.ts',
};

const rows = quickRows(await sharedStore(test));
testRows(test, rows);

test('every row of docs/limits.md has a test, and every test a row', (t) => {
  t.deepEqual(Object.keys({ ...rows, ...heavyRows, ...APPROXIMATE }).sort(), [...CODES.keys()].sort());
  for (const file of Object.values(APPROXIMATE)) t.true(existsSync(join(ROOT, file)), file);
});
