const { mkdtempSync } = require('node:fs');
const shardkeep = require('shardkeep');
const exerciseAdapters = require('./exercise-adapters.cjs');
const exercise = require('./exercise.cjs');

const TIMEOUT_MS = 120_000;

test('the store works', () => expect(exercise(shardkeep)).resolves.toBe('a note'), TIMEOUT_MS);

test(
  'the adapters work',
  async () => {
    const read = await exerciseAdapters(shardkeep, require('shardkeep/level'), require('shardkeep/keyv'));
    expect(read).toBe('level,keyv');
  },
  TIMEOUT_MS,
);

test(
  "values come back as this realm's own, and fake timers hold nothing up",
  async () => {
    jest.useFakeTimers();
    const store = await shardkeep.open(mkdtempSync('data-'), { shards: 1 });
    const keyspace = await store.keyspace('values');
    const value = {
      list: [new Set([1n])],
      map: new Map([['a', {}]]),
      bytes: new Uint8Array(2),
      buffer: Buffer.of(1),
    };
    await keyspace.put('key', value);
    expect(await keyspace.get('key')).toStrictEqual(value);
    await store.close();
  },
  TIMEOUT_MS,
);
