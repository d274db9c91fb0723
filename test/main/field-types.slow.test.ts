import test from 'ava';
import { join } from 'node:path';
import ts from 'typescript';
import { ROOT } from '../support/children.ts';

// The programs exist only in memory, and import the built declarations, as a user's do.
const PRELUDE = `
  import { open, where } from 'shardkeep';
  import type * as S from 'shardkeep';
  import { z } from 'zod';
  interface Line { sku: string; n: number }
  interface User {
    name: string; age: number; big: bigint; born: Date; role: 'admin' | 'guest'; nick?: string;
    address: { city: string; zip?: number; at: { lat: number } } | null;
    tags: string[]; lines: Line[]; scores: Record<string, number>; pets: Record<string, Line>; extra: unknown;
  }
  interface Tree { value: number; parent?: Tree; children: Tree[] }
  type Json = string | number | null | Json[] | { [name: string]: Json };
  type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
  declare function exactly<Expected>(): <Found>(found: Found, ...rest: Same<Found, Expected> extends true ? [] : [never]) => void;
  const store = await open('./data');
  const users = await store.collection<User>('users');
  const strict: S.StrictCollection<User> = users;
`;

/** Twenty types that all refer to each other, as an ORM's do. */
const ENTITIES = Array.from({ length: 20 }, (_, type) => {
  const relations = Array.from({ length: 20 }, (_, other) => `r${other}?: T${other}${other % 2 ? '[]' : ''}`);
  return `interface T${type} { ${relations.join('; ')}; own${type}: string }`;
}).join(' ');

const GOOD = [
  // What compiled against 0.1.0 still does.
  `users.search({ nmae: { $gt: [] }, $or: [{ agee: 1 }] }, { sort: { nmae: 1 } })`,
  `store.collection<User>('users', { indexes: ['nmae', { fields: [String(1)] }] })`,
  `const wide: S.Collection<unknown> = users, named: S.Collection<{ name: string }> = users`,
  `const anyQuery: S.Condition<User> = where({ age: 1 }).and({ name: 'a' }).not()`,
  `const wideOptions: S.CollectionOptions<unknown> = {} as S.CollectionOptions<User>`,
  `<T>(items: S.Collection<T>, field: string, options: S.SearchOptions): S.Cursor<T> => items.search(where<T>({ [field]: 1 }).and({ a: 1 }), options)`,
  `<T>(field: string) => store.collection<T>('any', { indexes: [field, 'a'] }).then((items) => items.search({ a: 1 }, { sort: { a: 1 } }))`,
  `exactly<S.Collection<{ a: string }>>()(await store.collection('a', { schema: z.object({ a: z.string() }), indexes: ['a', 'b'] }))`,
  `const any = await store.collection('a', { indexes: ['a', { fields: ['b.c'] }] }); any.insert(5); exactly<unknown>()(await any.get('1'))`,
  `exactly<S.Query<User>>()(where<User>({}).and((user: { age: number }) => user.age > 1).or(where({})))`,
  `(await store.collection<Tree>('trees')).search({ 'parent.parent.value': 1 }), (await store.collection<Json>('json')).count({ a: 1 })`,
  `users.update({}, { $inc: { agee: 1 }, $set: {} as Line }, { upsert: true })`,
  `${ENTITIES} (await store.collection<T0>('a', { indexes: ['a'] })).search({ $or: [{ a: 1 }] }, { sort: { a: 1 } })`,
  // A query knows its item.
  `users.search(where({ age: 1 }).and((user) => user.name.length > 1))`,
  `users.find(where({ age: 1 }).or((user) => user.name.length > 1))`,
  `strict.remove(where({ age: 1 }).and((user) => user.name.length > 1))`,
  `exactly<S.Query<User>>()(users.where({ age: 1 }).and((user) => user.age > 1).or((user) => user.age < 0).not())`,
  // So does a projection.
  `exactly<{ name: string; nick?: string }[]>()(await users.search({}, { fields: ['name', 'nick'] }).toArray())`,
  `exactly<{ address: { city: string } | undefined; lines: { n: number }[] }>()((await strict.page({}, { limit: 1, fields: ['address.city', 'lines.n'] })).entries[0][1])`,
  `exactly<User[]>()(await users.search({}, { fields: [String(1)] }).toArray())`,
  // The strict types take what is right.
  `strict.search({ name: /^a/, age: { $gte: 1n, $not: { $mod: [2, 0] } }, big: 1, born: { $lt: new Date() }, nick: null })`,
  `strict.count({ 'address.city': { $in: ['a', /b/] }, tags: 'a', 'tags.0': { $regex: 'a' }, 'lines.sku': 'a', 'lines.0.n': 1, role: { $gt: 'b' } })`,
  `strict.find({ $or: [{ tags: { $size: 1, $all: ['a'] } }, { lines: { $elemMatch: { n: { $gt: 1 } } } }, { tags: { $elemMatch: { $gt: 'a' } } }] })`,
  `strict.entries({ 'scores.chess': { $gt: 1 }, 'pets.rex.n': 1, 'extra.any.thing': 1 }, { sort: { 'address.zip': -1 }, limit: 1 })`,
  `strict.summarize((user) => user.age > 1, { by: 'address.city', sum: 'lines.n' })`,
  `strict.update({}, { $set: { 'lines.0.sku': 'a', role: 'guest' }, $inc: { age: 1, big: 1, 'scores.go': 1 }, $unset: { nick: true }, $max: { born: new Date() } })`,
  `strict.updateOne({}, { $push: { lines: { $each: [{ sku: 'a', n: 1 }], $sort: { n: 1 } } }, $addToSet: { tags: 'a' } }, { sort: { age: 1 }, upsert: true })`,
  `strict.update({}, { $pull: { tags: { $in: ['a'] }, lines: { n: 0 } } }), strict.update({}, (user) => void user.age++)`,
  `store.transaction((tx) => tx.use(strict).update({ age: 1 }, { $inc: { age: 1 } })), store.snapshot().use(strict).get('1')`,
  `for await (const user of strict) exactly<User>()(user)`,
  `store.collection<User>('users', { indexes: ['age', { fields: ['lines.sku'], unique: true }] } satisfies S.StrictCollectionOptions<User>)`,
  `const trees: S.StrictCollection<Tree> = await store.collection<Tree>('trees'); trees.count({ 'children.parent.value': 1, 'parent.parent.parent.parent.parent.parent.value': 1 })`,
  `const numbers: S.StrictCollection<number> = await store.collection<number>('numbers'); numbers.count({ $lt: 5 })`,
  `users.search({ age: 1 } satisfies S.StrictFilter<User>), users.update({} as S.StrictFilter<User>, {} as S.StrictUpdate<User>)`,
];

const BAD = [
  `users.search(where({ age: 1 }).and((user) => user.height > 1))`,
  `users.search(where((line: Line) => line.n > 1))`,
  `users.search((line: Line) => line.n > 1)`,
  `users.search(5)`,
  `users.search({}, { sort: { age: 2 } })`,
  `users.update({}, { age: 1 })`,
  `users.update({}, { $mul: { age: 1 } })`,
  `(await users.search({}, { fields: ['name'] }).toArray())[0].age`,
  `const lines: S.Collection<Line> = users`,
  ...[
    `{ nmae: 'a' }`,
    `{ name: 'a', 'address.town': 'a' }`,
    `{ 'born.getTime': 1 }`,
    `{ age: '1' }`,
    `{ role: 'root' }`,
    `{ age: { $gt: '1' } }`,
    `{ age: { $gtt: 1 } }`,
    `{ age: { $regex: 'a' } }`,
    `{ age: /a/ }`,
    `{ name: { $size: 1 } }`,
    `{ tags: { $in: [1] } }`,
    `{ 'lines.0.n': 'a' }`,
    `{ 'scores.go': 'a' }`,
    `{ $or: [{ agee: 1 }] }`,
    `{ lines: { $elemMatch: { m: 1 } } }`,
  ].map((filter) => `strict.search(${filter})`),
  ...[
    `{ $set: { agee: 1 } }`,
    `{ $set: { age: 'a' } }`,
    `{ $set: { 'lines.sku': 'a' } }`,
    `{ $inc: { name: 1 } }`,
    `{ $inc: { age: 1n } }`,
    `{ $unset: { name: 1 } }`,
    `{ $push: { name: 'a' } }`,
    `{ $push: { tags: 1 } }`,
    `{ $addToSet: { tags: { $each: [1] } } }`,
    `{ $pull: { lines: { m: 1 } } }`,
    `{ $min: { born: 1 } }`,
  ].map((change) => `strict.update({}, ${change})`),
  `strict.search({}, { sort: { agee: 1 } })`,
  `strict.page({}, { limit: 1, fields: ['agee'] })`,
  `strict.summarize({}, { sum: 'agee' })`,
  `strict.where({ agee: 1 })`,
  `strict.watch({ agee: 1 })`,
  `store.transaction((tx) => tx.use(strict).remove({ agee: 1 }))`,
  `store.snapshot().use(strict).count({ agee: 1 })`,
  `({ indexes: ['agee'] }) satisfies S.StrictCollectionOptions<User>`,
];

/** The cursor is at the carets. */
const COMPLETED = [
  `users.search({ ^^ })`,
  `users.count({ $or: [{ ^^ }] })`,
  `users.search({}, { sort: { ^^ } })`,
  `users.search({}, { fields: ['^^'] })`,
  `users.page({}, { limit: 1, sort: { ^^ } })`,
  `users.summarize({}, { by: '^^' })`,
  `users.update({}, { $inc: { ^^ } })`,
  `users.updateOne({}, { $set: { ^^ } })`,
  `users.search(where({ ^^ }))`,
  `store.transaction((tx) => tx.use(users).remove({ ^^ }))`,
  `store.collection<User>('users', { indexes: ['^^'] })`,
  `store.collection<User>('users', { indexes: [{ fields: ['^^'] }] })`,
  `strict.search({ ^^ })`,
];

const programOf = (lines) => PRELUDE + lines.map((line) => `{ ${line}; }\n`).join('');
const PROGRAMS = { good: programOf(GOOD), bad: programOf(BAD), completed: programOf(COMPLETED) };
const pathOf = (name) => join(ROOT, `test/${name}-program.ts`);
const FILES = new Map(
  Object.entries(PROGRAMS).map(([name, text]) => [pathOf(name), text.replaceAll('^^', '  ')]),
);

const read = (path) => FILES.get(path) ?? ts.sys.readFile(path);
const service = ts.createLanguageService({
  getCompilationSettings: () => ({
    strict: true,
    skipLibCheck: true,
    target: ts.ScriptTarget.ES2022,
    module: ts.ModuleKind.NodeNext,
    lib: ['lib.es2022.d.ts', 'lib.esnext.disposable.d.ts'],
    types: ['node'],
  }),
  getScriptFileNames: () => [...FILES.keys()],
  getScriptVersion: () => '1',
  getScriptSnapshot: (path) => read(path) && ts.ScriptSnapshot.fromString(read(path)),
  getCurrentDirectory: () => ROOT,
  getDefaultLibFileName: ts.getDefaultLibFilePath,
  fileExists: (path) => FILES.has(path) || ts.sys.fileExists(path),
  readFile: read,
});

/** Each error, with the line that has it. */
function errorsIn(name) {
  const path = pathOf(name);
  return [...service.getSyntacticDiagnostics(path), ...service.getSemanticDiagnostics(path)].map(
    ({ file, start, messageText }) => ({
      line: file.text.split('\n')[file.getLineAndCharacterOfPosition(start).line],
      message: ts.flattenDiagnosticMessageText(messageText, '\n'),
    }),
  );
}

test('good programs compile, and loose ones as they did', (t) => {
  t.deepEqual(errorsIn('good'), []);
});

test('each misspelt path and each wrong operand is an error', (t) => {
  const lines = new Set(errorsIn('bad').map(({ line }) => line));
  const expected = BAD.map((line) => `{ ${line}; }`);
  t.deepEqual(
    expected.filter((line) => !lines.has(line)),
    [],
  );
  t.is(lines.size, expected.length);
});

test('an editor completes field paths', (t) => {
  for (const line of COMPLETED) {
    const position = PROGRAMS.completed.indexOf(line) + line.indexOf('^^');
    const { entries = [] } = service.getCompletionsAtPosition(pathOf('completed'), position, {}) ?? {};
    const names = entries.map(({ name }) => name.replaceAll(/['"]/g, ''));
    t.deepEqual(
      ['age', 'address.city', 'address.at.lat', 'lines.sku'].filter((path) => !names.includes(path)),
      [],
      line,
    );
  }
});
