import test from 'ava';
import { isDeepStrictEqual } from 'node:util';
import { crc32 } from 'node:zlib';
import { decodeValue, encodeValue } from '../../src/protocol/records/codec.ts';
import { unpackBatch } from '../../src/protocol/records/batch.ts';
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

/** The items of a dump that arrives in two parts, or `undefined` if it is properly refused. */
function load(bytes, cut = bytes.length) {
  return withinBudget(BUDGET, async () => {
    const items = [];
    let state;
    try {
      for (const [index, part] of [bytes.subarray(0, cut), bytes.subarray(cut)].entries()) {
        const result = await readDump({
          shards: 2,
          uniques: [],
          name: 'the dump',
          source: { bytes: part, isLast: index === 1 },
          state,
        });
        items.push(...result.batches.flatMap(unpackBatch).map(decodeValue));
        ({ state } = result);
      }
      return items;
    } catch (error) {
      assertProperError(error, ['BAD_FORMAT']);
      if (!error.message.startsWith('the dump')) throw error;
    }
  });
}

test.serial('a mutated binary dump is refused, or loads unchanged', async (t) => {
  t.deepEqual(await load(dumpOf(RECORDS)), ITEMS);
  await fuzz(t, 1000, ['refused'], async (random) => {
    const items = await load(mutate(random, dumpOf(RECORDS)), random.between(12, 600));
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
    return (await load(changed, random.between(12, 600))) === undefined ? 'refused' : 'loaded';
  });
});
