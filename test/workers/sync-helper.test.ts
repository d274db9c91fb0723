import test from 'ava';
import { closeSync, openSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { SyncHelper } from '../../src/workers/disk/sync-helper.ts';
import { temporaryDirectory } from '../support/stores.ts';

const NO_FILE = 2 ** 30;

test('each sync gets its own outcome, also when the helper is ended meanwhile', async (t) => {
  const fd = openSync(join(temporaryDirectory(t), 'file'), 'w');
  t.teardown(() => closeSync(fd));
  const helper = new SyncHelper();
  while (helper.state === 'starting') await sleep(5);
  t.is(helper.state, 'ready');
  const syncs = [fd, NO_FILE, fd, fd, NO_FILE].map((each) =>
    helper.sync(each).catch(({ code, syscall }) => `${syscall} ${code}`),
  );
  helper.end();
  t.deepEqual(await Promise.all(syncs), [
    undefined,
    'fdatasync EBADF',
    undefined,
    undefined,
    'fdatasync EBADF',
  ]);
});
