import test from 'ava';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { z } from 'zod';
import { slowTest } from '../support/run-size.ts';
import { collect, MIB } from '../support/stores.ts';
import { setUp, streamOf } from './dump-files.ts';

const TABLE = 'id,name,price,zip\n1,Zoë €,1234.5,01234\n2,"B, ""b"";\tb",,99999\n3,Cy,-2,10115\n';
const ROWS = [
  { id: 1, name: 'Zoë €', price: 1234.5, zip: '01234' },
  { id: 2, name: 'B, "b";\tb', zip: '99999' },
  { id: 3, name: 'Cy', price: -2, zip: '10115' },
];
const windows1252 = (text) => Buffer.from(text.replaceAll('€', '\x80'), 'latin1');
const delimited = (delimiter) => TABLE.replace(/"B.*b"|,/g, (part) => (part === ',' ? delimiter : part));
const kindsOf = (notices) => notices.map(({ kind }) => kind);

test.serial('a table loads the same however a spreadsheet or a person has saved it', async (t) => {
  const { read } = await setUp(t);
  const forms = [
    [TABLE.trimEnd()],
    [`\ufeff${TABLE.replaceAll('\n', '\r\n')}\x1a`],
    [TABLE.replaceAll('\n', '\r')],
    [TABLE.replace('\n', '\r\n').replace('\n3', '\r3')],
    [`\n${TABLE.replace('\n2', '\n,,,\n  \n\n2')},,,\n`],
    [TABLE.replaceAll('\n', ',\n')],
    [TABLE.replace(/(?<=\d)\n/g, ',\n')],
    [TABLE.replace('\n', ',\n')],
    [TABLE.replace('id,name', '"id","name"').replace('3,Cy,-2', '"3","Cy","-2"')],
    [TABLE.replace('01234', '="01234"')],
    [delimited(' , ')],
    [delimited('|')],
    [delimited(';')],
    [delimited(';').replace('1234.5', '1234,5')],
    [delimited(';').replace('1234.5', '1.234,50')],
    [delimited(';').replace('1234.5', '1\u00a0234,5')],
    [TABLE.replace('1234.5', '"1,234.50"')],
    [`sep=^\r\n${delimited('^')}`],
    [Buffer.from(`\ufeff${delimited('\t')}`, 'utf16le')],
    [Buffer.from(TABLE, 'utf16le').swap16()],
    [windows1252(TABLE), 'encoding'],
    [`Prices\n${TABLE}`, 'header'],
    [`"Prices, all",,,\n,,,\n${TABLE}`, 'header'],
    [`Prices, all, new\n\n${TABLE}`, 'header'],
    [`Report\nExported,2024-01-31\nBy,Ann\n\n${TABLE}`, 'header'],
    [`Exported by,Ann,,\nDate,2024-01-31,,\n${TABLE}`, 'header'],
    [`"Prices"\n"All of them"\n${TABLE}`, 'header'],
    [`Who,,What,\n${TABLE}`, 'header'],
    [`Preise, netto\n${delimited(';')}`, 'header'],
  ];
  for (const [index, [contents, ...kinds]] of forms.entries()) {
    const { items, notices } = await read(contents, index % 2 === 0 ? 'a.CSV' : undefined);
    t.deepEqual([items, kindsOf(notices)], [ROWS, kinds], String(contents));
  }
});

test.serial('a column has the type of all its cells, and what is in doubt stays text', async (t) => {
  const { read } = await setUp(t);
  const TEXT = undefined;
  const cases = [
    [',', ['1', '-2.5', '1e3', '.5'], [1, -2.5, 1000, 0.5]],
    [',', ['1', '12345678901234567890'], [1, 12345678901234567890n]],
    [',', ['TRUE', 'false'], [true, false]],
    [',', ['1.234', '2'], [1.234, 2]],
    [';', ['1,234', '2'], [1.234, 2]],
    [';', ['1.234', '2.5'], [1.234, 2.5]],
    [';', ['1.234', '2,5'], [1234, 2.5]],
    [';', ['1.234', '2'], [1234, 2], { decimal: ',' }],
    [',', ['1,234', '2'], [1234, 2], { decimal: '.' }],
    ['\t', ['1,5', '2'], [1.5, 2], { decimal: ',' }],
    [',', ['1', 'n/a'], [1, undefined], { missing: ['n/a'] }],
    [',', ['007', '+1'], [7, 1], { types: { v: 'number' } }],
    [',', ['$1,234.50', '($2.00)', '-$3'], [1234.5, -2, -3], { types: { v: 'number' } }],
    [';', ['1,5 €'], [1.5], { types: { v: 'number' } }],
    [
      ',',
      ['45322.5', '20240131'],
      [new Date('2024-01-31T12:00Z'), new Date('2024-01-31')],
      { types: { v: 'date' } },
    ],
    [',', ['yes', '0'], [true, false], { types: { v: 'boolean' } }],
    [',', ['[1,{"$date":0}]'], [[1, new Date(0)]], { types: { v: 'json' } }],
    [',', ['1', '2'], TEXT, { types: { v: 'string' } }],
    [',', ['1', '007'], TEXT],
    [',', ['+4930123456', '5'], TEXT],
    [',', ['12345678901234567.89', '1e999', '0x10'], TEXT],
    [',', ['2024-01-31', '2024-02-01T10:00:00Z'], TEXT],
    [',', ['1', 'n/a'], TEXT, {}, /line 3: the column "v" stays text.*"n\/a".*missing: \["n\/a"\]/],
    [';', ['2', '1.234'], TEXT, {}, /line 3: .*"1.234".*decimal: "."/],
    [';', ['192.168.100.200'], TEXT, {}, /decimal/],
    [';', ['1,5', '2.5'], TEXT, {}, /not all of its numbers/],
    [',', ['1,234', '2'], TEXT, {}, /decimal/],
    [',', ['1,5'], TEXT, {}, /decimal: ","/],
    [',', ['01/02/2024', '31/01/2024'], TEXT, {}, /dateOrder: "dmy"/],
    [',', ['01/02/2024', '31/01/2024'], TEXT, { dateOrder: 'mdy' }, /line 3: .*no date in the order mdy/],
    [',', ['$5', '$6'], TEXT, {}, /currency sign.*types: {"v":"number"}/],
    [',', ['31 Jan 2024'], TEXT, {}, /dateOrder/],
    [',', ['1.2.24'], TEXT, { dateOrder: 'dmy' }, /no century.*types/],
  ];
  for (const [delimiter, cells, values = cells, options, notice] of cases) {
    const rows = cells.map((cell) => `x${delimiter}"${cell.replaceAll('"', '""')}"\n`);
    const { items, notices } = await read(`k${delimiter}v\n${rows.join('')}`, 'a.csv', options);
    t.deepEqual(
      items,
      values.map((v) => (v === undefined ? { k: 'x' } : { k: 'x', v })),
      cells.join(' '),
    );
    t.regex(notices.map(({ message }) => message).join(), notice ?? /^$/, cells.join(' '));
  }
});

test.serial('an order makes dates of every usual form, in UTC', async (t) => {
  const { read } = await setUp(t);
  const dates = async (cells, options) =>
    (await read(`at\n${cells.join('\n')}`, 'a.tsv', options)).items.map(({ at }) => at.toISOString());
  const days = ['1/2/2024', '01.02.2024', '2024-02-01', '2024/2/1', '1 Feb 2024', 'February 1, 2024'];
  t.deepEqual(
    await dates(days, { dateOrder: 'dmy', delimiter: '\t' }),
    Array(6).fill('2024-02-01T00:00:00.000Z'),
  );
  t.deepEqual(
    await dates(['1/2/2024 12:30 AM', '1/2/2024 1:05:09 PM', '2024-01-02T01:00:00.25+02:00'], {
      dateOrder: 'mdy',
    }),
    ['2024-01-02T00:30:00.000Z', '2024-01-02T13:05:09.000Z', '2024-01-01T23:00:00.250Z'],
  );
  t.deepEqual(await dates(['1-Feb-29', '30/2/01'], { types: { at: 'date' }, dateOrder: 'ymd' }), [
    '2029-02-01T00:00:00.000Z',
    '1930-02-01T00:00:00.000Z',
  ]);
});

test.serial('headers, quotes and spaces are read as they were meant', async (t) => {
  const { read } = await setUp(t);
  const cases = [
    [
      'a,b\r\n"1\r\n2\n3", 5" disk \r\n" x ",y',
      {},
      [
        { a: '1\r\n2\n3', b: '5" disk' },
        { a: ' x ', b: 'y' },
      ],
    ],
    ['a,b\n x ,y', { trim: false }, [{ a: ' x ', b: 'y' }]],
    ['a\tb\n"Weird Al" Y\t"q"\n', {}, [{ a: '"Weird Al" Y', b: 'q' }]],
    ['a\tb\n"x\ty\n', { quotes: false }, [{ a: '"x', b: 'y' }]],
    ['name\nAnn\nname\n', {}, [{ name: 'Ann' }, { name: 'name' }]],
    [
      ',v\n0,x\n1,y\n',
      {},
      [
        { column1: 0, v: 'x' },
        { column1: 1, v: 'y' },
      ],
    ],
    ['[id],[name]\n1,x', {}, [{ '[id]': 1, '[name]': 'x' }]],
    ['land,2023\nx,1', {}, [{ land: 'x', 2023: 1 }]],
    [
      '1,x\n2,y',
      { columns: ['n', 's'] },
      [
        { n: 1, s: 'x' },
        { n: 2, s: 'y' },
      ],
    ],
    ['a "title\nx,y,z\na,a\n1,2', { headerLine: 3, columns: ['m', 'n'] }, [{ m: 1, n: 2 }]],
    ['a.b,a.c,No.,d,d.e\n1,2,3,4,5', {}, [{ a: { b: 1, c: 2 }, 'No.': 3, d: 4, 'd.e': 5 }]],
    ['a.b,c\n1,2', { nested: false }, [{ 'a.b': 1, c: 2 }]],
    ['__proto__.x,constructor.y\n1,2', {}, [JSON.parse('{"__proto__":{"x":1},"constructor":{"y":2}}')]],
    [Buffer.from('612c620acff0e8e2e5f22c31', 'hex'), { encoding: 'cp1251' }, [{ a: 'Привет', b: 1 }]],
    [Buffer.from('612c620a955c8ea62c31', 'hex'), { encoding: 'shift_jis' }, [{ a: '表示', b: 1 }]],
    ['a,b\n', {}, []],
    ['', {}, []],
    ['[{"a":1}]', {}, [{ a: 1 }]],
  ];
  for (const [contents, options, expected] of cases)
    t.deepEqual((await read(contents, 'a.csv', options)).items, expected, String(contents));
  t.is({}.x, undefined);
  t.deepEqual(kindsOf((await read('k,v\nx,1\nTotal,1', 'a.csv')).notices), ['total']);
  for (const text of ['7,Ann\n8,Bob', 'a@example.com,Ann\nb@example.com,Bob', 'Guests\n\nname\nAnn'])
    t.deepEqual(kindsOf((await read(text, 'a.csv')).notices), ['header']);
  t.is((await read('k,v\nx,1\n\ny,n/a\nz,2', 'a.csv')).items.length, 3);
});

test.serial('a broken table is refused with its true line and cause, and loads nothing', async (t) => {
  const { read, items } = await setUp(t);
  const cases = [
    [
      'T\r\n\r\na,b\r\n"1\r\n2",3\r\n\r\nx,y\r\n4\r\n',
      /line 8: the row has 1 cell, but the header on line 3 has 2/,
    ],
    ['a,b\n1,2,3\n4,5,6\n', /line 2: the row has 3 cells/],
    ['a,b\nx,y\nSmith, J,\n', /line 3: the row has 3 cells/],
    ['a;b\n1,5;2\n3;4;5\n', /line 3: the row has 3 cells/],
    ['Report\nk;1;2\nx;3;4\n', /line 2: the row has 3 cells.*headerLine: 2.*delimiter/],
    ['Exported,2024-01-31\nBy,Ann\n\nname,sum\nx,1\n', /line 1: this may be a title.*headerLine: 4/],
    ['a,b,a\n1,2,3', /line 1: the header has the column "a" twice/],
    ['a,b\n1,2\n\ufeffa,b\n3,4', /line 3: the header of line 1 is repeated/],
    ['a,b\n1,2\n"x\ny","open\n3,4\n', /line 4: a quote opens a cell here, and is never closed/],
    ['a,b\n1,"Ann\n2,"Bob"\n', /line 2: a quote opens a cell here, and the next/],
    ['1,2\n3,4', /line 1: .*no names.*columns/],
    ['P,,Q,R\na,b,c,d\n1,2,3,4', /line 1: .*headerLine: 2/],
    ['a,b\n1,2', /line 9: there is no header/, { headerLine: 9 }],
    ['a,b\n1,2\nx,3', /line 3: the column "a" has "x", which is no number/, { types: { a: 'number' } }],
    ['a;b\n1.234;2', /line 2: .*decimal/, { types: { a: 'number' } }],
    ['a,b\n1/2/2024,2', /line 2: .*which is the day.*dateOrder/, { types: { a: 'date' } }],
    ['a,b\n2023-02-29,2', /line 2: .*no date/, { types: { a: 'date' } }],
    [Buffer.concat([Buffer.from('a,b\né,1\n'), windows1252('é,2\n')]), /line 3: byte 0xe9 .*mixes encodings/],
    [Buffer.concat([windows1252('a,b\né,1\n'), Buffer.from('é,2\n')]), /line 3: this line is UTF-8/],
    [Buffer.from('612c620acff0e8e2e5f22c31', 'hex'), /line 2: .*not look like Windows-1252.*encoding/],
  ];
  for (const [contents, message, options] of cases)
    await t.throwsAsync(read(contents, 'a.csv', options), { code: 'BAD_FORMAT', message });
  await t.throwsAsync(read('a,b\n1,2', 'a.json'), { message: /line 1: .*looks like CSV.*format: "csv"/ });
  for (const text of ['name\nAnn\n', '"a",\n"b",\n', 'INFO {"a":1,"b":2}\nWARN {"a":3,"b":4}'])
    await t.throwsAsync(read(text), { message: /neither JSON nor a table.*CSV with one column/ });
  t.is(await items.count(), 0);
});

test.serial('an option that is wrong, or would be ignored, is refused', async (t) => {
  const { read, write, items } = await setUp(t);
  const code = 'INVALID_ARGUMENT';
  const wrong = [
    { delimiter: ';;' },
    { delimiter: '"' },
    { encoding: 'klingon' },
    { types: { a: 'int' } },
    { columns: ['a', 'a'] },
    { columns: 'a' },
    { headerLine: 0 },
    { dateOrder: 'dym' },
    { onNotice: 1 },
    { path: 'a' },
  ];
  for (const options of wrong) await t.throwsAsync(read('a,b\n1,2', 'a.csv', options), { code });
  await t.throwsAsync(read('a,b\n1,2', 'a.csv', { types: { c: 'date' } }), {
    code,
    message: /"c".*"a", "b"/,
  });
  await t.throwsAsync(read('[{"a":1}]', 'a.json', { dateOrder: 'dmy' }), {
    code,
    message: /dateOrder is for CSV/,
  });

  for (const options of [{ format: 'nedb' }, { columns: ['a'] }])
    await t.throwsAsync(items.save(join('absent', 'a.json'), options), { code });
  await t.throwsAsync(write([{ a: 1 }, 5], { format: 'csv' }), {
    code: 'BAD_FORMAT',
    message: /Item 2 .*not an object/,
  });
  await t.throwsAsync(write([{ 'a.b': 1, a: { b: 2 } }], { format: 'csv' }), {
    message: /both be the column "a.b"/,
  });
});

test.serial('a table is saved with a column for each field, or for those that are named', async (t) => {
  const { write, items, directory } = await setUp(t);
  const list = [
    { id: 1, address: null, tags: [{ n: 'a' }, { n: 'b' }], price: -1.5 },
    { id: 2n ** 64n, address: { city: 'A "B"\n' }, at: new Date(0), ok: false, data: Buffer.of(1) },
  ];
  t.deepEqual(String(await write(list, { format: 'csv' })).split('\r\n'), [
    'id,tags,price,address.city,at,ok,data',
    '1,"[{""n"":""a""},{""n"":""b""}]",-1.5,,,,',
    '18446744073709551616,,,"A ""B""\n",1970-01-01T00:00:00.000Z,false,AQ==',
    '',
  ]);
  const options = {
    format: 'csv',
    columns: ['price', 'tags.1.n', 'tags.n', 'toString'],
    delimiter: ';',
    bom: true,
  };
  t.is(
    String(await write([list[0]], options)),
    '\ufeffprice;tags.1.n;tags.n;toString\r\n-1,5;b;"[""a"",""b""]";\r\n',
  );
  t.is(String(await write([], { format: 'csv' })), '');
  await items.insert({ a: 1.5, b: 'x' });
  await items.save(join(directory, 'a.tsv'));
  t.is(readFileSync(join(directory, 'a.tsv'), 'utf8'), 'a\tb\r\n1.5\tx\r\n');
});

test.serial('no saved cell can run as a formula, and each comes back as it was', async (t) => {
  const { write, read } = await setUp(t);
  const texts = [
    '=1+1',
    '+1',
    '-1',
    '@SUM(A1)',
    '\t=1',
    '\r=1',
    ' =1',
    '＝1',
    "'=1",
    '="007"',
    "'tis",
    'a=1',
  ];
  const list = texts.map((text, n) => ({ '=name': text, n: -n - 1 }));
  const saved = String(await write(list, { format: 'csv' }));
  const cells = [
    "'=name",
    "'=1+1",
    "'+1",
    "'-1",
    "'@SUM(A1)",
    `"'\t=1"`,
    `"'\r=1"`,
    "' =1",
    "'＝1",
    "''=1",
    `"'=""007"""`,
    "'tis",
    'a=1',
  ];
  t.is(saved, cells.map((cell, n) => `${cell},${n === 0 ? 'n' : -n}\r\n`).join(''));
  t.deepEqual((await read(saved)).items, list);
});

test.serial('a schema and a unique index name the line that they refuse', async (t) => {
  const { fresh } = await setUp(t);
  const table = 'id,mail\n1,"a\nb"\n\n2,c\n-3,c\n';
  const id = z.number().positive();
  for (const schema of [z.object({ id }), z.object({ id }).refine(async () => true)]) {
    await t.throwsAsync((await fresh({ schema })).load(streamOf(table)), {
      code: 'INVALID_RECORD',
      message: /line 6: .* id: /,
    });
  }
  const users = await fresh({ indexes: [{ fields: ['mail'], unique: true }], duplicates: 'ignore' });
  await t.throwsAsync(users.load(streamOf(table.replace('\n\n', '\n2,c\n'))), {
    code: 'DUPLICATE',
    message: /line 6: .*same mail.* line 4/,
  });
  const stored = await users.insert({ mail: 'c' });
  await t.throwsAsync(users.load(streamOf(table)), { message: new RegExp(`line 5: .*record ${stored} of`) });
  const rows = Array.from({ length: 4000 }, (_, n) => `${n},m${n}\n`).join('');
  await t.throwsAsync(users.load(streamOf(`id,mail\n${rows}-1,m0\n`)), {
    message: /line 4002: .*same mail.*(earlier line|line 2\.)/,
  });
  t.is(await users.count(), 1);
});

slowTest(
  'the last row of a long table decides its types and its encoding, from a file or a stream',
  async (t) => {
    const { fresh, fileWith } = await setUp(t);
    const note = `${'x'.repeat(300)}\r\n"`;
    const rows = Array.from({ length: 30_000 }, (_, n) => `${n};${n};"${note}""\r\n`);
    const table = windows1252(`n;code;note\r\n${rows.join('')}0,5;€;\r\n`);
    const expected = [...rows.map((_, n) => ({ n, code: String(n), note })), { n: 0.5, code: '€' }];
    for (const source of [fileWith(table, 'a.csv'), streamOf(table)]) {
      const [items, done] = [await fresh(), []];
      await items.load(source, { onProgress: ({ doneBytes }) => done.push(doneBytes) });
      t.true(JSON.stringify(await collect(items)) === JSON.stringify(expected));
      t.deepEqual([done, done.at(-1)], [done.toSorted((a, b) => a - b), table.length]);
    }
    const ragged = Buffer.concat([table, Buffer.from('1;2')]);
    await t.throwsAsync((await fresh()).load(streamOf(ragged)), { message: /line 60003: the row has 2/ });
  },
);

slowTest('long names on short rows, long cells and endless rows stay within bounds', async (t) => {
  const { items, read } = await setUp(t);
  t.is(await items.load(streamOf(`${'n'.repeat(5000)},b\n${'1,2\n'.repeat(3000)}`)), 3000);
  await items.remove({});
  const long = 'é\n'.repeat(2 * MIB);
  t.true((await read(`a,b\n1,"${long}"\n`, 'a.csv')).items[0].b === long);
  await t.throwsAsync(read(`a,b\n1,${'x'.repeat(17 * MIB)}\n`, 'a.csv'), {
    code: 'TOO_LARGE',
    message: /line 2/,
  });
  await t.throwsAsync(read(`a,b\n1,"${'x,y\n'.repeat(17 * MIB)}`, 'a.csv'), {
    message: /line 2: .*not closed within/,
  });
  await t.throwsAsync(read(`${'a,'.repeat(20_000)}\n`, 'a.csv'), {
    code: 'TOO_LARGE',
    message: /16384 columns/,
  });
});
