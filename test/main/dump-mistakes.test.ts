import test from 'ava';
import { on } from 'node:events';
import { setUp, streamOf } from './dump-files.ts';

const invalid = (message) => ({ code: 'INVALID_ARGUMENT', message });

test('a load that nobody listens to warns of its guesses', async (t) => {
  const [{ items }, warnings] = [await setUp(t), on(process, 'warning')];
  await items.load(streamOf('{"_id":"a"}\n{"$$deleted":true,"_id":"a"}\n'));
  for await (const [{ name, message }] of warnings) {
    if (name !== 'ShardkeepWarning') continue;
    t.regex(message, /format: "nedb"/);
    break;
  }
});

test('a load says what is wrong with its source or its options', async (t) => {
  const { items, read } = await setUp(t);
  await t.throwsAsync(items.load([{ a: 1 }]), invalid(/insertMany/));
  await t.throwsAsync(items.load(Buffer.from('[1]')), invalid(/Readable\.from/));
  const sql = '-- dump\n\nINSERT INTO t VALUES (1,2);\nINSERT INTO t VALUES (3,4);\n';
  await t.throwsAsync(read(sql), { code: 'BAD_FORMAT', message: /SQL statements/ });
  const [table, columns] = ['id,n\n1,2\n', ['id', 'n']];
  await t.throwsAsync(read(table, 'a.csv', { columns }), { code: 'BAD_FORMAT', message: /headerLine: 1/ });
  t.deepEqual((await read(table, 'a.csv', { columns, headerLine: 1 })).items, [{ id: 1, n: 2 }]);
  t.regex((await read(table, 'a.csv', { delimiter: ';' })).notices[0].message, /delimiter: ","/);
});
