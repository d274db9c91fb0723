import test from 'ava';
import { randomBytes } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync, gzipSync, inflateRawSync } from 'node:zlib';
import { startScript } from '../support/children.ts';
import { slowTest } from '../support/run-size.ts';
import { collect, MIB, temporaryDirectory } from '../support/stores.ts';
import { setUp, streamOf } from './dump-files.ts';

const ITEMS = [
  { _id: 'a', n: 1, text: 'Zoë' },
  { _id: 'b', n: 2, text: 'x' },
];
const linesOf = (items) => items.map((item) => `${JSON.stringify(item)}\n`).join('');
/** As NeDB writes it: an index, three inserts, an update, two removals, and an id that is used again. */
const NEDB = `{"$$indexCreated":{"fieldName":"n","unique":false,"sparse":false}}
{"n":1,"_id":"a"}
{"n":2,"_id":"b"}
{"n":3,"_id":1}
{"n":4,"at":[{"$$date":86400000}],"_id":"a"}
{"$$deleted":true,"_id":"b"}
{"$$deleted":true,"_id":1}
{"$$indexRemoved":"n"}
{"n":5,"_id":1}
`;

test.serial('every format is saved with gzip by its name, and loaded by its signature', async (t) => {
  const { items, directory, read, write } = await setUp(t);
  for (const format of ['json', 'ndjson', 'binary', 'csv', 'tsv', 'ejson']) {
    const plain = await write(ITEMS, { format });
    const path = join(directory, `a.${format}.GZ`);
    await items.insertMany(ITEMS);
    await items.save(path);
    await items.remove({});
    const saved = readFileSync(path);
    // The second holds only if it is one member.
    t.deepEqual([gunzipSync(saved), inflateRawSync(saved.subarray(10, -8))], [plain, plain]);
    t.deepEqual((await read(saved, format === 'csv' ? 'misnamed.csv' : undefined)).items, ITEMS);
  }
  t.is(String(gunzipSync(await write([], { gzip: true }))), '[]');
  const members = ITEMS.map((item) => gzipSync(linesOf([item])));
  t.deepEqual((await read(Buffer.concat([...members, Buffer.alloc(9)]))).items, ITEMS);
  t.deepEqual((await read(linesOf(ITEMS), 'plain.jsonl.gz')).items, ITEMS);
  t.is((await read(gzipSync(NEDB), undefined, { format: 'nedb' })).items.length, 2);
});

test.serial('damaged gzip and files of other kinds are named for what they are', async (t) => {
  const { read, items } = await setUp(t);
  const zipped = gzipSync(linesOf(ITEMS));
  const cases = [
    [zipped.subarray(0, -3), /gzip, and is cut short/],
    [zipped.with(-6, zipped.at(-6) ^ 1), /gzip, and is damaged/],
    [Buffer.concat([zipped, Buffer.from('more text')]), /gzip, and is damaged/],
    [Buffer.concat([zipped, Buffer.of(0), zipped]), /other bytes after/],
    [gzipSync(zipped), /gzip twice/],
    [gzipSync(Buffer.concat([Buffer.from('a.csv'), Buffer.alloc(252), Buffer.from('ustar\0')])), /archive/],
    ['PK\x03\x04\x14\0', /xlsx.*save the sheet as CSV/],
    [Buffer.from('28b52ffd0458', 'hex'), /zstd/],
    ['SQLite format 3\0', /SQLite/],
    ['\n<!DOCTYPE html>\n<p>a,b', /HTML/],
    ['```csv\na,b\n1,2\n```\n', /code fence/],
    [Buffer.from('fffe000061000000', 'hex'), /UTF-32/],
  ];
  for (const [contents, message] of cases)
    await t.throwsAsync(read(contents, 'a.csv'), { code: 'BAD_FORMAT', message });
  t.is(await items.count(), 0);
});

test.serial('a fault in JSON is placed where it is, and not at the start of its item', async (t) => {
  const { read } = await setUp(t);
  const item = (value) => `[\r\n {\r\n  "a": 1,\r\n  "b": ${value}\r\n }\r\n]`;
  const cases = [
    [item('NaN'), /line 4, column 8: .*"NaN".*write null.*starts on line 2/],
    [item('None'), /line 4, column 8: .*true, false and null/],
    [item('1e999'), /line 4, column 8: .*too large/],
    [item('["\\ud800"]'), /line 4, column 9: .*lone surrogate/],
    [item('"C:\\data"'), /line 4, column 11: .*\\d is no escape/],
    [item('ObjectId("1")'), /line 4, column 8: .*mongoexport/],
    [item('“x”'), /line 4, column 8: .*straight double quotes/],
    [item('1,'), /line 5, column 2: .*no comma may follow/],
    [item('1 // one'), /line 4, column 10: .*no comments/],
    ['// all\n[1]', /line 1, column 1: .*no comments/],
    ['{"a":1}\n{"a":2\n{"a":3}\n', /line 3, column 1: .*a comma or }.*starts on line 2/],
    [`${'['.repeat(20_000)}12345678901234567890${']'.repeat(20_000)}`, /nested too deeply|nesting deeper/],
  ];
  for (const [contents, message] of cases)
    await t.throwsAsync(read(contents, 'a.json'), { code: 'BAD_FORMAT', message });
  const legacy = Buffer.from('["\x80\xeb"]', 'latin1');
  t.deepEqual((await read(legacy, 'a.json', { encoding: 'windows-1252' })).items, ['€ë']);
});

test.serial('path finds the array inside each document, and says what there is instead', async (t) => {
  const { read, items } = await setUp(t);
  const document = {
    note: '"rows":[',
    other: [{ rows: [0] }],
    data: { 'a.b': [7], rows: ITEMS, none: [] },
    end: null,
  };
  const text = JSON.stringify(document, null, 2);
  const at = async (path, contents = text) => (await read(contents, 'a.json', { path })).items;
  t.deepEqual(
    [await at('data.rows'), await at('data.a.b'), await at('other.0.rows'), await at('data.none')],
    [ITEMS, [7], [0], []],
  );
  t.deepEqual(await at('data.rows', linesOf([document, document])), [...ITEMS, ...ITEMS]);
  t.deepEqual(await at('é', '\ufeff{"\\u00e9":[1]}'), [1]);
  const cases = [
    ['rows', text, /nothing at "rows". It has arrays at "other", "data.a.b", "data.rows", "data.none"/],
    ['data', text, /line 10, column 11: the value at "data" is not an array. Try { path: "data.rows" }/],
    ['a', '[1]', /itself an array/],
    ['a', '{"a":[1],"a":[2]}', /"a" twice/],
    ['a', '{"a":[1],\n"b":NaN}', /line 2, column 5/],
    ['a', '{"a":[1],"b":"', /ends inside a string/],
    ['a', '{"a":[1]', /ends before the document is closed/],
    ['a', '{"a":[1]}\n{"b":[2]}', /line 2.*nothing at "a"/],
    ['a', '', /no JSON/],
  ];
  for (const [path, contents, message] of cases)
    await t.throwsAsync(at(path, contents), { code: 'BAD_FORMAT', message });
  t.is(await items.count(), 0);

  const whole = await read(JSON.stringify({ type: 'x', features: ITEMS }), 'a.json');
  t.deepEqual(whole.items, [{ type: 'x', features: ITEMS }]);
  t.regex(whole.notices[0].message, /one item.*path: "features"/);
  for (const plain of [[{ features: ITEMS }, 5], [{ a: 1, tags: ['x', 'y', 'z'] }]])
    t.deepEqual((await read(linesOf(plain))).notices, []);
});

slowTest(
  'a document too large for one item names its array, which loads beside other large ones',
  async (t) => {
    const { items } = await setUp(t);
    const rows = Array.from({ length: 4500 }, (_, n) => ({ n, text: 'x'.repeat(4000) }));
    const text = JSON.stringify({ before: rows, wanted: rows.slice(0, 600), after: rows }, null, 1);
    await t.throwsAsync(items.load(streamOf(text)), { code: 'TOO_LARGE', message: /path: "before"/ });
    t.is(await items.load(streamOf(gzipSync(text)), { path: 'wanted' }), 600);
    t.deepEqual(await collect(items), rows.slice(0, 600));
  },
);

test.serial('Extended JSON is read in its relaxed, canonical and old forms', async (t) => {
  const { read } = await setUp(t);
  const uuid = 'c8edabc3-f738-4ca3-b68d-ab92a91478a3';
  const pairs = [
    [{ $oid: '5d505646cf6d4fe581014ab2' }, '5d505646cf6d4fe581014ab2'],
    [{ $date: '2019-08-11T17:54:14.692Z' }, new Date(1565546054692)],
    [{ $date: '2019-08-11T19:54:14.692+0200' }, new Date(1565546054692)],
    [{ $date: { $numberLong: '-1577923200000' } }, new Date(-1577923200000)],
    [{ $date: 5 }, new Date(5)],
    [
      [{ $numberInt: '5' }, { $numberLong: '6' }, { $numberLong: '9223372036854775807' }],
      [5, 6, 2n ** 63n - 1n],
    ],
    [
      [{ $numberDouble: '-Infinity' }, { $numberDouble: '-0.0' }, { $numberDouble: '1.0E+3' }],
      [-Infinity, -0, 1000],
    ],
    [{ $numberDecimal: '10.90' }, '10.90'],
    [{ $binary: { base64: 'AQI=', subType: '00' } }, Buffer.of(1, 2)],
    [{ $binary: 'AQI=', $type: '00' }, Buffer.of(1, 2)],
    [{ $binary: { base64: 'yO2rw/c4TKO2jauSqRR4ow==', subType: '04' } }, uuid],
    [{ $timestamp: { t: 1, i: 2 } }, { $timestamp: { t: 1, i: 2 } }],
    [
      { $date: 'soon', other: 1 },
      { $date: 'soon', other: 1 },
    ],
  ];
  const [given, expected] = [0, 1].map((side) => pairs.map((pair) => ({ v: pair[side] })));
  t.deepEqual(await read(linesOf(given), 'a.json', { format: 'ejson' }), { items: expected, notices: [] });
  t.deepEqual((await read(JSON.stringify(given), 'a.ejson')).items, expected);
  for (const bad of [
    { $date: '2024-02-30' },
    { $date: '2024-01-31T12:00' },
    { $oid: 'x' },
    { $numberLong: '1.5' },
  ]) {
    const loading = read(JSON.stringify([{ n: 1, v: bad }], null, 1), 'a.ejson');
    await t.throwsAsync(loading, {
      code: 'BAD_FORMAT',
      message: /line 4, column 8: the item holds a \$\w+ that is not .* at v/,
    });
  }
});

test.serial('Extended JSON is written as MongoDB reads it, and every value comes back', async (t) => {
  const { read, write } = await setUp(t);
  const item = { at: new Date(5), old: new Date(-5), long: 2n ** 60n, nan: NaN, bytes: Buffer.of(1), n: 1.5 };
  t.is(
    String(await write([item], { format: 'ejson' })),
    '{"at":{"$date":"1970-01-01T00:00:00.005Z"},"old":{"$date":{"$numberLong":"-5"}},"long":{"$numberLong":"1152921504606846976"},' +
      '"nan":{"$numberDouble":"NaN"},"bytes":{"$binary":{"base64":"AQ==","subType":"00"}},"n":1.5}\n',
  );
  const odd = [
    2 ** 60,
    -0,
    2n ** 70n,
    undefined,
    new Map([[new Set([1]), item]]),
    { $oid: 'x' },
    { $object: { $date: 1 } },
  ];
  for (const list of [[item, odd, 'text', new Date(0)], [odd], []])
    t.deepEqual((await read(await write(list, { format: 'ejson' }), 'a.ejson')).items, list);
});

test.serial("in NeDB's file the last line of each id counts", async (t) => {
  const { read } = await setUp(t);
  const items = [
    { n: 4, at: [new Date(86_400_000)], _id: 'a' },
    { n: 5, _id: 1 },
  ];
  t.deepEqual(await read(NEDB, 'a.db', { format: 'nedb' }), { items, notices: [] });
  t.deepEqual((await read(NEDB.replaceAll('\n', '\r\n\r\n'), undefined, { format: 'nedb' })).items, items);
  t.deepEqual((await read('', 'a.db', { format: 'nedb' })).items, []);
  for (const [line, message] of [
    ['{"n":6}', /line 10.*no _id/],
    ['{"_id":"c","n', /line 10.*ends inside/],
  ])
    await t.throwsAsync(read(NEDB + line, 'a.db', { format: 'nedb' }), { code: 'BAD_FORMAT', message });
});

test.serial(
  'plain JSON stays plain, with a notice if it looks like either, which may stop the load',
  async (t) => {
    const { read, items } = await setUp(t);
    const updated = linesOf([...ITEMS, { _id: 'a', n: 3 }]);
    const cases = [
      [NEDB, 'a.db', /line 1: the item has a \$\$indexCreated.*format: "nedb".*format: "ndjson"/],
      [updated, 'a.db', /line 3: an earlier line has the same _id.*format: "nedb"/],
      [updated.replaceAll(/"([ab])"/g, '"$1123456789abcdef"'), 'a.json', /line 3: .*format: "nedb"/],
      [
        '[{"a":1},\n{"a":[{"$date":0}]}]',
        'a.json',
        /line 2: the item has a \$date.*format: "ejson".*format: "json"/,
      ],
      [updated, 'a.ndjson', /^$/],
      [linesOf(ITEMS), 'a.db', /^$/],
      ['{"$schema":"x","price":"$date"}', 'a.json', /^$/],
    ];
    for (const [contents, name, message] of cases) {
      const loaded = await read(contents, name);
      t.regex(loaded.notices.map((notice) => notice.message).join(), message);
      t.deepEqual(
        loaded.items,
        contents.startsWith('[')
          ? JSON.parse(contents)
          : contents
              .trim()
              .split('\n')
              .map((line) => JSON.parse(line)),
      );
    }
    t.deepEqual((await read(NEDB, 'a.db', { format: 'ndjson' })).notices, []);
    const onNotice = () => Promise.reject(new Error('no guesses'));
    await t.throwsAsync(items.load(streamOf(updated), { onNotice }), {
      code: 'ABORTED',
      message: /no guesses/,
    });
    t.is(await items.count(), 0);
  },
);

slowTest('long streams go through a temporary file, which is gone however the load ends', async (t) => {
  const [directory, scratch] = [temporaryDirectory(t), temporaryDirectory(t)];
  const script = `
    const { Readable } = await import('node:stream');
    const { readdirSync } = await import('node:fs');
    const store = await open(path);
    process.env.TMPDIR = ${JSON.stringify(scratch)};
    const items = await store.collection('c');
    const id = (n) => String(n).padStart(200, 'x');
    function* lines(end) {
      for (let n = 0; n < 60_000; n++) yield JSON.stringify({ _id: id(n % 20_000), n }) + '\\n';
      for (let n = 1; n < 20_000; n += 2) yield JSON.stringify({ $$deleted: true, _id: id(n) }) + '\\n';
      yield end();
    }
    const load = (end) => items.load(Readable.from(lines(end)), { format: 'nedb' }).catch((error) => error.code);
    let files;
    console.log(await load(() => ((files = readdirSync(process.env.TMPDIR).length), '')), files);
    console.log(await items.count({ n: { $gte: 40_000 } }), await items.count({ _id: id(1) }));
    console.log(await load(() => '{'));
    console.log(await load(() => (void store.close(), '')));
    await store.close();`;
  t.like(await startScript(t, directory, script).exited, {
    code: 0,
    lines: ['10000 2', '10000 0', 'BAD_FORMAT', 'CLOSED'],
  });
  t.deepEqual(readdirSync(scratch), []);
});

slowTest('gzip of many parts loads, whether it is dense or sparse, and can be aborted', async (t) => {
  const { items, directory, fresh } = await setUp(t);
  const dense = Array.from({ length: 40 }, (_, n) => ({ n, text: randomBytes(MIB / 8).toString('hex') }));
  await items.insertMany(dense);
  const [path, copy] = [join(directory, 'a.csv.gz'), await fresh()];
  await items.save(path);
  await copy.load(path);
  t.deepEqual(await collect(copy), dense);
  const sparse = gzipSync(`1${' '.repeat(64 * MIB)}\n2`);
  t.is(await copy.load(streamOf(sparse)), 2);
  const controller = new AbortController();
  const options = { signal: controller.signal, onProgress: () => controller.abort() };
  await t.throwsAsync(copy.load(streamOf(sparse), options), { code: 'ABORTED' });
  t.is(await copy.count(), 42);
});
