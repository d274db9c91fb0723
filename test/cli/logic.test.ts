import test from 'ava';
import { logLocation, sortOrder } from '../../src/cli/arguments.ts';
import { escapeLine, escapeText } from '../../src/cli/escapes.ts';
import { beforeLastItems } from '../../src/cli/last-items.ts';
import { formatJson, parseJson } from '../../src/cli/typed-json.ts';
import { stillWorld } from '../simulation/scenes.ts';
import { collect } from '../support/stores.ts';

const { signal } = new AbortController();
const range = (first, last) => Array.from({ length: last - first + 1 }, (_, index) => first + index);

test('every control character is escaped as JSON would read it, and other text is left alone', (t) => {
  const bidi = [0x61c, 0x200e, 0x200f, ...range(0x202a, 0x202e), ...range(0x2066, 0x2069)];
  const controls = String.fromCharCode(...range(0, 0x1f), ...range(0x7f, 0x9f), ...bidi, 0x2028, 0x2029);
  t.regex(escapeLine(controls), /^[ -~]+$/);
  t.is(JSON.parse(`"${escapeLine(controls)}"`), controls);
  t.is(escapeText(controls).replace(/[ -~]/g, ''), '\t\n');
  t.is(escapeLine('é 日本 שלום 👩‍🚀'), 'é 日本 שלום 👩‍🚀');
});

test('every storable value comes back from its JSON, lookalikes of tags too', (t) => {
  const values = [
    [
      1n,
      -0,
      NaN,
      -Infinity,
      1e21,
      2 ** 53 + 2,
      undefined,
      null,
      new Date(5),
      new Date(-1e15),
      Buffer.of(0, 255),
    ],
    new Map([[new Set([1n]), { at: new Date(0) }]]),
    [{ $date: 'soon' }, { $object: { $bigint: 1n } }, { $set: 1, other: 2 }, '12345678901234567890'],
    JSON.parse('{"__proto__":{"toJSON":1}}'),
  ];
  t.deepEqual(parseJson(formatJson(values)), values);
  t.deepEqual(parseJson('[9007199254740993, 9007199254740991]'), [9007199254740993n, 9007199254740991]);
  t.deepEqual(parseJson('[1234567890123456800, 5]', 'filter'), [1234567890123456800n, 5]);
});

test('JSON that would be misread is refused', (t) => {
  for (const text of [
    '{"$date":"01/02/2024"}',
    '{"$date":"2024-02-30"}',
    '{"$date":"2024-01-31T12:00"}',
    '{"$bytes":"!"}',
    '{"$bigint":1}',
    '{"$map":[1]}',
    '1e999',
  ])
    t.throws(() => parseJson(text), { message: /takes|too large/ }, text);
});

test('sort orders and locations are parsed or refused', (t) => {
  t.deepEqual(Object.entries(sortOrder('b:desc, a.x', sortOrder('{"c":-1}'))), [
    ['c', -1],
    ['b', -1],
    ['a.x', 1],
  ]);
  for (const text of ['', 'a:down', '-a', 'a,', '{a}'])
    t.throws(() => sortOrder(text), { message: /age:desc/ }, text);
  t.deepEqual(logLocation('1:20+3'), { index: 1, position: 20, size: 3 });
  t.throws(() => logLocation('1:20'), { message: /index:position\+size/ });
});

test('the last items are found across files, large items and trimmed ones', async (t) => {
  const { store, random } = await stillWorld({ shards: 1 });
  const log = await store.log('l', { maxFileSize: 100_000 });
  t.is(await beforeLastItems(log, 1, signal), undefined);
  await Promise.all(
    range(1, 60).map(() => log.append(random.bytes(random.pick([2, 2, 300, 1024, 5000, 70_000])))),
  );
  log.enableOverwrite();
  await log.ltrim(0, 1);
  const { index, end } = (await log.indexes()).at(-1);
  await log.rtrim(index, end - 1);
  const locations = async (after) => (await collect(log.entries({ after }))).map(({ location }) => location);
  const all = await locations(undefined);
  t.is(all.length, 58);
  for (const count of [0, 1, 2, 3, 10, 25, 40, 57, 58, 59])
    t.deepEqual(
      await locations(await beforeLastItems(log, count, signal)),
      all.slice(Math.max(0, 58 - count)),
    );
});

test('finding the last items reads only the end of the log', async (t) => {
  const world = await stillWorld({ shards: 1 });
  const log = await world.store.log('l');
  await Promise.all(range(1, 2000).map(() => log.append(Buffer.alloc(500))));
  let lowest = Infinity;
  world.process.failsToRead = (path, position) => {
    if (/log-.*\.dat$/.test(path)) lowest = Math.min(lowest, position);
    return false;
  };
  t.deepEqual(await beforeLastItems(log, 10, signal), { index: 0, position: 995_000, size: 0 });
  t.true(lowest > 980_000 && lowest < 1_000_000, String(lowest));
});
