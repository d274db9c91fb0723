import assert from 'node:assert/strict';
import test from 'ava';
import { isDeepStrictEqual } from 'node:util';
import { crc32 } from 'node:zlib';
import { decodeValue, encodeValue } from '../../src/protocol/records/codec.ts';
import { unpackBatch } from '../../src/protocol/records/batch.ts';
import { packRecords } from '../../src/protocol/records/packed.ts';
import { formatDump } from '../../src/workers/dumps/format-dump.ts';
import { findFault } from '../../src/workers/dumps/json-walk.ts';
import { markReplaced } from '../../src/workers/dumps/line-ids.ts';
import { readDump } from '../../src/workers/dumps/read-dump.ts';
import { MIB } from '../support/stores.ts';
import { withinBudget } from './budget.ts';
import { assertProperError, fuzz, mutate } from './cases.ts';
import { words } from './forgeries.ts';

const BUDGET = { maxBytes: MIB, maxSteps: 10_000 };
const PLAIN = [
  { a: [1, -2.5, null, true], text: 'é"\\\n😀', nested: { b: [[], {}] } },
  7,
  'x'.repeat(300),
  [2 ** 40, -200, 70_000],
];
const ITEMS = [
  ...PLAIN,
  {
    date: new Date(0),
    big: 2n ** 70n,
    bytes: Buffer.of(1, 2),
    array: Uint8Array.of(1, 2, 3),
    missing: undefined,
  },
  new Map([[new Set([1]), Array(20).fill(0)]]),
];
const RECORDS = ITEMS.map((item) => Buffer.from(encodeValue(item)));
/** The first bytes of MessagePack's types that have a length, and of its extensions. */
const TYPES = [0xc4, 0xc6, 0xc7, 0xc9, 0xce, 0xd4, 0xd6, 0xdb, 0xdc, 0xdd, 0xde, 0xdf];

function dumpOf(records) {
  const entries = records.flatMap((record) => [words(record.length, crc32(record)), record]);
  return Buffer.concat([Buffer.from('SHRDDUMP'), words(1), ...entries, words(2 ** 32 - 1, records.length)]);
}

/** Reads the parts as a load does, twice if the first pass is a survey. */
async function readAll(parts, options) {
  const job = { shards: 2, uniques: [], name: 'the dump', options, wantsNotices: true };
  const [items, ids] = [[], []];
  let result;
  let replaced;
  do {
    for (const [index, bytes] of parts.entries()) {
      const source = { bytes, isLast: index === parts.length - 1 };
      result = structuredClone(await readDump({ ...job, source, state: result?.state, replaced }));
      items.push(...result.batches.flatMap(unpackBatch).map(decodeValue));
      if (result.ids !== undefined) ids.push(result.ids.lists.bytes);
    }
    replaced = new Uint8Array(1000);
    await markReplaced({ ids: Buffer.concat(ids), replaced });
  } while (result.isSurvey);
  return items;
}

/** The items of a dump that is cut at these offsets, or `undefined` if it is properly refused. */
function load(bytes, cuts = [bytes.length], options = {}) {
  const parts = [0, ...cuts].map((start, index) => bytes.subarray(start, cuts[index]));
  return withinBudget(BUDGET, async () => {
    try {
      return await readAll(parts, options);
    } catch (error) {
      assertProperError(error, ['BAD_FORMAT']);
      if (!error.message.startsWith('the dump')) throw error;
    }
  });
}

/** The first part decides the format, so it has at least `first` bytes. */
function cutsOf(random, first, { length }) {
  return Array.from({ length: 4 }, () => random.between(first, Math.max(first, length))).sort(
    (a, b) => a - b,
  );
}

async function save(items, format, options) {
  const records = packRecords(items.map((item) => Buffer.from(encodeValue(item))));
  const { bytes } = await formatDump({ format, options, records, before: 0, isFirst: true, isLast: true });
  return Buffer.from(bytes);
}

/** Puts one of `characters` somewhere from `first` on, in place of another or beside it. */
function mistype(random, text, characters, first = 0) {
  const at = random.between(first, text.length);
  return text.slice(0, at) + random.pick([...characters, '']) + text.slice(at + random.below(2));
}

function parsed(text) {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

test.serial('a mutated binary dump is refused, or loads unchanged', async (t) => {
  t.deepEqual(await load(dumpOf(RECORDS)), ITEMS);
  await fuzz(t, 1000, ['refused'], async (random) => {
    const items = await load(mutate(random, dumpOf(RECORDS)), [random.between(12, 600)]);
    if (items !== undefined) t.deepEqual(items, ITEMS);
    return items === undefined ? 'refused' : 'loaded';
  });
});

test.serial('a mutated record with a valid checksum causes no huge allocation or stray error', (t) =>
  fuzz(t, 4000, ['refused', 'loaded'], async (random) => {
    const record = mutate(random, random.pick(RECORDS));
    if (random.chance(0.5))
      Buffer.of(random.pick(TYPES), random.below(3), random.word()).copy(record, random.below(record.length));
    return (await load(dumpOf([record]))) === undefined ? 'refused' : 'loaded';
  }),
);

test.serial('a record that gives a length in place of its bytes is refused', async (t) => {
  const escaped = (contents) =>
    Buffer.concat([Buffer.from('\xc1\x81\xa1\0\x92\xa5uint8', 'latin1'), encodeValue(contents)]);
  t.deepEqual(await load(dumpOf([escaped(Buffer.of(5))])), [Uint8Array.of(5)]);
  for (const contents of [2 ** 31, '2000000000', { length: 2 ** 31 }])
    t.is(await load(dumpOf([escaped(contents)])), undefined);
});

test.serial('nested arrays that all claim the same bytes are refused before any is made', async (t) => {
  const claims = Buffer.from('dd00030000'.repeat(100), 'hex');
  t.is(await load(dumpOf([Buffer.concat([claims], 0x30000 + 100)])), undefined);
});

test.serial('a record of every MessagePack type that the store writes is loaded', async (t) => {
  const numbers = [0, -1, 200, -100, 60_000, -30_000, 2 ** 31, -(2 ** 31), 2 ** 40, 0.5];
  const sized = [0, 20, 200, 300, 66_000].flatMap((size) => ['x'.repeat(size), Buffer.alloc(size)]);
  const wide = (size) => Object.fromEntries(Array.from({ length: size }, (_, field) => [`f${field}`, null]));
  const items = [numbers, sized, wide(20), wide(66_000), Array(66_000).fill(false)];
  const dump = dumpOf(items.map((item) => Buffer.from(encodeValue(item))));
  const { batches } = await readDump({
    name: 'the dump',
    shards: 2,
    uniques: [],
    options: {},
    source: { bytes: dump, isLast: true },
  });
  t.true(isDeepStrictEqual(batches.flatMap(unpackBatch).map(decodeValue), items));
});

test.serial('a mutated text dump is loaded, or refused with its place', (t) => {
  const texts = [
    JSON.stringify(PLAIN, null, 1),
    PLAIN.map((item) => JSON.stringify(item)).join('\n'),
    '[12345678901234567890,1e308]',
  ];
  return fuzz(t, 3000, ['refused', 'loaded'], async (random) => {
    const bytes = Buffer.from(
      random.pick(['', '\ufeff']) + random.pick(texts),
      random.pick(['utf8', 'utf16le']),
    );
    const changed = random.chance(0.5) ? mutate(random, bytes) : bytes;
    changed[random.below(changed.length)] = random.pick([...Buffer.from('[]{}",:\\9e \n')]);
    return (await load(changed, [random.between(12, 600)])) === undefined ? 'refused' : 'loaded';
  });
});

const JSON_CHARACTERS = '[]{}",:\\9e.-u \n';

test.serial('the walk finds a fault in just the texts that JSON.parse refuses', (t) =>
  fuzz(t, 10_000, ['sound', 'faulty'], (random) => {
    const text = mistype(
      random,
      JSON.stringify([PLAIN[0], 1e21, '\x01'], null, random.below(2)),
      JSON_CHARACTERS,
    );
    assert.equal(findFault(text, true) === undefined, parsed(text) !== undefined, text);
    return parsed(text) === undefined ? 'faulty' : 'sound';
  }),
);

test.serial('a path gives what JSON.parse finds there, wherever the document is cut', (t) => {
  const document = { skipped: [PLAIN[0], { rows: [1] }], data: { n: -1.5, rows: [PLAIN[0], 7], text: '"]' } };
  return fuzz(t, 2000, ['refused', 'loaded'], async (random) => {
    const text = mistype(random, JSON.stringify(document, null, random.below(2)), JSON_CHARACTERS, 3);
    const bytes = Buffer.from(text, random.pick(['utf8', 'utf16le']));
    const rows = parsed(text)?.data?.rows;
    const items = await load(bytes, cutsOf(random, 8, bytes), { path: 'data.rows' });
    if (text.isWellFormed()) assert.deepEqual(items, Array.isArray(rows) ? rows : undefined, text);
    return items === undefined ? 'refused' : 'loaded';
  });
});

test.serial('any text comes back from CSV, wherever the file is cut', (t) => {
  const pieces = [...',;\t|"\' \r\n=-@xé😀\ufeff', '\r\n', '""'];
  return fuzz(t, 2000, ['loaded'], async (random) => {
    const text = () => Array.from({ length: random.between(1, 5) }, () => random.pick(pieces)).join('');
    const items = Array.from({ length: 5 }, (_, n) => ({ a: text(), n, b: text() }));
    const delimiter = random.pick([',', ';', '\t', '|']);
    const saved = `\ufeff${await save(items, 'csv', { columns: ['a', 'n', 'b'], delimiter })}`;
    const bytes = Buffer.from(saved, random.pick(['utf8', 'utf16le']));
    assert.deepEqual(
      await load(bytes, cutsOf(random, 16, bytes), { format: 'csv' }),
      items,
      JSON.stringify(saved),
    );
    return 'loaded';
  });
});

test.serial('a mutated table is refused with its place, or loads the same wherever it is cut', (t) => {
  const start = 'Title\n\nid,text,n\n1,a,2\n2,b,3\n3,c,4\n4,d,5\n5,e,6\n6,f,7\n';
  const rest = '7, "x,""y""\r\nz" ,1.5\r\n\r8,é ,\n9,,-3';
  return fuzz(t, 3000, ['refused', 'loaded'], async (random) => {
    const delimiter = random.pick([',', ';', '\t']);
    const text = (start + mistype(random, mistype(random, rest, ',"\r\n \ufeff'), ',"\r\n 0.')).replaceAll(
      ',',
      delimiter,
    );
    const bytes = Buffer.from(text, random.pick(['utf8', 'latin1']));
    const items = await load(bytes, cutsOf(random, start.length, bytes), { format: 'csv' });
    assert.deepEqual(items, await load(bytes, [], { format: 'csv' }), JSON.stringify(text));
    await load(mutate(random, bytes), [], random.pick([{}, { format: 'csv', dateOrder: 'dmy' }]));
    return items === undefined ? 'refused' : 'loaded';
  });
});

test.serial('mutated Extended JSON is loaded, or refused with its place', async (t) => {
  const items = [{ ...ITEMS[4], array: { $oid: 1 }, old: new Date(-1), nan: NaN }, ITEMS[5], 2n ** 60n];
  const saved = await save(items, 'ejson', {});
  t.deepEqual(await load(saved, [], { format: 'ejson' }), items);
  await fuzz(t, 3000, ['refused', 'loaded'], async (random) => {
    const text = String(saved).replace(/\$\w+/g, (tag) =>
      random.chance(0.1) ? random.pick(String(saved).match(/\$\w+/g)) : tag,
    );
    const bytes = Buffer.from(mistype(random, text, JSON_CHARACTERS));
    return (await load(bytes, cutsOf(random, 8, bytes), { format: 'ejson' })) === undefined
      ? 'refused'
      : 'loaded';
  });
});

test.serial("a random history of NeDB's leaves the last version of each document", (t) =>
  fuzz(t, 500, ['refused', 'loaded'], async (random) => {
    const live = new Map();
    const lines = Array.from({ length: 30 }, (_, n) => {
      const _id = random.pick([0, 1, '1', 'a b', 'a\n', 'é']);
      live.delete(_id);
      if (random.chance(0.3)) return { $$deleted: true, _id };
      live.set(_id, { _id, at: new Date(n) });
      return { _id, at: { $$date: n } };
    });
    const text = lines
      .map((line) => JSON.stringify(line) + random.pick(['\n', '\r\n', '\r', '\n\n']))
      .join('');
    const bytes = Buffer.from(text);
    assert.deepEqual(await load(bytes, cutsOf(random, 8, bytes), { format: 'nedb' }), [...live.values()]);
    const mistyped = Buffer.from(mistype(random, text, JSON_CHARACTERS));
    return (await load(mistyped, [], { format: 'nedb' })) === undefined ? 'refused' : 'loaded';
  }),
);
