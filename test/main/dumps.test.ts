import test from 'ava';
import { chmodSync, createReadStream, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { PassThrough, Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { z } from 'zod';
import { borrowStore } from '../support/borrowed-store.ts';
import { startScript } from '../support/children.ts';
import { quickOrAll, slowTest } from '../support/run-size.ts';
import { collect, MIB, reopen, temporaryDirectory } from '../support/stores.ts';

const ITEMS = [{ name: 'Zoë 😀', note: 'a "]" \\', tags: [1, null] }, 'text', -2.5, [[]], true];

async function setUp(t) {
  const store = await borrowStore(t);
  const directory = temporaryDirectory(t);
  let count = 0;
  const fresh = (options) => store.collection(`c${count++}`, options);
  const fileWith = (contents, name = 'dump.json') => {
    writeFileSync(join(directory, name), contents);
    return join(directory, name);
  };
  return { store, directory, fresh, fileWith };
}

test.serial('the numbers 1 to 9 save as a bare JSON array, by default under the name', async (t) => {
  const { store, directory } = await setUp(t);
  const numbers = await store.collection('numbers');
  const stream = new PassThrough();
  t.is((await Promise.all([text(stream), numbers.save(stream)]))[0], '[]');
  await numbers.insertMany([1, 2, 3, 4, 5, 6, 7, 8, 9]);
  const previous = process.cwd();
  process.chdir(directory);
  const calls = [numbers.save(), numbers.save(undefined, { format: 'binary' }), numbers.load()];
  process.chdir(previous);
  t.is((await Promise.all(calls))[2], 9);
  t.is(readFileSync(join(directory, 'numbers.json'), 'utf8'), '[1,2,3,4,5,6,7,8,9]');
  t.deepEqual(readdirSync(directory).sort(), ['numbers.bin', 'numbers.json']);
});

slowTest('every format round-trips, over many parts, from a file or a stream', async (t) => {
  const { directory, fresh } = await setUp(t);
  const items = [
    [1],
    ...Array.from({ length: 2000 }, (_, n) => ({ n, text: '😀é'.repeat(n % 400) })),
    'x'.repeat(3 * MIB),
    2n ** 64n,
    1e21,
  ];
  const source = await fresh();
  await source.insertMany(items);
  for (const name of ['dump.json', 'dump.ndjson', 'dump.gddb']) {
    const [path, fromFile, fromStream, reports] = [join(directory, name), await fresh(), await fresh(), []];
    await source.save(path);
    t.is(await fromFile.load(path, { onProgress: (report) => reports.push(report) }), items.length);
    await fromStream.load(createReadStream(path));
    t.deepEqual([await collect(fromFile), await collect(fromStream)], [items, items]);
    t.deepEqual(reports.at(-1), { doneBytes: statSync(path).size, totalBytes: statSync(path).size });
  }
});

test.serial('JSON and NDJSON load the same however they were saved', async (t) => {
  const { fresh, fileWith } = await setUp(t);
  const lines = ITEMS.map((item) => JSON.stringify(item));
  const texts = [
    JSON.stringify(ITEMS),
    `\n${JSON.stringify(ITEMS, null, '\t')}\n\n`,
    lines.join('\n'),
    `\n${lines.join(' \n\n')}\n`,
    ITEMS.map((item) => JSON.stringify(item, null, 2)).join('\n'),
  ];
  const utf16 = (string) => Buffer.from(string, 'utf16le');
  const savers = [
    (string) => string,
    (string) => `\ufeff${string}`,
    (string) => string.replaceAll('\n', '\r\n'),
    (string) => string.replaceAll('\n', '\r'),
    utf16,
    (string) => utf16(`\ufeff${string}`),
    (string) => utf16(string).swap16(),
    (string) => utf16(`\ufeff${string}`).swap16(),
  ];
  const items = await fresh();
  for (const contents of texts.flatMap((string) => savers.map((save) => save(string)))) {
    await items.load(fileWith(contents));
    t.deepEqual(await items.remove({}), ITEMS);
  }
  t.is(await items.load(Readable.from(['[1,', '2]'])), 2);
  t.is(await items.load(fileWith('[1,2]\n', 'one.ndjson')), 1);
  t.is(await items.load(fileWith('', 'none.ndjson')), 0);
});

test.serial('a broken file is BAD_FORMAT with the place and the cause, and loads nothing', async (t) => {
  const { fresh, fileWith, directory } = await setUp(t);
  const items = await fresh();
  const lines = quickOrAll(5000, 150_000);
  const many = '{"n":1}\r\n'.repeat(lines);
  const cases = [
    ['[1,\n 2,\n]', /line 3, column 1: expected an item/],
    ['[1 2]', /column 4: expected a comma/],
    ['[{"a":1},\n{"a":', /line 2.*invalid JSON/],
    ['[1,2', /ends before the array/],
    ['', /no JSON/],
    ['[\n1\n] x', /nothing after/],
    ['{"a":1} {"a":2}', /a new line/],
    ["{'a':1}", /line 1, column 2/],
    ['{"a":"open\n{"a":2}\n', /line 1.*invalid JSON/],
    ['[1e999]', /too large/],
    ['["\\ud800"]', /lone surrogate/],
    [`${many}oops`, new RegExp(`line ${lines + 1}`)],
    [Buffer.from('[\n"Zo\xeb"]', 'latin1'), /line 2, column 4: byte 0xeb is not UTF-8.*code page/],
    [Buffer.from('[1]', 'utf16le').subarray(0, 5), /UTF-16/],
  ];
  for (const [contents, message] of cases)
    await t.throwsAsync(items.load(fileWith(contents)), { code: 'BAD_FORMAT', message });
  await t.throwsAsync(items.load(join(directory, 'absent')), { code: 'NOT_FOUND' });
  await t.throwsAsync(items.load(directory), { code: 'NOT_A_FILE' });
  t.deepEqual([await items.count(), await collect(items)], [0, []]);
});

test.serial('a binary dump keeps what JSON cannot, and any damage to it is noticed', async (t) => {
  const { fresh, fileWith } = await setUp(t);
  const [source, target] = [await fresh(), await fresh()];
  const items = [1, { at: new Date(0) }, new Map([[1n, Buffer.of(1)]])];
  await source.insertMany(items);
  const path = fileWith('precious');
  chmodSync(path, 0o600);
  await t.throwsAsync(source.save(path), { code: 'BAD_FORMAT', message: /Item 2.*a Date at at.*binary/ });
  t.deepEqual([readFileSync(path, 'utf8'), readdirSync(join(path, '..'))], ['precious', ['dump.json']]);

  await source.save(path, { format: 'binary' });
  t.is(statSync(path).mode & 0o777, 0o600);
  const dump = readFileSync(path);
  for (let position = 0; position < dump.length; position += 3) {
    for (const damaged of [dump.subarray(0, position), dump.with(position, dump[position] ^ 0x80)]) {
      await t.throwsAsync(target.load(Readable.from([damaged]), { format: 'binary' }), {
        code: 'BAD_FORMAT',
      });
    }
  }
  await target.load(path);
  t.deepEqual(await collect(target), items);
});

test.serial('a load obeys the schema and the duplicates rule, all or none', async (t) => {
  const { fresh, fileWith } = await setUp(t);
  const path = fileWith(JSON.stringify([...Array.from({ length: 1000 }, (_, n) => n), 5, 'text']));
  t.is(await (await fresh({ duplicates: 'ignore' })).load(path), 1001);
  for (const [options, code] of [
    [{ duplicates: 'reject' }, 'DUPLICATE'],
    [{ schema: z.number() }, 'INVALID_RECORD'],
  ]) {
    const items = await fresh(options);
    await t.throwsAsync(items.load(path), { code });
    await items.insert(5);
    t.deepEqual(await collect(items), [5]);
  }
});

test.serial('a load that is aborted, or cut short by close, adds nothing', async (t) => {
  const { store } = await setUp(t);
  const items = await store.collection('c');
  const start = (options) => {
    const source = new PassThrough();
    source.write(`"${'x'.repeat(1000)}"\n`.repeat(2000));
    return items.load(source, options);
  };
  const controller = new AbortController();
  await t.throwsAsync(start({ signal: controller.signal, onProgress: () => controller.abort() }), {
    code: 'ABORTED',
  });
  await t.throwsAsync(start({ onProgress: () => store.close() }), { code: 'CLOSED' });
  t.is(await (await (await reopen(t, store)).collection('c')).count(), 0);
});

slowTest('a dump larger than the heap loads and saves', async (t) => {
  const directory = temporaryDirectory(t);
  const line = `${JSON.stringify({ text: 'x'.repeat(20_000) })}\n`;
  writeFileSync(join(directory, 'in.ndjson'), line.repeat(8000));
  const script = `
    const items = await (await open(path + '/store')).collection('c');
    console.log(await items.load(path + '/in.ndjson'));
    await items.save(path + '/out.ndjson');`;
  t.like(await startScript(t, directory, script, ['--max-old-space-size=64']).exited, {
    code: 0,
    lines: ['8000'],
  });
  t.is(statSync(join(directory, 'out.ndjson')).size, line.length * 8000);
});

test.serial(
  'a load keeps to the unique values, within one part, across parts and against stored records',
  async (t) => {
    const { fresh, fileWith } = await setUp(t);
    const users = Array.from({ length: 3000 }, (_, n) => ({
      email: `${n}@example.com`,
      pad: 'x'.repeat(500),
    }));
    const load = (items, rest) => items.load(fileWith(JSON.stringify([...users, ...rest])));
    const indexes = [{ fields: ['email'], unique: true }];
    const refusal = { code: 'DUPLICATE', message: /same email/ };
    for (const duplicates of ['allow', 'ignore']) {
      const items = await fresh({ indexes, duplicates });
      await items.insert({ email: 'stored' });
      for (const email of ['2999@example.com', '0@example.com', 'stored'])
        await t.throwsAsync(load(items, [{ email, other: true }]), refusal);
      t.is(await items.count(), 1);
      const repeats = duplicates === 'ignore' ? [users[0], users[2999], { email: 'stored' }] : [];
      t.is(await load(items, [...repeats, { email: 'last' }]), 3001);
      for (const email of ['1500@example.com', 'last'])
        await t.throwsAsync(items.insert({ email, n: 1 }), refusal);
      await items.remove({ email: 'last' });
      await items.insert({ email: 'last', n: 1 });
    }
  },
);
