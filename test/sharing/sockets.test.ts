import test from 'ava';
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, chownSync, linkSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { basename, join } from 'node:path';
import { open } from 'shardkeep';
import { startScript } from '../support/children.ts';
import { eventually, socketsIn, startOpener } from '../support/openers.ts';
import { OTHER_USER, startScriptAsOtherUser, testWithOtherUser } from '../support/other-user.ts';
import { openStore, temporaryDirectory } from '../support/stores.ts';

const SHARED = { shared: true, shards: 1 };

async function openClosed(t) {
  const store = await openStore(t, { shards: 1 });
  await store.close();
  return store.path;
}

test.serial('a path far longer than a socket address works', async (t) => {
  const path = join(temporaryDirectory(t), ...Array(6).fill('é'.repeat(100)));
  const owner = await startOpener(t, path, SHARED);
  const key = await owner.run((store) => store.blocks.write('far down'));
  t.is(String(await (await openStore(t, SHARED, path)).blocks.read(key)), 'far down');
});

test.serial(
  'a socket that is left behind or copied is no obstacle, and the last to close leaves none',
  async (t) => {
    const [path, copy] = [temporaryDirectory(t), join(temporaryDirectory(t), 'copy')];
    const owner = await startOpener(t, path, SHARED);
    const key = await owner.run((store) => store.blocks.write('original'));
    execFileSync('cp', ['-a', path, copy]);
    t.is(socketsIn(copy).length, 1);
    const copied = await openStore(t, SHARED, copy);
    await copied.blocks.free(key);
    await owner.kill();
    t.is(socketsIn(path).length, 1);
    await (await open(path)).close();
    const original = await openStore(t, SHARED, path);
    t.is(String(await original.blocks.read(key)), 'original');
    await Promise.all([original.close(), copied.close()]);
    t.deepEqual([...socketsIn(path), ...socketsIn(copy)], []);
  },
);

test.serial('the owner makes its socket again if that is deleted', async (t) => {
  const store = await openStore(t, SHARED);
  rmSync(socketsIn(store.path)[0]);
  await eventually(() => socketsIn(store.path).length === 1);
  const key = await (await openStore(t, SHARED, store.path)).blocks.write('joined');
  t.is(String(await store.blocks.read(key)), 'joined');
});

test.serial("a socket that leads to another store's owner is INCOMPATIBLE", async (t) => {
  const [other, path] = [await openStore(t, SHARED), await openClosed(t)];
  const [socket] = socketsIn(other.path);
  linkSync(socket, join(path, basename(socket)));
  await t.throwsAsync(open(path, SHARED), { code: 'INCOMPATIBLE', message: /another store/ });
});

test.serial('an owner of another version is INCOMPATIBLE', async (t) => {
  const path = await openClosed(t);
  const greeting = Buffer.from('0500000053ff000000', 'hex');
  const server = createServer((socket) =>
    socket
      .on('error', () => {})
      .resume()
      .write(greeting),
  );
  await once(server.listen(join(path, '.shardkeep-0123456789abcdef.link')), 'listening');
  t.teardown(() => server.close());
  await t.throwsAsync(open(path, SHARED), { code: 'INCOMPATIBLE', message: /version 255/ });
});

test.serial('Windows is refused', async (t) => {
  const { lines } = await startScript(
    t,
    temporaryDirectory(t),
    `
    Object.defineProperty(process, 'platform', { value: 'win32' });
    await open(path, { shared: true }).catch(({ code, message }) => console.log(code, message));
  `,
  ).exited;
  t.regex(lines[0], /^INCOMPATIBLE .* Windows/);
});

testWithOtherUser('another user can connect only if they may write to the directory', async (t) => {
  const outcomes = [];
  for (const [mode, uid, gid] of [
    [0o755, 0, 0],
    [0o775, 0, 0],
    [0o755, 0, OTHER_USER.gid],
    [0o775, 0, OTHER_USER.gid],
    [0o700, OTHER_USER.uid, 0],
  ]) {
    const path = temporaryDirectory(t);
    chownSync(path, uid, gid);
    chmodSync(path, mode);
    const store = await open(path, SHARED);
    const { lines } = await startScriptAsOtherUser(
      t,
      socketsIn(path)[0],
      `
      import { connect } from 'node:net';
      const socket = connect(path, () => (console.log('connected'), socket.destroy()));
      socket.on('error', ({ code }) => console.log(code));
    `,
    ).exited;
    outcomes.push(...lines);
    await store.close();
  }
  t.deepEqual(outcomes, ['EACCES', 'EACCES', 'EACCES', 'connected', 'connected']);
});
