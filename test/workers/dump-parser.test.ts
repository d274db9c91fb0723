import test from 'ava';
import { createRequire } from 'node:module';

const isLoaded = () =>
  Object.keys(createRequire(import.meta.url).cache).some((path) => path.includes('papaparse'));

test('a job thread loads the CSV parser only for CSV', async (t) => {
  const { default: runJob } = await import(new URL('../../dist/workers/job-thread.js', import.meta.url).href);
  const count = async (text) => {
    const source = { bytes: Buffer.from(text), isLast: true };
    const { output } = await runJob({
      name: 'readDump',
      input: { name: 'a', source, options: {}, shards: 1, uniques: [] },
    });
    return output.lines.length;
  };
  t.deepEqual([await count('{"a":1}\n{"a":2}'), isLoaded()], [2, false]);
  await count('a,b\n1,2');
  t.true(isLoaded());
});
