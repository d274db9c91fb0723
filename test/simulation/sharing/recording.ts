// What a real client sends in a session, to be sent again with changes.
import { collect } from '../../support/stores.ts';
import { patch } from './patches.ts';
import { SharedWorld } from './shared-world.ts';
import { SimulatedSocket } from './simulated-socket.ts';

/** It uses only names of its own, and reads and writes in every data model that the simulated disk has. */
async function useEverything(store) {
  const key = await store.blocks.write('block');
  await store.blocks.batch({ writes: [Buffer.from('a'), Buffer.from('b')], frees: [] });
  await store.blocks.writeStream([Buffer.from('streamed')]);
  await store.blocks.read(key, { start: 1, end: 3 });

  const keys = await store.keyspace('their keys');
  await keys.put('one', 1);
  await keys.batch([...'abcd'].map((key) => ({ type: 'put', key, value: { key } })));
  await Promise.all([...'efg'].map((key) => keys.put(key, key)));
  await keys.get('one');
  await Promise.all([...'efg'].map((key) => keys.get(key)));
  await keys.getMany(['a', 'z']);
  await collect(keys.entries({ gt: 'a', limit: 2 }));
  await keys.clear({ lt: 'b' });

  const items = await store.collection('their items', { indexes: ['n', { fields: ['name'], unique: true }] });
  await items.insert({ n: 0, name: 'first' });
  await items.insertMany([1, 2, 3].map((n) => ({ n, name: `item ${n}` })));
  await items.search({ n: { $in: [1, 2] }, name: /^item/ }, { sort: { n: -1 } }).toArray();
  await items.update({ n: 1 }, (item) => ({ ...item, n: 10 }));

  const plain = await store.collection('their plain items');
  await Promise.all([1, 2, 3, 4].map((n) => plain.insert({ n })));

  const log = await store.log('their log');
  await log.append('item');
  await collect(log.entries());

  await store.transaction(async (tx) => {
    await tx.use(keys).put('one', (await tx.use(keys).get('one')) + 1);
    await tx.use(items).insert({ n: 4, name: 'last' });
    await tx.use(log).append('sent');
    await tx.blocks.write('drafted');
  });
  const snapshot = store.snapshot();
  await snapshot.use(keys).get('one');
  await snapshot.close();
}

/** A store with one client, `main`. */
export function withOneClient(body) {
  const world = new SharedWorld(1);
  return world.run(async () => {
    world.main = await world.join();
    return body(world);
  });
}

/** Returns the frames, and the id of the store that they name. */
export function recordSession() {
  return withOneClient(async (world) => {
    const written = new Map();
    const { _write } = SimulatedSocket.prototype;
    function writeAndNote(chunk, ...rest) {
      written.set(this, [...(written.get(this) ?? []), Buffer.from(chunk)]);
      return _write.call(this, chunk, ...rest);
    }
    const restore = patch([SimulatedSocket.prototype, { _write: writeAndNote }]);
    try {
      const client = await world.join();
      await useEverything(client.store);
      return { frames: written.get(client.keeper.socket), storeId: world.machine.storeId };
    } finally {
      restore();
    }
  });
}

/** Sends each frame when the store has come to rest. Returns the connection. */
export async function replay({ machine }, { frames, storeId }) {
  const socket = machine.tenure.accept();
  socket.on('error', () => {}).resume();
  for (const frame of frames) {
    if (!socket.writable) break;
    socket.write(Buffer.from(frame.toString('latin1').replace(storeId, machine.storeId), 'latin1'));
    await machine.clock.quiet();
  }
  return socket;
}
