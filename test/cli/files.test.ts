import test from 'ava';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync, gzipSync } from 'node:zlib';
import { extensionOf, withFlags } from '../../src/cli/dump-flags.ts';
import { option } from '../../src/protocol/dump-formats.ts';
import { slowTest } from '../support/run-size.ts';
import { collect, openStore, temporaryDirectory } from '../support/stores.ts';
import { assertFailure, prepare, shardkeep } from './shell.ts';

const itemsOf = async (t, path, name) => collect(await (await openStore(t, {}, path)).collection(name));

test("the library's messages name options as the command takes them", (t) => {
  const cases = [
    [option('format', 'nedb'), '--format nedb'],
    [option('path', 'it\'s "a".b'), String.raw`--path 'it'\''s "a".b'`],
    [option('headerLine', 3), '--header-line 3'],
    [option('decimal', ','), "--decimal ','"],
    [option('columns', ['id', 'name']), '--columns id,name'],
    [option('types', { born: 'date' }), '--type born:date'],
    [option('quotes', false), '--no-quotes'],
    ['The option dateOrder is for CSV', '--date-order is for CSV'],
    ['{ path: "\\x" } and { other: 1 }', '{ path: "\\x" } and { other: 1 }'],
  ];
  t.deepEqual(
    cases.map(([message]) => withFlags(message)),
    cases.map(([, flags]) => flags),
  );
  t.deepEqual(['a.b.CSV.gz', 'a.gz', 'a.b.json', 'a.b/c', '.csv'].map(extensionOf), [
    '.csv.gz',
    '.gz',
    '.json',
    '',
    '',
  ]);
});

slowTest('CSV goes in through a pipe and out to a file, with notes on what was guessed', async (t) => {
  const directory = temporaryDirectory(t);
  const [path, target] = [join(directory, 'store'), join(directory, 'out.csv.gz')];
  const table = gzipSync('Orders\r\nid;day;sum\r\n7;01.02.2024;1,5\r\n8;02.02.2024;n/a\r\n');
  const guessed = await shardkeep(t, ['import', path, 'guessed'], table);
  t.like(guessed, { code: 0, text: 'Imported 2 items. guessed now has 2.\n' });
  t.regex(
    guessed.errors,
    /^shardkeep: note: .*--header-line 1\.\n.*line 3: .*--date-order dmy.*\n.*line 4: .*--missing n\/a\.\n$/,
  );

  const flags = '--json --date-order dmy --missing n/a --type id:string'.split(' ');
  const settled = await shardkeep(t, ['import', path, 'settled', ...flags], table);
  t.deepEqual([settled.errors, JSON.parse(settled.text).notices.map(({ kind }) => kind)], ['', ['header']]);
  await shardkeep(t, [
    'export',
    path,
    'settled',
    target,
    '--columns',
    'sum,id',
    '--delimiter',
    'tab',
    '--bom',
  ]);
  t.is(String(gunzipSync(readFileSync(target))), '\ufeffsum\tid\r\n1.5\t7\r\n\t8\r\n');
  assertFailure(
    t,
    await shardkeep(t, ['import', path, 'json', '--no-trim'], '[1]'),
    2,
    /--no-trim is for CSV/,
  );
  t.deepEqual(await itemsOf(t, path, 'settled'), [
    { id: '7', day: new Date('2024-02-01'), sum: 1.5 },
    { id: '8', day: new Date('2024-02-02') },
  ]);
});

slowTest("NeDB's files, Extended JSON and documents are recognised, and their options named", async (t) => {
  const directory = temporaryDirectory(t);
  const [path, file] = [join(directory, 'store'), join(directory, 'users.db')];
  writeFileSync(file, '{"_id":"a"}\n{"_id":"b"}\n{"$$deleted":true,"_id":"a"}\n');
  assertFailure(
    t,
    await shardkeep(t, ['import', path, 'c', file]),
    7,
    /BAD_FORMAT.*line 3: .*--format nedb.*--format ndjson/,
  );
  assertFailure(
    t,
    await shardkeep(t, ['import', path, 'c'], '[{"at":{"$date":0}}]'),
    7,
    /--format ejson.*--format json/,
  );
  t.is(
    (await shardkeep(t, ['import', path, 'c', file, '--format', 'nedb'])).text,
    'Imported 1 item. c now has 1.\n',
  );

  const document = '{"data":{"rows":[{"n":1},{"n":2}]}}';
  t.regex((await shardkeep(t, ['import', path, 'whole'], document)).errors, /note: .*--path data\.rows/);
  await shardkeep(t, ['import', path, 'c', '--path', 'data.rows'], document);
  t.deepEqual(await itemsOf(t, path, 'c'), [{ _id: 'b' }, { n: 1 }, { n: 2 }]);
});

slowTest('what query prints is imported again exactly', async (t) => {
  const items = [
    { at: new Date(-1e15), small: 5n, large: 2 ** 60, bytes: Buffer.of(1), none: undefined, zero: -0 },
    new Map([[new Set([NaN]), 'a\u202eb']]),
    [{ $oid: 'x' }, { $date: 1 }, { $type: 0, $binary: 1 }, { $numberLong: '1' }, '1234567890123456789'],
  ];
  const { path } = await prepare(t, async (store) => (await store.collection('c')).insertMany(items));
  const { text } = await shardkeep(t, ['query', path, 'c']);
  assertFailure(t, await shardkeep(t, ['import', path, 'copy'], text), 7, /--format ejson/);
  t.like(await shardkeep(t, ['import', path, 'copy', '--format', 'ejson'], text), { code: 0, errors: '' });
  t.deepEqual(await itemsOf(t, path, 'copy'), items);
});
