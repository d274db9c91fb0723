import test from 'ava';
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { scriptArguments, start } from '../support/children.ts';
import { temporaryDirectory } from '../support/stores.ts';

test("writes go on while the application holds all of Node's thread pool", async (t) => {
  const directory = temporaryDirectory(t);
  execFileSync('mkfifo', [join(directory, 'pipe')]);
  // Opening a pipe holds the pool's one thread until its other end is opened.
  const script = `
    import fs from 'node:fs';
    import { setTimeout as sleep } from 'node:timers/promises';
    const store = await open(path + '/store', { shards: 2 });
    const [keyspace, log] = [await store.keyspace('k'), await store.log('l')];
    let count = 0;
    async function write() {
      // A read keeps a shard from syncing on its own thread.
      await keyspace.count();
      await keyspace.batch(Array.from({ length: 20 }, () => ({ type: 'put', key: String(count++), value: 1 })));
      await Promise.all([store.blocks.write(Buffer.alloc(200_000)), log.append('item')]);
    }
    async function whileHeld(task) {
      const opening = fs.promises.open(path + '/pipe', 'r');
      const result = await task();
      const otherEnd = fs.openSync(path + '/pipe', 'w');
      await (await opening).close();
      fs.closeSync(otherEnd);
      return result;
    }
    for (let round = 0; round < 4; round++) await write();
    // A sync that is in the pool already has to wait for it.
    for (let isDone = false; !isDone; ) {
      let writing;
      isDone = await whileHeld(() => Promise.race([(writing = write().then(() => true)), sleep(200, false)]));
      await writing;
    }
    await whileHeld(async () => {
      for (let round = 0; round < 10; round++) await write();
    });
    console.log((await keyspace.count()) === count);
    await store.close();`;
  const env = { ...process.env, UV_THREADPOOL_SIZE: '1', UV_USE_IO_URING: '0' };
  t.timeout(120_000);
  const { exited } = start(t, process.execPath, scriptArguments(directory, script), { env });
  t.like(await exited, { code: 0, errors: '', lines: ['true'] });
});
