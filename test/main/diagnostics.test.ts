import test from 'ava';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { basename } from 'node:path';
import { AS_CLIENT } from '../support/as-client.ts';
import { openStore } from '../support/stores.ts';

function listen(t, name) {
  const messages = [];
  const listener = (message) => messages.push(message);
  subscribe(`shardkeep:${name}`, listener);
  t.teardown(() => unsubscribe(`shardkeep:${name}`, listener));
  return messages;
}

test.serial(
  'operations, syncs and checkpoints are published to those who subscribe, also after opening',
  async (t) => {
    const store = await openStore(t, { shards: 1 });
    await store.blocks.write('unheard');
    const [operations, syncs, checkpoints] = ['operation', 'sync', 'checkpoint'].map((name) =>
      listen(t, name),
    );
    const [key] = await Promise.all([store.blocks.write('abc'), store.blocks.write('de')]);
    t.like(
      syncs.findLast(({ file }) => basename(file) === 'wal-0'),
      { store: store.path, shard: 0 },
    );
    await store.blocks.read(key);
    await store.close();
    t.like(operations, [
      { store: store.path, type: 'commit', shards: [0], operations: 2, bytes: 5 },
      { type: 'read', shards: [0] },
    ]);
    // A client has left by the time that the owner closes the store.
    t.deepEqual(
      checkpoints.map(({ file }) => basename(file)),
      AS_CLIENT ? [] : ['checkpoint'],
    );
    t.true([...operations, ...syncs, ...checkpoints].every(({ durationMs }) => durationMs > 0));
    t.true([...syncs, ...checkpoints].every(({ bytes }) => bytes > 0));
  },
);
