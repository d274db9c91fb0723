import test from 'ava';
import { MAX_EARLY_FRAME_BYTES, MAX_FRAME_BYTES } from '../../../src/sharing/wire/messages.ts';
import { frameOf } from '../../../src/sharing/wire/outbox.ts';
import { Random } from '../../support/random.ts';
import { quickOrAll } from '../../support/run-size.ts';
import { collect } from '../../support/stores.ts';
import { Leftovers } from './leftovers.ts';
import { recordSession, replay, withOneClient } from './recording.ts';

let session;
test.before(async () => (session = await recordSession()));

const lengthOf = (bytes) => Buffer.from(Uint32Array.of(bytes).buffer);
const withByte = (body, at, byte) => Buffer.from(body).fill(byte, at, at + 1);

/** Each changes the body of a frame at a place. */
const DAMAGES = [
  (body, at, random) => withByte(body, at, body[at] ^ (1 << random.below(8))),
  (body, at, random) => withByte(body, at, random.pick([0, 1, 0x7f, 0x80, 0xff])),
  (body, at) => body.subarray(0, at),
  (body, at) => Buffer.concat([body.subarray(0, at), body.subarray(at + 1)]),
  (body, at, random) => Buffer.concat([body.subarray(0, at), random.bytes(4), body.subarray(at)]),
  (body, at) => Buffer.concat([body.subarray(0, at), Buffer.alloc(6, 0xff), body.subarray(at)]),
  (body) => Buffer.concat([body, body]),
];

/** Longer frames are hit more often. */
function damaged(random) {
  const { frames } = session;
  const place = random.pick(frames.flatMap((frame, index) => Array(frame.length).fill(index)));
  const body = frames[place].subarray(4);
  const changed = random.pick(DAMAGES)(body, random.below(body.length), random);
  return { ...session, frames: frames.with(place, frameOf(changed)) };
}

async function contentsOf(store) {
  return { names: await store.list(), blocks: (await collect(store.blocks.keys())).length };
}

/** The other client must have noticed nothing, and the store must open again. */
async function checkOthers(world, socket) {
  const { machine } = world;
  const { store } = world.main;
  socket.destroy();
  await machine.clock.quiet();
  world.store = store;
  await new Leftovers(world).check();
  const keys = await store.keyspace('ours');
  await keys.batch([...'abcd'].map((key) => ({ type: 'put', key, value: key })));
  const tenures = machine.tenures;
  world.killClient(world.main, true);
  const next = (await world.join()).store;
  return {
    tenures,
    failures: world.failures.map(({ message }) => message),
    values: await (await next.keyspace('ours')).getMany([...'abcd']),
  };
}

const UNTOUCHED = { tenures: 1, failures: [], values: [...'abcd'] };

test.serial('a recorded session does its work again', async (t) => {
  await withOneClient(async (world) => {
    t.true((await replay(world, session)).writable);
    const { store } = world.main;
    t.is(await (await store.keyspace('their keys')).get('one'), 2);
    t.is(await (await store.collection('their items')).count(), 5);
  });
});

test.serial('a damaged frame harms no other client', async (t) => {
  let ended = 0;
  for (let seed = 1; seed <= quickOrAll(30, 600); seed++)
    await withOneClient(async (world) => {
      const socket = await replay(world, damaged(new Random(seed)));
      if (!socket.writable) ended++;
      t.deepEqual(await checkOthers(world, socket), UNTOUCHED, `seed ${seed}`);
    });
  t.true(ended > 5);
});

for (const [title, count, length] of [
  ['an oversized greeting', 0, MAX_EARLY_FRAME_BYTES + 1],
  ['an oversized hello', 1, MAX_EARLY_FRAME_BYTES + 1],
  ['an oversized frame', 12, MAX_FRAME_BYTES + 1],
  ['an empty frame', 12, 0],
]) {
  test.serial(`${title} ends its connection alone`, async (t) => {
    await withOneClient(async (world) => {
      const frames = [...session.frames.slice(0, count), lengthOf(length)];
      const socket = await replay(world, { ...session, frames });
      t.false(socket.writable);
      t.deepEqual(await checkOthers(world, socket), UNTOUCHED);
    });
  });
}

test.serial('the owner refuses the writes of a client that has said readOnly', async (t) => {
  const [greeting, hello, ...calls] = session.frames;
  const readOnly = withByte(hello, hello.indexOf(session.storeId) + session.storeId.length, 1);
  const asReader = { ...session, frames: [greeting, readOnly, ...calls] };
  await withOneClient(async (world) => {
    const { store } = world.main;
    const empty = await contentsOf(store);
    await replay(world, asReader);
    t.deepEqual(await contentsOf(store), empty);

    const keys = await store.keyspace('their keys');
    const items = await store.collection('their items', {
      indexes: ['n', { fields: ['name'], unique: true }],
    });
    const log = await store.log('their log');
    await keys.put('0', 'before');
    t.true((await replay(world, asReader)).writable);
    t.deepEqual(
      [await collect(keys.keys()), await items.count(), await collect(log.entries())],
      [['0'], 0, []],
    );
    t.is((await contentsOf(store)).blocks, 0);
  });
});
