import test from 'ava';
import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { start } from '../support/children.ts';
import { Random } from '../support/random.ts';
import { slowTest } from '../support/run-size.ts';
import { MIB, temporaryDirectory } from '../support/stores.ts';

function ingest(t, directory) {
  return start(t, process.execPath, ['--import=tsx', 'examples/ingest.ts', directory]).exited;
}

test.serial('the example ingests, frees, compacts, reopens and checks a directory', async (t) => {
  const directory = temporaryDirectory(t);
  const random = new Random(1);
  mkdirSync(join(directory, 'nested ü'));
  symlinkSync('nowhere', join(directory, 'dangling'));
  for (const [index, size] of [0, 0, 0, 1, 5000, 70_000, 3 * MIB, 3 * MIB, 3 * MIB].entries()) {
    writeFileSync(join(directory, index % 2 === 0 ? '' : 'nested ü', `${index}`), random.bytes(size));
  }
  const { code, lines } = await ingest(t, directory);
  t.is(code, 0);
  t.regex(
    lines.join('\n'),
    /Ingest +9 files.*MB\/s[^]*Free +3 files[^]*0\.0 MB free[^]*all 6 remaining[^]*delay: p99/,
  );
});

test.serial('the example reports a missing directory in one line', async (t) => {
  const { code, errors } = await ingest(t, join(temporaryDirectory(t), 'absent'));
  t.is(code, 1);
  t.regex(errors, /^ENOENT.*absent'\n$/);
});

slowTest('the upload service keeps a blob with its record, through a kill too', async (t) => {
  const directory = temporaryDirectory(t);
  const serve = async () => {
    const service = start(t, process.execPath, [
      '--import=tsx',
      'examples/upload-service.ts',
      directory,
      '0',
    ]);
    await service.awaitLines(1);
    return {
      ...service,
      call: (method, name, body) => fetch(`${service.lines[0].split(' ').pop()}/${name}`, { method, body }),
    };
  };
  const photo = new Random(1).bytes(3 * MIB);
  const first = await serve();
  const requests = [
    ['PUT', 'photo', photo],
    ['PUT', 'photo', 'again'],
    ['PUT', 'note', 'x'],
    ['DELETE', 'note'],
    ['GET', 'note'],
  ];
  const statuses = [];
  for (const request of requests) statuses.push((await first.call(...request)).status);
  t.deepEqual(statuses, [201, 409, 201, 204, 404]);
  first.child.kill('SIGKILL');
  await first.exited;

  const second = await serve();
  t.like(await (await second.call('GET', '')).json(), [{ name: 'photo' }]);
  t.true(photo.equals(Buffer.from(await (await second.call('GET', 'photo')).arrayBuffer())));
});

slowTest('the log consumer resumes where it stopped, and counts each reading once', async (t) => {
  const { exited } = start(t, process.execPath, ['--import=tsx', 'examples/log-consumer.ts']);
  const lines = [
    'Consuming from reading 1',
    'Consuming from reading 501',
    '1000 readings add up to 500500',
    'Dropped 3 files',
  ];
  t.like(await exited, { code: 0, errors: '', lines });
});
