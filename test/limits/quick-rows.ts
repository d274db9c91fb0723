import { writeFileSync } from 'node:fs';
import { open, where } from 'shardkeep';
import { Draft } from '../../src/workers/blocks/drafts.ts';
import { FileSet } from '../../src/workers/blocks/file-set.ts';
import { ShardLog } from '../../src/workers/logs/shard-log.ts';
import { World } from '../simulation/world.ts';
import { startScript } from '../support/children.ts';
import { KIB, MIB, openStore, temporaryDirectory } from '../support/stores.ts';

const SMALL_HEAP_BYTES = 64 * MIB;

/** The lines that a script prints. `outcome` gives "ok" for a promise, or the code of its error. */
export async function linesOf(t, source, heapBytes = SMALL_HEAP_BYTES) {
  const script = `const outcome = (call) => call.then(() => 'ok', ({ code }) => code); ${source}`;
  const flags = [`--max-old-space-size=${heapBytes / MIB}`];
  const { code, lines, errors } = await startScript(t, temporaryDirectory(t), script, flags).exited;
  t.is(code, 0, errors);
  return lines;
}

/** Starts one call more than `limit` in a small heap. Gives the outcomes of the last two. */
function flood(t, limit, call) {
  return linesOf(
    t,
    `const store = await open(path, { shards: 1, durability: 'buffered' });
    const outcomes = await Promise.all(Array.from({ length: ${limit + 1} }, () => outcome(${call})));
    console.log(outcomes.slice(-2).join('\\n'));
    await store.close();`,
  );
}

/** Data files with no disk behind them, for the limits that no real one reaches in a test. */
function filesWithoutDisk(maxFileSize) {
  const file = { path: 'gone', checkHeader() {}, size: () => 0 };
  return new FileSet({ file: () => file }, 0, { family: 'blocks', chunkSize: 16, maxFileSize });
}

function nest(levels, wrap, innermost) {
  return levels === 0 ? innermost : wrap(nest(levels - 1, wrap, innermost));
}

const names = (count) => Array.from({ length: count }, (_, index) => `f${index}`);
/** Text of this many bytes, in fewer characters. */
const textOf = (bytes) => 'é'.repeat(Math.floor(bytes / 2)) + 'x'.repeat(bytes % 2);

/** `shared` has a store, and gives new names in it. It is not used until a test runs. */
export const quickRows = (shared) => ({
  async 'A data file, and so a streamed block'(t, { holds }) {
    await holds(2 ** 32 - 1, (chunks) => {
      const space = { end: chunks - 1, allocate: () => [chunks - 1, 1] };
      const file = { chunks: { space, established: true, chunkSize: 16, chunksFor: () => 1 } };
      return new Draft(file).append(Buffer.alloc(0));
    });
  },

  async 'A key'(t, { holds }) {
    for (const keys of ['utf8', 'bytes']) {
      const keyspace = await shared.store.keyspace(shared.newName(), { keys });
      await holds(64 * 1024, (bytes) =>
        keyspace.put(keys === 'utf8' ? textOf(bytes) : Buffer.alloc(bytes), 1),
      );
      t.is(await keyspace.count(), 1);
    }
  },

  async '`memoryBytes`'(t, { code }) {
    const path = shared.newPath();
    await t.throwsAsync(open(path, { memoryBytes: 2 ** 20 - 1 }), { code });
    await (await open(path, { memoryBytes: 2 ** 20, shards: 1 })).close();
  },

  async "An item's values in one index"(t, { holds }) {
    const collection = await shared.store.collection(shared.newName(), { indexes: ['tags'] });
    await holds(10_000, (count) => collection.insert({ tags: [...Array(count).keys()] }));
  },

  async 'Nesting of a query, where a run of `and` or of `or` is one level'(t, { holds }) {
    const collection = await shared.collectionOf([{ a: 1 }]);
    const alternate = (query, _, level) => query[level % 2 === 0 ? 'and' : 'or']({ a: 1 });
    await holds(1000, (levels) => collection.count(names(levels).reduce(alternate, where({ a: 1 }))));
  },

  async "A collection's name and options, with the fields of all its indexes"(t, { holds }) {
    const create = (bytes) => shared.store.collection(shared.newName(), { indexes: ['f'.repeat(bytes)] });
    await holds(64 * KIB - 150, create, 64 * KIB - 100);
  },

  async 'A buffered item of a log'(t, { holds }) {
    const log = await shared.store.log(shared.newName(), { durability: 'buffered', maxBufferBytes: 100 });
    await holds(100, (bytes) => log.append(textOf(bytes)));
    await holds(100, (bytes) => log.append(Buffer.alloc(bytes)));
  },

  async 'Files in a log, ever'(t, { code }) {
    const { awaitTidy } = ShardLog.prototype;
    t.teardown(() => (ShardLog.prototype.awaitTidy = awaitTidy));
    ShardLog.prototype.awaitTidy = function () {
      this.stagedCurrent ||= 2 ** 32 - 2;
      return awaitTidy.call(this);
    };
    const store = await new World(1, { shards: 1 }).reopen();
    const log = await store.log('log', { maxFileSize: 1 });
    t.like(await log.append('last'), { index: 2 ** 32 - 2 });
    await t.throwsAsync(log.append('one more'), { code });
    await store.close();
  },

  async "A name, in a store or in a tree; a log's `filePrefix`"(t, { holds }) {
    const tree = await shared.store.fileTree(shared.newName());
    await holds(255, (bytes) => shared.store.keyspace(textOf(bytes)));
    await holds(255, (bytes) => tree.create(textOf(bytes)));
    await holds(128, async (bytes) => {
      const log = await shared.store.log(shared.newName(), { filePrefix: textOf(bytes) });
      await log.append('item');
    });
  },

  async 'Nesting of a value or a filter'(t, { holds }) {
    const collection = await shared.collectionOf([{ a: 1 }]);
    const wraps = [(a) => ({ a }), (a) => [a], (a) => new Map([[1, a]]), (a) => new Set([a])];
    for (const [values, count] of [
      ['msgpack', 4],
      ['json', 2],
    ]) {
      const keyspace = await shared.store.keyspace(shared.newName(), { values });
      for (const wrap of wraps.slice(0, count)) {
        await holds(100, (levels) => keyspace.put('key', nest(levels, wrap, 1)));
        t.deepEqual(await keyspace.get('key'), nest(100, wrap, 1));
      }
    }
    await holds(100, (levels) => collection.insert(nest(levels, wraps[0], 1)));
    await holds(100, (levels) =>
      collection.count(nest(levels - 1, (filter) => ({ $and: [filter] }), { a: 1 })),
    );
  },

  async 'Columns of a CSV file, loaded or saved'(t, { holds }) {
    const rowOf = (count) => Object.fromEntries(names(count).map((name) => [`c${name}`, 1]));
    await holds(16_384, async (count) =>
      (await shared.collectionOf([rowOf(count)])).save(shared.newPath('.csv')),
    );
    await holds(16_384, async (count) => {
      const [path, row] = [shared.newPath('.csv'), rowOf(count)];
      writeFileSync(path, `${Object.keys(row)}\n${Object.values(row)}\n`);
      return (await shared.collectionOf([])).load(path);
    });
  },

  async 'Entries of a `page`; paths in `fields`'(t, { holds }) {
    const collection = await shared.collectionOf([{ a: 1 }]);
    await holds(1_000_000, (limit) => collection.page({}, { limit }));
    await holds(1000, (count) => collection.search({}, { fields: names(count) }).toArray());
  },

  async "A key's `ttlMs`; a collection's `afterMs`"(t, { holds }) {
    const keyspace = await shared.store.keyspace(shared.newName());
    await holds(1e14, (ttlMs) => keyspace.put('key', 1, { ttlMs }));
    await holds(8.64e15, (afterMs) => shared.collectionOf([], { expiry: { field: 'at', afterMs } }));
  },

  async 'Indexes named at once; fields in one'(t, { holds }) {
    await holds(64, (count) => shared.store.collection(shared.newName(), { indexes: names(count) }));
    await holds(16, (count) =>
      shared.store.collection(shared.newName(), { indexes: [{ fields: names(count) }] }),
    );
  },

  async "A log's `maxFileSize`"(t, { holds }) {
    await holds(2 ** 32 - 1, async (maxFileSize) => {
      const log = await shared.store.log(shared.newName(), { maxFileSize });
      await log.append('item');
    });
  },

  async 'Unacknowledged input'(t, { holds }) {
    const store = await openStore(t, { shards: 1, maxPendingBytes: 1000 });
    const keyspace = await store.keyspace('waiting', { values: 'bytes' });
    const inTwoParts = async (bytes, write) => {
      const writes = [600, bytes - 600].map((size) => write(Buffer.alloc(size)));
      await Promise.allSettled(writes);
      await Promise.all(writes);
    };
    await holds(1000, (bytes) => inTwoParts(bytes, (data) => store.blocks.write(data)));
    // A clear with a limit makes the puts wait in line.
    await holds(1000, (bytes) =>
      Promise.all([keyspace.clear({ limit: 1 }), inTwoParts(bytes, (data) => keyspace.put('key', data))]),
    );
  },

  async 'Unacknowledged operations'(t, { code }) {
    t.deepEqual(await flood(t, SMALL_HEAP_BYTES / (2 * KIB), "store.blocks.write('')"), ['ok', code]);
  },

  async 'Transactions and other calls of several steps under way'(t, { code }) {
    t.deepEqual(await flood(t, SMALL_HEAP_BYTES / (16 * KIB), 'store.transaction(() => {})'), ['ok', code]);
  },

  async 'Chunks past `maxFileSize` that a data file may lose and still open'(t, { holds }) {
    await holds(2 ** 28 + 1, (missing) => {
      const files = filesWithoutDisk(10 * 16);
      const data = files.obtain(1);
      const layout = { size: 1, extents: [10 + missing - 1, 1], checksums: [0] };
      data.index.add({ slot: 0, tagHigh: 1, tagLow: 1 }, layout);
      data.rebuildFreeSpace(false, files.softCapChunks);
    });
  },

  async Processors(t, { code }) {
    const lines = await linesOf(
      t,
      `(await import('node:os')).default.endianness = () => 'BE';
      (await import('node:module')).syncBuiltinESMExports();
      console.log(await outcome(open(path)));`,
    );
    t.deepEqual(lines, [code]);
  },

  "A store's `maxFileSize`, in effect"(t) {
    const caps = [-1, 0, 1].map((more) => filesWithoutDisk((2 ** 31 + more) * 16).softCapChunks);
    t.deepEqual(caps, [2 ** 31 - 1, 2 ** 31, 2 ** 31]);
  },

  'Blocks in a data file'(t) {
    const files = filesWithoutDisk(2 ** 40);
    const first = files.choose(0);
    first.slots.allocate(2 ** 28 - 2 ** 22 - 1);
    t.is(files.choose(0), first);
    first.slots.allocate(1);
    t.not(files.choose(0), first);
  },
});
