import test from 'ava';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Random } from '../support/random.ts';
import { slowTest } from '../support/run-size.ts';
import { collect, fingerprint, openStore, temporaryDirectory } from '../support/stores.ts';
import {
  assertFailure,
  commandLine,
  ESCAPED,
  HOSTILE,
  inShell,
  parseLines,
  prepare,
  shardkeep,
} from './shell.ts';

slowTest('a block goes in from a file or a pipe, and comes out exactly', async (t) => {
  const directory = temporaryDirectory(t);
  const [path, file] = [join(directory, 'store'), join(directory, 'file')];
  const bytes = new Random(1).bytes(3_000_001);
  writeFileSync(file, bytes);
  const key = (await shardkeep(t, ['put', path, file])).text.trim();
  const piped = JSON.parse((await shardkeep(t, ['put', path, '--json'], HOSTILE)).text);
  t.is(piped.bytes, Buffer.byteLength(HOSTILE));

  const [raw, json, hostile, unknown] = await Promise.all([
    shardkeep(t, ['get', path, key]),
    shardkeep(t, ['get', path, key, '--json']),
    shardkeep(t, ['get', path, piped.key]),
    shardkeep(t, ['get', path, key.replace(/.{8}$/, '00000000')]),
  ]);
  t.true(raw.bytes.equals(bytes));
  t.true(json.text === `${JSON.stringify({ key, value: { $bytes: bytes.toString('base64') } })}\n`);
  t.like(hostile, { code: 0, text: HOSTILE, errors: '' });
  assertFailure(t, unknown, 3, /has no block/);
});

slowTest('put takes JSON in UTF-16 and with a byte-order mark', async (t) => {
  const { path } = await prepare(t, (store) => store.keyspace('values'));
  const text = '\ufeff{"name":"Zoë"}\r\n';
  const utf16 = () => Buffer.from(text, 'utf16le');
  const inputs = { utf8: Buffer.from(text), little: utf16(), big: utf16().swap16() };
  const put = (key, input) => shardkeep(t, ['put', path, '-k', 'values', '--key', key], input);
  for (const [key, input] of Object.entries(inputs)) t.like(await put(key, input), { code: 0, errors: '' });
  assertFailure(t, await put('cut', utf16().subarray(0, -1)), 7, /UTF-16/);
  const values = await (await openStore(t, {}, path)).keyspace('values');
  for (const key of Object.keys(inputs)) t.deepEqual(await values.get(key), { name: 'Zoë' });
});

slowTest("put and get follow a keyspace's encodings", async (t) => {
  const { path } = await prepare(t, async (store) => {
    await store.keyspace('values');
    await store.keyspace('texts', { values: 'utf8' });
  });
  const typed = '{"at":{"$date":"2024-01-31T00:00:00.000Z"},"n":{"$bigint":"7"}}';
  const binary = Buffer.of(0, 255, 27);
  const put = (name, rest, input) => shardkeep(t, ['put', path, '-k', name, '--key', ...rest], input);
  t.like(await put('values', ['k', '--value', typed]), { code: 0, text: '', errors: '' });
  t.like(await put('new', ['00ff', '--hex'], binary), { code: 0 });
  assertFailure(t, await put('values', ['k', '--value', 'bare']), 7, /must be JSON.*msgpack/);
  assertFailure(t, await put('texts', ['k'], binary), 7, /not UTF-8/);

  const [value, bytes, missing] = await Promise.all([
    shardkeep(t, ['get', path, '-k', 'values', 'k']),
    shardkeep(t, ['get', path, '-k', 'new', '00ff', '--hex']),
    shardkeep(t, ['get', path, '-k', 'texts', HOSTILE]),
  ]);
  t.is(value.text, `${typed}\n`);
  t.deepEqual(bytes.bytes, binary);
  assertFailure(t, missing, 3, /has no key/);
  t.true(missing.errors.includes(ESCAPED));
  const store = await openStore(t, {}, path);
  t.deepEqual(await (await store.keyspace('values')).get('k'), { at: new Date('2024-01-31'), n: 7n });
  t.deepEqual(await (await store.keyspace('new')).get(Buffer.of(0, 255)), binary);
});

slowTest('put gives a key a time to live, and get does not find it afterwards', async (t) => {
  const { path } = await prepare(t, (store) => store.keyspace('texts', { values: 'utf8' }));
  const put = (key, ttl) =>
    shardkeep(t, ['put', path, '-k', 'texts', '--key', key, '--value', 'v', '--ttl', ttl]);
  t.like(await put('brief', '1'), { code: 0 });
  t.like(await put('long', '3600000'), { code: 0 });
  assertFailure(t, await put('none', '0'), 2, /--ttl must be/);
  assertFailure(t, await shardkeep(t, ['put', path, '--value', 'v', '--ttl', '1']), 2, /--ttl needs/);
  assertFailure(t, await shardkeep(t, ['get', path, '-k', 'texts', 'brief']), 3, /has no key/);
  t.like(await shardkeep(t, ['get', path, '-k', 'texts', 'long']), { code: 0 });
});

slowTest('import and export go through files and pipes, and a failed import leaves nothing', async (t) => {
  const directory = temporaryDirectory(t);
  const [path, copy, source, target] = ['a', 'b', 'in.ndjson', 'out.jsonl'].map((name) =>
    join(directory, name),
  );
  const items = [{ id: 1, text: HOSTILE }, { id: 2 }];
  const ndjson = items.map((item) => `${JSON.stringify(item)}\n`).join('');
  writeFileSync(source, ndjson);
  t.is(
    (await shardkeep(t, ['import', path, 'c', source, '--unique', 'id'])).text,
    'Imported 2 items. c now has 2.\n',
  );
  assertFailure(t, await shardkeep(t, ['import', path, 'c', '-'], '{"id":3}\n{"id":1}\n'), 7, /DUPLICATE/);
  assertFailure(t, await shardkeep(t, ['import', path, 'broken'], '{"id":3}\n{"id"}\n'), 7, /line 2/);

  const [toFile, toPipe, across] = await Promise.all([
    shardkeep(t, ['export', path, 'c', target, '--json']),
    shardkeep(t, ['export', path, 'c', '-', '--format', 'ndjson']),
    inShell(
      t,
      `${commandLine(['import', copy, 'd'])} <(${commandLine(['export', path, 'c', '--format', 'binary'])})`,
    ),
  ]);
  t.deepEqual(JSON.parse(toFile.text), { exported: 2, file: target });
  t.deepEqual([readFileSync(target, 'utf8'), toPipe.text], [ndjson, ndjson]);
  t.like(across, { code: 0, errors: '' });
  t.deepEqual(await collect(await (await openStore(t, {}, copy)).collection('d')), items);
  t.deepEqual(await (await openStore(t, {}, path)).list(), [{ name: 'c', kind: 'collection' }]);
});

test('query filters, sorts, pages and counts, and prints what JSON lacks', async (t) => {
  const { path, ids } = await prepare(t, async (store) => {
    const people = Array.from({ length: 9 }, (_, n) => ({ n, group: n % 2, at: new Date(n * 1000) }));
    const odd = { n: 2n ** 70n, map: new Map([[1, Buffer.of(1)]]), text: HOSTILE };
    return { ids: await (await store.collection('c')).insertMany([...people, odd]) };
  });
  const query = (...args) => shardkeep(t, ['query', path, 'c', ...args], `{"n":${2n ** 70n}}`);
  const [page, count, odd, operator, asJson] = await Promise.all([
    query('{"n":{"$gte":2}}', '--sort', 'group,n:desc', '--skip', '4', '--limit', '2', '--ids'),
    query('{"at":{"$lt":{"$date":"1970-01-01T00:00:03Z"}}}', '--count'),
    query('-'),
    query('{"$where":"1"}'),
    shardkeep(t, ['export', path, 'c']),
  ]);
  t.deepEqual(
    parseLines(page.text).map(({ id, item }) => [id, item.n]),
    [
      [ids[2], 2],
      [ids[7], 7],
    ],
  );
  t.is(count.text, '3\n');
  t.is(
    odd.text,
    `{"n":{"$bigint":"${2n ** 70n}"},"map":{"$map":[[1,{"$bytes":"AQ=="}]]},"text":"${ESCAPED}"}\n`,
  );
  assertFailure(t, operator, 2, /\$where/);
  assertFailure(t, asJson, 7, /BAD_FORMAT.*Date/);
});

slowTest('tail prints the last items, or those after a location', async (t) => {
  const { path } = await prepare(t, async (store) => {
    const log = await store.log('l', { maxFileSize: 8 });
    for (const item of ['first', 'two\n', 'three', HOSTILE, Buffer.of(255)]) await log.append(item);
  });
  const [last, after] = await Promise.all([
    shardkeep(t, ['tail', path, 'l', '-n', '4']),
    shardkeep(t, ['tail', path, 'l', '--after', '1:0+5', '--json']),
  ]);
  const size = Buffer.byteLength(HOSTILE);
  t.is(last.text, `0:5+4 two\n1:0+5 three\n1:5+${size} ${ESCAPED}\n2:0+1 {"$bytes":"/w=="}\n`);
  t.deepEqual(parseLines(after.text), [
    { location: { index: 1, position: 5, size }, data: HOSTILE },
    { location: { index: 2, position: 0, size: 1 }, data: { $bytes: '/w==' } },
  ]);
});

slowTest('a command that reads creates no store and no name, and changes no file', async (t) => {
  const { directory, path } = await prepare(t, async (store) => void (await store.keyspace('k')));
  const [before, missing] = [fingerprint(path), join(directory, 'missing')];
  const results = await Promise.all(
    [
      ['info', missing],
      ['recover', missing],
      ['compact', missing],
      ['import', missing, 'c', join(directory, 'missing.json')],
      ['get', path, '-k', 'other', 'key'],
      ['export', path, 'other', join(directory, 'out.json')],
      ['query', path, 'k'],
      ['tail', path, 'other'],
    ].map((args) => shardkeep(t, args)),
  );
  for (const result of results) assertFailure(t, result, 3, /NOT_FOUND/);
  t.deepEqual(readdirSync(directory), ['store']);
  t.deepEqual(fingerprint(path), before);
});
