// A 4 KiB blob and the record that points to it, committed together, beside better-sqlite3.
import { open } from '../../dist/index.js';
import { milliseconds, number, ratio, table } from '../format.ts';
import { measureLoad } from '../load.ts';
import type { Context, Report, Runner } from '../runner.ts';
import { groupedByTick, openSqliteDatabase, type Subject } from '../subjects.ts';
import { checkValue, KIB, valueOf } from '../values.ts';

const SIZE = 4 * KIB;
const CALLERS = 64;

async function openShardkeep(path: string): Promise<Subject> {
  const store = await open(path);
  const files = await store.collection<{ number: number; block: string }>('files');
  return {
    put: (number) =>
      store.transaction(async (tx) =>
        tx.use(files).insert({ number, block: await tx.blocks.write(valueOf(number, SIZE)) }),
      ),
    check: async (number) =>
      checkValue(number, SIZE, await store.blocks.read((await files.find({ number }))!.block)),
    close: () => store.close(),
  };
}

async function openSqlite(path: string, grouped: boolean): Promise<Subject> {
  const db = await openSqliteDatabase(path);
  db.exec(
    'CREATE TABLE blobs (id INTEGER PRIMARY KEY, value BLOB); CREATE TABLE files (number INTEGER PRIMARY KEY, blob INTEGER)',
  );
  const [addBlob, addFile] = [
    db.prepare('INSERT INTO blobs (value) VALUES (?)'),
    db.prepare('INSERT INTO files VALUES (?, ?)'),
  ];
  const select = db.prepare('SELECT value FROM files JOIN blobs ON blobs.id = blob WHERE number = ?').pluck();
  const addAll = db.transaction((numbers: number[]) => {
    for (const number of numbers) addFile.run(number, addBlob.run(valueOf(number, SIZE)).lastInsertRowid);
  });
  return {
    put: grouped ? groupedByTick(addAll) : (number) => addAll([number]),
    check: (number) => checkValue(number, SIZE, select.get(number)),
    close: () => db.close(),
  };
}

const STORES: Record<string, (path: string) => Promise<Subject>> = {
  shardkeep: openShardkeep,
  'better-sqlite3, a commit for each': (path) => openSqlite(path, false),
  'better-sqlite3, a commit for each tick': (path) => openSqlite(path, true),
};

export const scenarios = {
  async commit({ path, seconds, store }: Context & { store: string }) {
    const subject = await STORES[store](path);
    let count = 0;
    const load = await measureLoad(CALLERS, seconds, () => subject.put(count++));
    for (const number of [0, count >> 1, count - 1]) await subject.check(number);
    await subject.close();
    return load;
  },
};

export function run(runner: Runner): Report {
  const results = runner.compare(
    'commit',
    Object.fromEntries(Object.keys(STORES).map((store) => [store, { store }])),
  );
  const rows = Object.entries(results).map(([store, { perSecond, loopDelayP99Ms }]) => {
    return [
      store,
      number(perSecond),
      ratio(results.shardkeep.perSecond / perSecond),
      milliseconds(loopDelayP99Ms),
    ];
  });
  return { markdown: table(['Store', 'Transactions a second', 'shardkeep ÷ this', 'Loop delay p99'], rows) };
}
