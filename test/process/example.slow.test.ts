import { start } from '../support/children.ts';
import { Random } from '../support/random.ts';
import { slowTest } from '../support/run-size.ts';
import { MIB, temporaryDirectory } from '../support/stores.ts';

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
