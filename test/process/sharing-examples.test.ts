import test from 'ava';
import { once } from 'node:events';
import { mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { request } from 'node:http';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { start } from '../support/children.ts';
import { Random } from '../support/random.ts';
import { quickOrAll, slowTest } from '../support/run-size.ts';
import { collect, filesUnder, KIB, MIB, openStore, temporaryDirectory } from '../support/stores.ts';

function run(t, name, args, options) {
  return start(t, process.execPath, ['--import=tsx', `examples/${name}.ts`, ...args], options);
}

test.serial('Workers parse files and write them to one store', async (t) => {
  const [directory, storePath] = [temporaryDirectory(t), temporaryDirectory(t)];
  const random = new Random(1);
  mkdirSync(join(directory, 'nested ü'));
  symlinkSync('nowhere', join(directory, 'dangling'));
  for (const [index, size] of [0, 0, 1, 5000, 70_000, 3 * MIB, 3 * MIB].entries())
    writeFileSync(join(directory, index % 2 === 0 ? '' : 'nested ü', `${index}`), random.bytes(size));
  writeFileSync(join(directory, 'a.ts'), "import fs from 'node:fs';\nimport './b.cjs';\nimport('ava');");
  writeFileSync(join(directory, 'b.cjs'), 'require("fs");');

  const { code, lines, errors } = await run(t, 'pipeline', [directory, storePath]).exited;
  t.deepEqual({ code, errors }, { code: 0, errors: '' });
  t.regex(
    lines.join('\n'),
    /^Ingest +9 files, 6\.4 MB, by \d Workers.*\nQuery +2 of 9 .*\nVerify .* no damage$/,
  );

  const store = await openStore(t, {}, storePath);
  const files = await store.collection('files');
  const records = await files.search({}).toArray();
  t.deepEqual(records.map(({ path }) => path).sort(), filesUnder(directory));
  for (const { path, block } of records)
    t.true(readFileSync(path).equals(await store.blocks.read(block)), path);
  t.deepEqual((await files.find({ path: join(directory, 'a.ts') })).imports, ['fs', 'ava']);
});

slowTest('the pipeline shows a progress bar on a terminal', async (t) => {
  const directory = temporaryDirectory(t);
  for (const name of ['a', 'b', 'c']) writeFileSync(join(directory, name), name);
  const command = 'exec "$NODE" --import=tsx examples/pipeline.ts "$FILES"';
  const env = { ...process.env, SHELL: '/bin/sh', NODE: process.execPath, FILES: directory };
  const { exited } = start(t, 'script', ['--quiet', '--return', '--command', command, '/dev/null'], { env });
  const { code, lines } = await exited;
  t.is(code, 0);
  t.regex(lines.join('\n'), /Ingest +\S{40} 0\/3[^]*Ingest +3 files/);
});

slowTest('the pipeline reports a missing directory in one line', async (t) => {
  const { code, errors } = await run(t, 'pipeline', [join(temporaryDirectory(t), 'absent')]).exited;
  t.is(code, 1);
  t.regex(errors, /^ENOENT.*absent'\n$/);
});

test.serial(
  'a rolling restart of the upload cluster loses no request, and every upload is whole',
  async (t) => {
    const [directory, spools] = [temporaryDirectory(t), temporaryDirectory(t)];
    const primary = run(t, 'upload-cluster', [directory, '0'], { env: { ...process.env, TMPDIR: spools } });
    await primary.awaitLines(3);
    const address = /http:\S+/.exec(primary.lines.join(' '))[0];
    const call = async (method, name, body) => {
      const [response] = await once(request(`${address}/${name}`, { method }).end(body), 'response');
      return { status: response.statusCode, bytes: await buffer(response) };
    };

    // Each client is nearly always in the middle of a request, and repeats none.
    const noise = new Random(1).bytes(5 * MIB);
    const kept = new Map();
    let isDone = false;
    const client = async (size, number) => {
      for (let round = 0; !isDone; round++) {
        const [name, body] = [`${number}-${round}`, noise.subarray(round, round + size)];
        t.like(await call('PUT', name, body), { status: 201 });
        const { status, bytes } = await call('GET', name);
        t.true(status === 200 && body.equals(bytes), name);
        if (round % 4 === 0) kept.set(name, body);
        else t.like(await call('DELETE', name), { status: 204 });
      }
    };
    const restarts = async () => {
      for (let round = 0; round < quickOrAll(1, 5); round++) {
        // Each of the two new workers prints a line, and so does the primary.
        const expected = primary.lines.length + 3;
        primary.child.kill('SIGHUP');
        await primary.awaitLines(expected);
        t.true(primary.lines.slice(-3).includes('Restarted'));
      }
    };
    const clients = [10, 10 * KIB, 300 * KIB, 4 * MIB, 4 * MIB].map(client);
    await Promise.all([restarts(), ...clients].map((work) => work.finally(() => (isDone = true))));
    primary.child.kill('SIGTERM');
    t.like(await primary.exited, { code: 0, errors: '' });

    const store = await openStore(t, {}, directory);
    const records = await (await store.collection('uploads')).search({}).toArray();
    t.deepEqual(records.map(({ name }) => name).sort(), [...kept.keys()].sort());
    for (const { name, block } of records)
      t.true(kept.get(name).equals(await store.blocks.read(block)), name);
    t.is((await collect(store.blocks.keys())).length, kept.size);
    t.deepEqual(
      readdirSync(spools).filter((name) => name.startsWith('upload-')),
      [],
    );
  },
);
